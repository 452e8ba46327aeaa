package web_test

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/chord"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/web"
	"github.com/tracecluster/tracecluster/overlay/internal/service/store"
	"github.com/tracecluster/tracecluster/overlay/node"
	"github.com/tracecluster/tracecluster/overlay/whirl"
)

// loneNode returns the routes of the only node of an overlay, and the node.
func loneNode(t *testing.T, design overlay.Design) (http.Handler, *node.Node) {
	t.Helper()
	n := startApps(t, design, overlay.Timing{Period: 20 * time.Millisecond, Timeout: 500 * time.Millisecond}, 1)[0]
	return n, n.node
}

// An exchange is a request, and a status and some text that its answer must have.
type exchange struct {
	method, target, body string
	status               int
	text                 string
}

func converse(t *testing.T, routes http.Handler, exchanges ...exchange) {
	t.Helper()
	for _, e := range exchanges {
		w := httptest.NewRecorder()
		routes.ServeHTTP(w, httptest.NewRequestWithContext(t.Context(), e.method, e.target, strings.NewReader(e.body)))
		isProblem := w.Header().Get("Content-Type") == "application/problem+json"
		if w.Code != e.status || !strings.Contains(w.Body.String(), e.text) || isProblem != (e.status >= 400) {
			t.Errorf("%s %.40s: got %d %.200q, want %d with %.40q", e.method, e.target, w.Code, w.Body, e.status, e.text)
		}
	}
}

func TestEachTierHasKeysOfItsOwn(t *testing.T) {
	t.Parallel()
	routes, _ := loneNode(t, whirl.Design())
	converse(t, routes,
		exchange{"PUT", "/v1/keys/k", "everywhere", 204, ""},
		exchange{"GET", "/v1/keys/k?tier=1", "", 404, `no key \"k\"`},
		exchange{"PUT", "/v1/keys/k?tier=leaf", "here", 204, ""},
		exchange{"GET", "/v1/keys/k?tier=0", "", 200, "everywhere"},
		exchange{"DELETE", "/v1/keys/k", "", 204, ""},
		exchange{"GET", "/v1/keys/k", "", 404, ""},
		exchange{"GET", "/v1/keys/k?tier=1", "", 200, "here"},
		exchange{"GET", "/v1/owners/k?tier=1", "", 200, `"path":[{"id":`},
		exchange{"GET", "/v1/node", "", 200, `"overlay":"whirl","ready":true,"tiers":2,"keys":2`},
		exchange{"GET", "/v1/links", "", 200, `{"links":[]}`},
	)
}

func TestAnyBytesMakeAKeyOrAValue(t *testing.T) {
	t.Parallel()
	routes, _ := loneNode(t, chord.Design())
	for key, value := range map[string]string{
		"empty": "", "a/../b//?#%": "\x00\xff", "\xff é\n": "v",
		strings.Repeat("k", store.MaxName): strings.Repeat("v", store.MaxValue),
	} {
		target := "/v1/keys/" + url.PathEscape(key)
		converse(t, routes, exchange{"PUT", target, value, 204, ""}, exchange{"GET", target, "", 200, value})
	}
}

func TestBadRequestsSayWhy(t *testing.T) {
	t.Parallel()
	routes, _ := loneNode(t, chord.Design())
	converse(t, routes,
		exchange{"PUT", "/v1/keys/k", strings.Repeat("v", store.MaxValue+1), 413, "more than 1048576 bytes"},
		exchange{"PUT", "/v1/keys/" + strings.Repeat("k", store.MaxName+1), "", 400, "not 1025"},
		exchange{"GET", "/v1/keys/", "", 400, "not 0"},
		exchange{"GET", "/v1/keys/k?tier=2", "", 400, "from 0 to 1"},
		exchange{"GET", "/v1/keys/k?tier=-1", "", 400, "from 0 to 1"},
		exchange{"GET", "/v1/keys/k?tier=leaf", "", 400, "chord has no tiers"},
		exchange{"POST", "/v1/keys/k", "", 405, "no route for POST"},
		exchange{"GET", "/v2", "", 404, "no route for GET /v2"},
	)
}

func TestANodeThatAwaitsAdmissionIsHealthyButNotReady(t *testing.T) {
	late := web.New(new(node.Config), "")
	converse(t, late, exchange{"GET", "/readyz", "", 503, "waiting for the server"}, exchange{"GET", "/healthz", "", 200, "ok"})
	_, h := loneNode(t, chord.Design())
	late.Open(h)
	converse(t, late, exchange{"GET", "/readyz", "", 200, "ok"})
}

