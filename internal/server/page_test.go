package server_test

import (
	"fmt"
	"html"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
)

const signInForm = `name="token"`

// A visitor asks for pages as a browser would, but follows no redirect.
type visitor struct {
	*service
	origin string
	cookie *http.Cookie
}

func (s *service) visitor() *visitor { return &visitor{service: s, origin: s.url} }

// ask posts a form, if there is one. Headers are names and values in turn.
func (v *visitor) ask(path string, form url.Values, headers ...string) reply {
	method, body := http.MethodGet, io.Reader(nil)
	if form != nil {
		method, body = http.MethodPost, strings.NewReader(form.Encode())
	}
	r := httptest.NewRequestWithContext(v.t.Context(), method, v.origin+path, body)
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for pair := range slices.Chunk(headers, 2) {
		r.Header.Set(pair[0], pair[1])
	}
	if v.cookie != nil {
		r.AddCookie(v.cookie)
	}
	w := httptest.NewRecorder()
	v.Handler().ServeHTTP(w, r)
	if line := w.Header().Get("Set-Cookie"); line != "" {
		var err error
		v.cookie, err = http.ParseSetCookie(line)
		if check(v.t, err); v.cookie.MaxAge < 0 {
			v.cookie = nil
		}
	}
	return reply{w.Code, w.Header(), html.UnescapeString(w.Body.String())}
}

func (v *visitor) signIn(token string) *visitor {
	v.ask("/ui/sign-in", url.Values{"token": {token}})
	return v
}

func (v *visitor) want(path string, status int, texts ...string) reply {
	v.t.Helper()
	got := v.ask(path, nil)
	if got.status != status {
		v.t.Errorf("%s: got the status %d, want %d", path, got.status, status)
	}
	for _, text := range texts {
		if !strings.Contains(got.body, text) {
			v.t.Errorf("%s lacks %q", path, text)
		}
	}
	return got
}

// startWithPairs serves two clusters, of the given hosts and of "far-1" and "far-2".
func startWithPairs(t *testing.T, database, a, b string) *service {
	t.Helper()
	s := start(t, database)
	s.upload(pingBetween(a, b, 1), pingBetween("far-1", "far-2", 1), pingBetween(a, "far-1", 50))
	s.await(isSettled)
	return s
}

func TestThePageShowsNothingWithoutATokenThatMayRead(t *testing.T) {
	t.Parallel()
	s := startWithPairs(t, tempFile(t), "secret-a", "secret-b")
	v := s.visitor()
	v.want("/", http.StatusOK, signInForm)
	for _, path := range []string{"/", "/ui/hosts", "/ui/cluster?id=c0", "/ui/agents", "/ui/exports/ansible", "/ui/nothing"} {
		got := v.ask(path, nil)
		if strings.Contains(got.body, "secret-") || !strings.Contains(got.body, signInForm) || path != "/" && got.status != http.StatusUnauthorized {
			t.Errorf("%s: got %d %s", path, got.status, got.body)
		}
	}

	mayRead := map[string]bool{adminToken: true, " " + adminToken + "\n": true, "wrong": false, s.enrol("agent", someAddr): false}
	for role, may := range map[api.Role]bool{api.RoleReader: true, api.RoleNode: true, api.RoleEnrolment: false} {
		mayRead[s.token(role).Secret] = may
	}
	for token, may := range mayRead {
		byCookie := s.visitor().signIn(token).ask("/ui/hosts", nil)
		byHeader := s.visitor().ask("/ui/hosts", nil, "Authorization", "Bearer "+token)
		if strings.Contains(byCookie.body, "secret-a") != may || strings.Contains(byHeader.body, "secret-a") != may {
			t.Errorf("%q should read: %v, but got %d by cookie and %d by header", token, may, byCookie.status, byHeader.status)
		}
	}
}

func TestASessionOpensOnlyThePageAndEndsWithItsToken(t *testing.T) {
	t.Parallel()
	database := tempFile(t)
	s := start(t, database)
	token := s.token(api.RoleAdmin)
	v := s.visitor().signIn(token.Secret)
	if c := v.cookie; !c.HttpOnly || c.SameSite != http.SameSiteLaxMode || c.Secure || strings.Contains(c.Value, token.Secret) {
		t.Errorf("the cookie is %v", c)
	}
	v.want("/", http.StatusOK, "No clusters yet", "probe-agent run --server "+s.url)
	v.want("/v1/hosts", http.StatusUnauthorized)
	wantProblem(t, s.call("GET", "/v1/hosts", v.cookie.Value, nil), http.StatusUnauthorized, "does not know")

	onReplica := *v
	onReplica.service = start(t, database)
	onReplica.want("/ui/hosts", http.StatusOK)
	if onReplica.ask("/ui/sign-out", url.Values{}); onReplica.cookie != nil {
		t.Error("signing out left the cookie")
	}

	s.call("DELETE", fmt.Sprint("/v1/tokens/", token.Token.ID), adminToken, nil)
	if v.want("/ui/hosts", http.StatusUnauthorized, "no longer valid", signInForm); v.cookie != nil {
		t.Error("the dead cookie was left")
	}

	secure := &visitor{service: s, origin: "https://clusters.example"}
	if c := secure.signIn(adminToken).cookie; !c.Secure || !strings.HasPrefix(c.Name, "__Host-") {
		t.Errorf("under TLS the cookie is %v", c)
	}
	secure.want("/ui/hosts", http.StatusOK)
}

