package web_test

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/can"
	"github.com/tracecluster/tracecluster/overlay/chord"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/transport/transporttest"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/web"
	"github.com/tracecluster/tracecluster/overlay/internal/service/location"
	"github.com/tracecluster/tracecluster/overlay/node"
	"github.com/tracecluster/tracecluster/overlay/pastry"
	"github.com/tracecluster/tracecluster/overlay/whirl"
)

// An appNode is a node on a real socket, and its routes.
type appNode struct {
	http.Handler
	node *node.Node
	addr string
}

// patient never takes a node on a busy machine for dead.
var patient = overlay.Timing{Period: 200 * time.Millisecond, Timeout: 10 * time.Second}

// startApps starts nodes one after another, in two clusters by turns.
func startApps(t *testing.T, design overlay.Design, timing overlay.Timing, count int) (nodes []appNode) {
	t.Helper()
	server := transporttest.NewServer(t)
	for i := range count {
		config := node.Config{
			Server: server.URL, Host: fmt.Sprintf("%c-%d", 'a'+i%2, i), Listen: "127.0.0.1:0",
			Overlay: design, Timing: timing, Log: slog.New(slog.DiscardHandler),
		}
		routes := web.New(&config, "")
		n, err := node.Start(t.Context(), config)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = n.Leave(t.Context()) }) // that has ended, so nothing is handed over
		routes.Open(n)
		app := appNode{routes, n, n.Status().Addr}
		eventually(t, func() bool { return app.get(t, "/readyz").Code == http.StatusOK })
		nodes = append(nodes, app)
	}
	return nodes
}

func eventually(t *testing.T, holds func() bool) {
	t.Helper()
	for limit := time.After(time.Minute); !holds(); {
		select {
		case <-limit:
			t.Fatal("a minute has passed in vain")
		case <-time.After(10 * time.Millisecond):
		}
	}
}

func (n appNode) get(t *testing.T, target string) *httptest.ResponseRecorder {
	t.Helper()
	w := httptest.NewRecorder()
	n.ServeHTTP(w, httptest.NewRequestWithContext(t.Context(), http.MethodGet, target, nil))
	return w
}

type inboxPage struct {
	Messages []struct {
		Seq  int
		From web.Peer
		Body []byte
	}
	Next   int
	Missed bool
}

func (n appNode) poll(t *testing.T, target string) (page inboxPage) {
	t.Helper()
	w := n.get(t, target)
	if err := json.Unmarshal(w.Body.Bytes(), &page); err != nil || w.Code != http.StatusOK {
		t.Fatalf("GET %s: %d %.200s (%v)", target, w.Code, w.Body, err)
	}
	return page
}

func TestAMulticastOverSocketsReachesTheOwnersOfItsNamespacesKeys(t *testing.T) {
	for _, design := range []overlay.Design{chord.Design(), can.Design(can.Settings{Dimensions: 2})} {
		t.Run(design.Name, func(t *testing.T) {
			t.Parallel()
			multicastByEachMethod(t, startApps(t, design, patient, 7))
		})
	}
}

// linkedUp reports whether the nodes' links have stood still since the last call, for
// some periods. A node is ready a moment before its neighbours are told.
func linkedUp(nodes []appNode) func() bool {
	var last string
	var since time.Time
	return func() bool {
		var links []overlay.Peer
		for _, n := range nodes {
			for _, link := range n.node.Links() {
				links = append(links, link.Peer)
			}
		}
		if now := fmt.Sprint(links); now != last {
			last, since = now, time.Now()
		}
		return time.Since(since) > 5*patient.Period
	}
}

// Not every owner of a part of a namespace need own one of some keys in it. But the
// owner of a key must get the messages, and each method must reach the same nodes.
func multicastByEachMethod(t *testing.T, nodes []appNode) {
	t.Helper()
	eventually(t, linkedUp(nodes))
	methods := []string{"degree=2", "degree=4", "method=tree&degree=8", "method=naive", "method=smart"}
	for i, method := range methods {
		converse(t, nodes[i], exchange{"POST", "/v1/multicast/news?bits=2&" + method, method, 202, ""})
	}
	owners := make(map[string]bool)
	for i := range 64 {
		path, err := nodes[0].node.Route(t.Context(), node.Key{Name: fmt.Sprint(i), Namespace: node.Namespace{Name: "news", Bits: 2}})
		if err != nil {
			t.Fatal(err)
		}
		owners[path.Owner().Addr] = true
	}
	for _, n := range nodes {
		if owners[n.addr] {
			eventually(t, func() bool { return len(n.poll(t, "/v1/multicast/news").Messages) > 0 })
		}
	}
	// A last message for all gives any that went astray the time to arrive.
	converse(t, nodes[0], exchange{"POST", "/v1/multicast/last?bits=0", "", 202, ""})
	for i, n := range nodes {
		if len(n.poll(t, "/v1/multicast/last?wait=60s").Messages) != 1 {
			t.Fatalf("node %d did not get a message for all", i)
		}
	}
	var want []string
	for sender, method := range methods {
		want = append(want, nodes[sender].addr+" "+method)
	}
	slices.Sort(want)
	for _, n := range nodes {
		eventually(t, func() bool {
			var got []string
			for _, m := range n.poll(t, "/v1/multicast/news").Messages {
				got = append(got, m.From.Addr+" "+string(m.Body))
			}
			slices.Sort(got)
			return got == nil || slices.Equal(got, want)
		})
	}
}

// leafOwner returns the owner of some key in the node's leaf cluster, as JSON.
func (n appNode) leafOwner(t *testing.T) string {
	t.Helper()
	owner, _, _ := strings.Cut(n.get(t, "/v1/owners/a%2Ffilm?tier=leaf").Body.String(), `"path"`)
	return owner
}