func TestANodeThatHasLeftIsNotReady(t *testing.T) {
	routes, h := loneNode(t, chord.Design())
	converse(t, routes, exchange{"GET", "/readyz", "", 200, "ok"})
	if err := h.Leave(t.Context()); err != nil {
		t.Fatal(err)
	}
	converse(t, routes, exchange{"GET", "/readyz", "", 503, "leaving"}, exchange{"GET", "/healthz", "", 200, "ok"})
}

func TestWhatARouteWouldOverlookIsRefused(t *testing.T) {
	t.Parallel()
	routes, _ := loneNode(t, whirl.Design())
	converse(t, routes,
		exchange{"PUT", "/v1/keys/k?teir=leaf", "v", 400, `no parameter \"teir\"; this route takes ttl, tier`},
		exchange{"PUT", "/v1/keys/k?tier=0&tier=1", "v", 400, "more than once"},
		exchange{"PUT", "/v1/keys/k?tier=1;ttl=1s", "v", 400, "cannot be read"},
		exchange{"PUT", "/v1/keys/k?ttl=0s", "v", 400, "above zero"},
		exchange{"PUT", "/v1/keys/k?bits=3", "v", 400, "name the key's namespace"},
		exchange{"GET", "/v1/keys/k?ttl=1s", "", 400, "no parameter"},
		exchange{"GET", "/v1/node?verbose", "", 400, "takes none"},
		exchange{"PUT", "/v1/keys/%00blob%2Fk", "v", 400, "belong to blobs"},
		exchange{"GET", "/readyz?from=balancer", "", 200, "ok"},
	)
	for _, condition := range []string{"If-None-Match", "If-Match", "If-Unmodified-Since", "Content-Range"} {
		converse(t, with(routes, condition, "*"), exchange{"PUT", "/v1/keys/k", "v", 400, condition})
	}
	converse(t, with(routes, "Sec-Fetch-Site", "cross-site"), exchange{"POST", "/v1/blobs", "v", 403, "cross-origin"})
	converse(t, routes, exchange{"GET", "/v1/keys/k", "", 404, ""})
}

// with adds a header to every request.
func with(routes http.Handler, name, value string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.Header.Set(name, value)
		routes.ServeHTTP(w, r)
	})
}

func TestATokenGuardsAllButTheHealthChecks(t *testing.T) {
	t.Parallel()
	_, n := loneNode(t, chord.Design())
	routes := web.New(new(node.Config), "secret")
	routes.Open(n)
	for _, wrong := range []string{"", "Bearer", "Bearer secre", "Basic secret"} {
		converse(t, with(routes, "Authorization", wrong),
			exchange{"PUT", "/v1/keys/k", "v", 401, "Bearer TOKEN"}, exchange{"GET", "/metrics", "", 401, ""},
			exchange{"GET", "/healthz", "", 200, "ok"}, exchange{"GET", "/readyz", "", 200, "ok"})
	}
	converse(t, with(routes, "Authorization", "Bearer secret"),
		exchange{"GET", "/v1/keys/k", "", 404, ""}, exchange{"PUT", "/v1/keys/k", "v", 204, ""},
		exchange{"GET", "/metrics", "", 200, "tracecluster_node_keys 1\n"},
		exchange{"GET", "/metrics", "", 200, `_count{code="204",route="PUT /v1/keys/{key}"} 1`})
}

func TestABlobIsServedByItsDigestWithRanges(t *testing.T) {
	t.Parallel()
	routes, _ := loneNode(t, whirl.Design())
	const (
		test  = "/v1/blobs/sha256:9f86d081884c7d659a2feaa0c55ad015a3bf4f1b2b0b822cd15d6c15b0f00a08"
		empty = "/v1/blobs/sha256:e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"
	)
	digest := strings.TrimPrefix(test, "/v1/blobs/")
	converse(t, routes,
		exchange{"GET", test, "", 404, "no blob"},
		exchange{"GET", test[:40], "", 400, "64 hexadecimal"},
		exchange{"POST", "/v1/blobs", "test", 201, `{"digest":"` + digest + `","size":4}`},
		exchange{"GET", test, "", 200, "test"},
		exchange{"HEAD", test, "", 200, ""},
		exchange{"POST", "/v1/blobs", "", 201, `"size":0`},
		exchange{"GET", empty, "", 200, ""},
	)
	converse(t, with(routes, "Range", "bytes=1-2"), exchange{"GET", test, "", 206, "es"})
	converse(t, with(routes, "Range", "bytes=4-"), exchange{"GET", test, "", 416, "has 4 bytes"})
	converse(t, with(routes, "If-None-Match", `"`+digest+`"`), exchange{"GET", test, "", 304, ""})
	converse(t, routes, exchange{"DELETE", test, "", 204, ""}, exchange{"GET", test, "", 404, ""}, exchange{"DELETE", test, "", 204, ""})
}
