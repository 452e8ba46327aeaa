package web_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/can"
	"github.com/tracecluster/tracecluster/overlay/chord"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/ring"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/zone"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/live"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/member"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/transport/transporttest"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/web"
	"github.com/tracecluster/tracecluster/overlay/internal/service/location"
	"github.com/tracecluster/tracecluster/overlay/pastry"
	"github.com/tracecluster/tracecluster/overlay/whirl"
)

// An appNode runs multicast and location on a real socket.
type appNode struct {
	http.Handler
	*live.Host
	addr string
}

// patient never takes a node on a busy machine for dead.
var patient = overlay.Timing{Period: 200 * time.Millisecond, Timeout: 10 * time.Second}

// startApps starts nodes one after another, in two clusters by turns.
func startApps(t *testing.T, design overlay.Design, timing overlay.Timing, count int) (nodes []appNode) {
	t.Helper()
	authority := transporttest.NewAuthority(t)
	var contacts []overlay.Peer
	for i := range count {
		network, routes := authority.Admit(design.Name), web.New()
		h := live.Start(network, overlay.Config{
			Design: design, Addr: network.Addr, Contacts: contacts, Timing: timing, Seed: uint64(i),
			Tiers: []overlay.Tier{{}, {Cluster: overlay.Cluster(1 + i%2), Index: i % 2}},
		}, routes.Services()...)
		t.Cleanup(h.Kill)
		routes.Open(h)
		node := appNode{routes, h, network.Addr}
		eventually(t, func() bool { return node.get(t, "/readyz").Code == http.StatusOK })
		nodes, contacts = append(nodes, node), append(slices.Clip(contacts), overlay.Peer{Addr: network.Addr})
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

// ownsAny tries keys all over a range.
func (n appNode) ownsAny(area zone.Zone) (owns bool) {
	n.Do(func(m *member.Member) {
		keys := []overlay.ID{area.Last(), m.Node().Self().ID}
		for _, part := range area.Split(8) {
			keys = append(keys, part.First)
		}
		owns = slices.ContainsFunc(keys, func(key overlay.ID) bool { return area.Holds(key) && m.Node().Owns(overlay.Root, key) })
	})
	return owns
}

func TestAMulticastOverSocketsReachesJustTheResponsibleNodes(t *testing.T) {
	for _, design := range []overlay.Design{chord.Design(), can.Design(can.Settings{Dimensions: 2})} {
		t.Run(design.Name, func(t *testing.T) {
			t.Parallel()
			multicastByEachMethod(t, startApps(t, design, patient, 7))
		})
	}
}

// knowTheirNeighbours reports whether each node is right about the nodes next to
// it, which a flood relies on. A node is ready a moment before its neighbours are told.
func knowTheirNeighbours(nodes []appNode) bool {
	type state struct {
		zone.Claim
		torus      zone.Torus   // of a CAN
		neighbours []zone.Claim // in a CAN
		after      overlay.ID   // the predecessor on a ring
		links      []overlay.Link
	}
	all := make([]state, len(nodes))
	for i, n := range nodes {
		n.Do(func(m *member.Member) {
			s := &all[i]
			s.Peer, s.links = m.Node().Self(), m.Node().Protocol().Links()
			switch protocol := m.Node().Protocol().(type) {
			case *ring.Rings:
				s.after, _ = protocol.Arc()
			case interface {
				Zones() (zone.Torus, zone.Set, []zone.Claim)
			}:
				s.torus, s.Zones, s.neighbours = protocol.Zones()
			}
		})
	}
	slices.SortFunc(all, func(a, b state) int { return cmp.Compare(a.Peer.ID, b.Peer.ID) })
	for i, s := range all {
		next := all[(i+1)%len(all)]
		if s.Zones == nil && (len(s.links) == 0 || s.links[0].Peer != next.Peer || next.after != s.Peer.ID) {
			return false
		}
		for _, other := range all {
			known := slices.ContainsFunc(s.neighbours, func(c zone.Claim) bool { return c.Peer == other.Peer && slices.Equal(c.Zones, other.Zones) })
			if other.Peer != s.Peer && s.torus.Touches(s.Zones, other.Zones...) && !known {
				return false
			}
		}
	}
	return true
}

func multicastByEachMethod(t *testing.T, nodes []appNode) {
	t.Helper()
	eventually(t, func() bool { return knowTheirNeighbours(nodes) })
	methods := []string{"degree=2", "degree=4", "method=tree&degree=8", "method=naive", "method=smart"}
	for i, method := range methods {
		converse(t, nodes[i], exchange{"POST", "/v1/multicast/news?bits=1&" + method, method, 202, ""})
	}
	area := zone.Around(overlay.Hash("news"), 1)
	owners := slices.DeleteFunc(slices.Clone(nodes), func(n appNode) bool { return !n.ownsAny(area) })
	if len(owners) < 2 || len(owners) == len(nodes) {
		t.Fatalf("%d of %d nodes are responsible, which shows nothing", len(owners), len(nodes))
	}
	for _, n := range owners {
		eventually(t, func() bool { return len(n.poll(t, "/v1/multicast/news").Messages) >= len(methods) })
	}
	// A last message for all gives any that went astray the time to arrive.
	converse(t, nodes[0], exchange{"POST", "/v1/multicast/last?bits=0", "", 202, ""})
	for i, n := range nodes {
		if len(n.poll(t, "/v1/multicast/last?wait=60s").Messages) != 1 {
			t.Fatalf("node %d did not get a message for all", i)
		}
	}
	for i, n := range nodes {
		var got, want []string
		for _, m := range n.poll(t, "/v1/multicast/news").Messages {
			got = append(got, m.From.Addr+" "+string(m.Body))
		}
		for sender, method := range methods {
			if n.ownsAny(area) {
				want = append(want, nodes[sender].addr+" "+method)
			}
		}
		if slices.Sort(got); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
			t.Errorf("node %d got %q, not %q", i, got, want)
		}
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
	converse(t, nodes[2], exchange{"POST", "/v1/messages/a%2Ffilm", "play", 200, `"` + nodes[0].addr + `"}]}`})
	converse(t, nodes[3], exchange{"GET", "/v1/objects/a%2Ffilm?copies=2", "", 200, `"` + nodes[1].addr + `"},{`})
	converse(t, nodes[1], exchange{"GET", "/v1/messages/a%2Ffilm", "", 200, `"messages":[]`})
	converse(t, nodes[0],
		exchange{"GET", "/v1/messages/a%2Ffilm", "", 200, `"` + nodes[2].addr + `"},"body":"cGxheQ=="}],"next":1`},
		exchange{"DELETE", "/v1/objects/a%2Ffilm", "", 204, ""})
	converse(t, nodes[2], exchange{"GET", "/v1/objects/a%2Ffilm", "", 200, `"` + nodes[1].addr + `"}]}`})
}

func TestAnInboxDropsItsOldestMessagesAndSaysSo(t *testing.T) {
	t.Parallel()
	node := startApps(t, chord.Design(), patient, 1)[0]
	const fit = 255 // with their namespace, in 16 MiB
	for range fit + 2 {
		converse(t, node, exchange{"POST", "/v1/multicast/big", strings.Repeat("m", 64<<10), 202, ""})
	}
	converse(t, node,
		exchange{"POST", "/v1/multicast/small", "", 202, ""},
		exchange{"GET", "/v1/multicast/small?after=1", "", 200, `"body":""}],"next":258,"missed":true`},
		exchange{"GET", "/v1/multicast/small?after=2", "", 200, `"body":""}],"next":258,"missed":false`},
		exchange{"GET", "/v1/multicast/small?after=258&wait=1ms", "", 200, `{"messages":[],"next":258,"missed":false}`},
		exchange{"GET", "/v1/multicast/small?after=999", "", 200, `"body":""}],"next":258,"missed":true`},
	)
}

func TestAReaderWaitsForMessagesAndGetsThemInPages(t *testing.T) {
	t.Parallel()
	node := startApps(t, chord.Design(), patient, 1)[0]
	woken := make(chan string)
	go func() { woken <- node.get(t, "/v1/multicast/last?wait=1m").Body.String() }()
	for range 101 {
		converse(t, node, exchange{"POST", "/v1/multicast/many", "", 202, ""})
	}
	converse(t, node, exchange{"POST", "/v1/multicast/last", "", 202, ""})
	if page := <-woken; !strings.Contains(page, `[{"seq":102,`) {
		t.Errorf("the waiting reader got %s", page)
	}
	first := node.poll(t, "/v1/multicast/many")
	if rest := node.poll(t, fmt.Sprint("/v1/multicast/many?after=", first.Next)); len(first.Messages) != 100 || len(rest.Messages) != 1 {
		t.Errorf("the pages have %d and %d messages", len(first.Messages), len(rest.Messages))
	}
}

func TestBadRequestsToAppsSayWhy(t *testing.T) {
	t.Parallel()
	node := startApps(t, whirl.Design(), overlay.Timing{Period: 50 * time.Millisecond, Timeout: time.Second}, 1)[0]
	converse(t, node,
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
	node := startApps(t, chord.Design(), patient, 1)[0]
	for i := range location.MaxPublished {
		converse(t, node, exchange{"PUT", fmt.Sprint("/v1/objects/", i), "", 204, ""})
	}
	converse(t, node,
		exchange{"PUT", "/v1/objects/0", "", 204, ""},
		exchange{"PUT", "/v1/objects/more", "", 409, "at most 1024"},
		exchange{"DELETE", "/v1/objects/0", "", 204, ""},
		exchange{"PUT", "/v1/objects/more", "", 204, ""},
	)
}