func TestAMessageOverSocketsGoesToTheCopyInTheSendersCluster(t *testing.T) {
	t.Parallel()
	nodes := startApps(t, whirl.Design(), patient, 4)
	for i, publisher := range nodes[:2] {
		// A cluster's ring may be founded twice, and then has to merge.
		eventually(t, func() bool { return publisher.leafOwner(t) == nodes[i+2].leafOwner(t) })
		converse(t, publisher, exchange{"PUT", "/v1/objects/a%2Ffilm", "", 204, ""})
	}
	converse(t, nodes[2], exchange{"POST", "/v1/messages/a%2Ffilm", "play", 200, `"` + nodes[0].addr + `","host":"a-0","cluster":"a","rtt_ms":`})
	converse(t, nodes[3], exchange{"GET", "/v1/objects/a%2Ffilm?copies=2", "", 200, `{"copies":[{"id":"` + nodes[1].node.Status().ID.String()})
	converse(t, nodes[1], exchange{"GET", "/v1/messages/a%2Ffilm", "", 200, `"messages":[]`})
	converse(t, nodes[0],
		exchange{"GET", "/v1/messages/a%2Ffilm", "", 200, `"` + nodes[2].addr + `"},"body":"cGxheQ=="}],"next":1`},
		exchange{"DELETE", "/v1/objects/a%2Ffilm", "", 204, ""})
	converse(t, nodes[2], exchange{"GET", "/v1/objects/a%2Ffilm", "", 200, `"host":"b-1"`})
}

func TestAnInboxDropsItsOldestMessagesAndSaysSo(t *testing.T) {
	t.Parallel()
	app := startApps(t, chord.Design(), patient, 1)[0]
	const fit = 255 // with their namespace, in 16 MiB
	for range fit + 2 {
		converse(t, app, exchange{"POST", "/v1/multicast/big", strings.Repeat("m", 64<<10), 202, ""})
	}
	converse(t, app,
		exchange{"POST", "/v1/multicast/small", "", 202, ""},
		exchange{"GET", "/v1/multicast/small?after=1", "", 200, `"body":""}],"next":258,"missed":true`},
		exchange{"GET", "/v1/multicast/small?after=2", "", 200, `"body":""}],"next":258,"missed":false`},
		exchange{"GET", "/v1/multicast/small?after=258&wait=1ms", "", 200, `{"messages":[],"next":258,"missed":false}`},
		exchange{"GET", "/v1/multicast/small?after=999", "", 200, `"body":""}],"next":258,"missed":true`},
	)
}

func TestAReaderWaitsForMessagesAndGetsThemInPages(t *testing.T) {
	t.Parallel()
	app := startApps(t, chord.Design(), patient, 1)[0]
	woken := make(chan string)
	go func() { woken <- app.get(t, "/v1/multicast/last?wait=1m").Body.String() }()
	for range 101 {
		converse(t, app, exchange{"POST", "/v1/multicast/many", "", 202, ""})
	}
	converse(t, app, exchange{"POST", "/v1/multicast/last", "", 202, ""})
	if page := <-woken; !strings.Contains(page, `[{"seq":102,`) {
		t.Errorf("the waiting reader got %s", page)
	}
	first := app.poll(t, "/v1/multicast/many")
	if rest := app.poll(t, fmt.Sprint("/v1/multicast/many?after=", first.Next)); len(first.Messages) != 100 || len(rest.Messages) != 1 {
		t.Errorf("the pages have %d and %d messages", len(first.Messages), len(rest.Messages))
	}
}

func TestBadRequestsToAppsSayWhy(t *testing.T) {
	t.Parallel()
	app := startApps(t, whirl.Design(), overlay.Timing{Period: 50 * time.Millisecond, Timeout: time.Second}, 1)[0]
	converse(t, app,
		exchange{"POST", "/v1/multicast/", "", 400, "not 0"},
		exchange{"POST", "/v1/multicast/n", strings.Repeat("m", 64<<10+1), 413, "more than 65536 bytes"},
		exchange{"POST", "/v1/multicast/n?bits=33", "", 400, "from 0 to 32"},
		exchange{"POST", "/v1/multicast/n?degree=3", "", 400, "2, 4 or 8"},
		exchange{"POST", "/v1/multicast/n?method=best", "", 400, "choose naive"},
		exchange{"POST", "/v1/multicast/n?method=smart&tier=leaf", "", 400, "only the tree"},
		exchange{"GET", "/v1/multicast/n?after=-1", "", 400, "earlier answer"},
		exchange{"GET", "/v1/messages/n?wait=2m", "", 400, "from 0s to 60s"},
		exchange{"GET", "/v1/objects/n?copies=0", "", 400, "from 1 to 8"},
		exchange{"PUT", "/v1/objects/n", "content", 400, "stores no body"},
		exchange{"POST", "/v1/messages/n", "", 404, `no node has published \"n\"`},
	)
	converse(t, startApps(t, pastry.Design(), patient, 1)[0], exchange{"POST", "/v1/multicast/n?method=tree", "", 400, "only the naive"})
}

func TestANodePublishesOnlySoManyObjects(t *testing.T) {
	t.Parallel()
	app := startApps(t, chord.Design(), patient, 1)[0]
	for i := range location.MaxPublished {
		converse(t, app, exchange{"PUT", fmt.Sprint("/v1/objects/", i), "", 204, ""})
	}
	converse(t, app,
		exchange{"PUT", "/v1/objects/0", "", 204, ""},
		exchange{"PUT", "/v1/objects/more", "", 409, "at most 1024"},
		exchange{"DELETE", "/v1/objects/0", "", 204, ""},
		exchange{"PUT", "/v1/objects/more", "", 204, ""},
	)
}
