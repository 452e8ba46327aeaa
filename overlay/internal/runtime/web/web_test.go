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
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/live"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/transport/transporttest"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/web"
	"github.com/tracecluster/tracecluster/overlay/internal/service/store"
	"github.com/tracecluster/tracecluster/overlay/whirl"
)

// loneNode returns the routes of the only node of an overlay, and its host.
func loneNode(t *testing.T, design overlay.Design) (http.Handler, *live.Host) {
	t.Helper()
	network, routes := transporttest.NewAuthority(t).Admit(design.Name), web.New()
	h := live.Start(network, overlay.Config{
		Design: design, Addr: network.Addr, Tiers: []overlay.Tier{{}, {Cluster: 1}},
		Timing: overlay.Timing{Period: 20 * time.Millisecond, Timeout: 500 * time.Millisecond},
	}, routes.Services()...)
	t.Cleanup(h.Kill)
	routes.Open(h)
	return routes, h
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
	late := web.New()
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