func TestSigningInAndOutStaysOnTheSite(t *testing.T) {
	t.Parallel()
	s := start(t, tempFile(t))
	for next, want := range map[string]string{
		"/ui/host?id=..%2Fa": "/ui/host?id=..%2Fa", "": "/",
		"https://other.example/": "/", "//other.example/ui/": "/", `/ui/../\other.example`: "/",
	} {
		if got := s.visitor().ask("/ui/sign-in", url.Values{"token": {adminToken}, "next": {next}}); got.header.Get("Location") != want {
			t.Errorf("next=%s leads to %q, want %q", next, got.header.Get("Location"), want)
		}
	}
	for _, path := range []string{"/ui/sign-in", "/ui/sign-out"} {
		for _, foreign := range [][]string{{"Sec-Fetch-Site", "cross-site"}, {"Origin", "http://other.example"}} {
			got := s.visitor().ask(path, url.Values{"token": {adminToken}}, foreign...)
			if got.status != http.StatusForbidden || got.header.Get("Set-Cookie") != "" {
				t.Errorf("%s with %v: got %d %v", path, foreign, got.status, got.header)
			}
		}
	}
	v := s.visitor()
	v.want("/ui/sign-in?token="+adminToken, http.StatusForbidden, "only a reader's token")
	v.want("/ui/sign-in?token="+s.token(api.RoleReader).Secret, http.StatusSeeOther)
	v.want("/ui/hosts", http.StatusOK)
}

func TestThePageListsAgentsByTheirTrouble(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, database string) {
		s := start(t, database)
		for host, presence := range map[string]string{
			"sound": `{"addr":"192.0.2.1"}`, "blind": `{"addr":"192.0.2.1","paths_hidden":true}`, "doubted": `{"addr":"192.0.2.9"}`,
		} {
			s.call("POST", "/v1/agent/poll?wait=0", s.enrol(host, someAddr), strings.NewReader(presence))
		}
		v := s.visitor().signIn(adminToken)
		v.want("/ui/agents", http.StatusOK, ">blind<", ">doubted<", "--fleet-networks", "time-exceeded")
		v.want("/ui/host?id=doubted", http.StatusOK, "--fleet-networks", "Why it is in no cluster")
		for query, want := range map[string]string{"only=hidden": ">blind<", "only=unvouched": ">doubted<", "q=192.0.2.9": ">doubted<"} {
			if got := v.want("/ui/hosts?"+query, http.StatusOK, want); strings.Contains(got.body, ">sound<") {
				t.Errorf("%s finds a sound host", query)
			}
		}
		v.want("/ui/hosts?q=%00%FF", http.StatusBadRequest, "The search")
		v.want("/ui/host?id=%00%FF", http.StatusNotFound, "unknown")
	})
}

func TestThePageHandsOutExports(t *testing.T) {
	t.Parallel()
	s := startWithPairs(t, tempFile(t), "a", "b")
	v := s.visitor().signIn(adminToken)
	v.want("/ui/exports", http.StatusOK, `href="/ui/exports/slurm"`)
	got := v.want("/ui/exports/slurm", http.StatusOK, s.call("GET", "/v1/exports/slurm", adminToken, nil).body)
	if name := got.header.Get("Content-Disposition"); name != "attachment; filename=topology.conf" {
		t.Errorf("it is sent as %q", name)
	}
	v.want("/ui/exports/punch-cards", http.StatusNotFound, "choose one of")
}

func TestThePageShowsWhatMemoryHasWhileTheDatabaseIsDown(t *testing.T) {
	t.Parallel()
	postgres := pgtest.Own(t)
	s := startWithPairs(t, postgres.URL(t), "near-1", "near-2")
	v := s.visitor().signIn(adminToken)
	postgres.Kill()
	const notice = "The database does not answer"
	v.want("/", http.StatusOK, notice, "4 hosts in 2 clusters", "Map")
	v.want("/ui/quality", http.StatusOK, notice, "Cluster tree")
	v.want("/ui/host?id=near-1", http.StatusOK, notice, "Why it is in", ">near-2<")
	v.want("/ui/hosts?q=FAR", http.StatusOK, notice, ">far-2<")
	s.visitor().signIn(adminToken).want("/ui/agents", http.StatusOK, notice, ">unknown<")
}
