package server_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/scheduler"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/server"
	"github.com/tracecluster/tracecluster/internal/server/auth"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
)

func TestATokenExpiresAndItsLastUseIsKept(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, database string) {
		s := start(t, database)
		made, err := s.admin.CreateTokenWithResponse(t.Context(), api.TokenRequest{Role: api.RoleReader, Name: "brief", LifetimeSeconds: 3600})
		check(t, err)
		listed := func() api.Token { return get[api.TokenList](s, "/v1/tokens").Tokens[0] }
		if got := listed(); !got.LastUsedAt.IsZero() || got.ExpiresAt.Sub(got.CreatedAt) != time.Hour {
			t.Errorf("before its use: %+v", got)
		}
		if got := s.call("GET", "/v1/status", made.JSON200.Secret, nil); got.status != 200 {
			t.Errorf("got %d %s", got.status, got.body)
		}
		s.stop()
		s = start(t, database)
		s.skew.Store(int64(time.Hour))
		wantProblem(t, s.call("GET", "/v1/status", made.JSON200.Secret, nil), 401, "this token expired at")
		if got := listed(); got.LastUsedAt.IsZero() || !got.LastUsedAt.Before(got.ExpiresAt) {
			t.Errorf("after its use and a restart: %+v", got)
		}
		wantProblem(t, s.call("POST", "/v1/tokens", adminToken, strings.NewReader(`{"role":"reader","name":"x","lifetime_s":-1}`)), 400, "lifetime_s")
	})
}

func TestAnAgentsOldTokenWorksUntilItUsesTheNewOne(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, database string) {
		s, other := start(t, database), start(t, database)
		old := s.enrol("a", someAddr)
		poll := func(replica *service, token, instance string) (status int, next string) {
			got := replica.call("POST", "/v1/agent/poll?wait=0", token, strings.NewReader(fmt.Sprintf(`{"addr":"%v","instance":%q}`, someAddr, instance)))
			var assigned api.Assignment
			check(t, json.Unmarshal([]byte(got.body), &assigned))
			return got.status, assigned.Token
		}
		rotate := func(body string) reply {
			return s.call("POST", "/v1/agents/rotations", adminToken, strings.NewReader(body))
		}
		wantProblem(t, rotate(`{}`), 400, "either host or all")
		wantProblem(t, rotate(`{"host":"b"}`), 404, "no agent")
		if got := rotate(`{"all":true}`); got.body != `{"agents":1}`+"\n" {
			t.Errorf("got %s", got.body)
		}

		if status, next := poll(s, old, ""); status != 200 || next != "" {
			t.Errorf("an agent that cannot rotate got %d and %q", status, next)
		}
		_, lost := poll(s, old, "one")
		_, next := poll(s, old, "one")
		if status, again := poll(other, next, "one"); lost == "" || status != 200 || again != "" {
			t.Errorf("the new token got %d and %q", status, again)
		}
		for _, void := range []string{old, lost} {
			eventually(t, "a token to end", func() bool { return s.call("GET", "/v1/hosts/a", void, nil).status == 401 })
		}
		if tokens := get[api.TokenList](s, "/v1/tokens?role=agent").Tokens; len(tokens) != 1 || tokens[0].Rotating || tokens[0].LastUsedAt.IsZero() {
			t.Errorf("got %+v", tokens)
		}
	})
}

func TestAFormerIDGoesUnlessItsAgentCallsAgain(t *testing.T) {
	t.Parallel()
	s := start(t, tempFile(t))
	// Each enrols under a new id with its token: in place, from elsewhere, and from a clone.
	tokens, addr := make(map[string]string), someAddr
	for _, host := range []string{"renamed", "moved", "cloned"} {
		addr = addr.Next()
		tokens[host] = s.enrol(host, addr)
		if host != "renamed" {
			addr = addr.Next()
		}
		s.skew.Add(int64(time.Second))
		_, err := s.admin.EnrolAgentWithResponse(t.Context(), api.Enrolment{Host: "new-" + host, Addr: addr, FormerToken: tokens[host]})
		check(t, err)
	}
	s.call("POST", "/v1/agent/poll?wait=0", tokens["cloned"], strings.NewReader(fmt.Sprintf(`{"addr":"%v"}`, addr.Prev())))
	wantProblem(t, s.call("GET", "/v1/hosts/renamed", adminToken, nil), 404, "is unknown")

	s.skew.Add(int64(fleet.AgentTimeout + scheduler.UpkeepEvery))
	departed := func() []api.Host { return get[api.HostPage](s, "/v1/hosts?state=departed").Hosts }
	eventually(t, "a host to depart", func() bool { return len(departed()) > 0 })
	if got := departed(); len(got) != 1 || got[0].ID != "moved" {
		t.Errorf("these have departed: %+v", got)
	}
}

func TestEveryLinkBeginsWithThePublicURL(t *testing.T) {
	t.Parallel()
	config := server.Config{Token: adminToken}
	check(t, config.PublicURL.UnmarshalText([]byte("https://clusters.example/net/map/")))
	s := startWith(t, tempFile(t), config)
	s.upload(pingBetween("a", "b", 1), pingBetween("c", ` href="/d`, 1), pingBetween("a", "c", 50))
	s.await(isSettled)
	link := regexp.MustCompile(`(?:href|action|src)=["']?(/[^"]*)`)
	// A proxy may take the prefix off or leave it on.
	for _, prefix := range []string{"", "/net/map"} {
		if got := s.call("GET", prefix+"/alto/directory", adminToken, nil); !strings.Contains(got.body, `"https://clusters.example/net/map/alto/costmap"`) {
			t.Errorf("the directory is %s", got.body)
		}
		for _, page := range []string{"/", "/ui/clusters", "/ui/hosts", "/ui/host?id=a", "/ui/agents", "/ui/exports", "/ui/api", "/ui/none"} {
			for _, token := range []string{adminToken, ""} {
				links := link.FindAllStringSubmatch(s.call("GET", prefix+page, token, nil).body, -1)
				if i := slices.IndexFunc(links, func(l []string) bool { return !strings.HasPrefix(l[1], "/net/map/") }); len(links) == 0 || i >= 0 {
					t.Errorf("%s has the links %q", prefix+page, links)
				}
			}
		}
		if got := s.call("GET", prefix+"/v1/hosts/"+"%20href=%22%2Fd"+"/cluster", adminToken, nil); got.status != http.StatusOK {
			t.Errorf("got %d %s", got.status, got.body)
		}
	}
	for _, bad := range []string{"clusters.example", "https://clusters.example/v1", "https://clusters.example/a b", "https://clusters.example/../x", "https://me@clusters.example"} {
		if new(auth.PublicURL).UnmarshalText([]byte(bad)) == nil {
			t.Errorf("%s is taken for a public URL", bad)
		}
	}
}
