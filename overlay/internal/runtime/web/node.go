package web

import (
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/live"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/member"
)

// A Peer is the JSON form of an [overlay.Peer].
type Peer struct {
	ID   string `json:"id"`
	Addr string `json:"addr"`
}

// peerOf returns the JSON form of a peer.
func peerOf(p overlay.Peer) Peer { return Peer{p.ID.String(), p.Addr} }

// errNotReady is the answer of a node that is not in its overlay.
var errNotReady = errors.New("the node is joining or leaving its overlay")

func healthy(_ *live.Host, w http.ResponseWriter, _ *http.Request) error {
	fmt.Fprintln(w, "ok")
	return nil
}

func ready(h *live.Host, w http.ResponseWriter, r *http.Request) error {
	var joined bool
	h.Do(func(m *member.Member) { joined = m.Ready() })
	if !joined {
		return errNotReady
	}
	return healthy(h, w, r)
}

func describe(h *live.Host, w http.ResponseWriter, _ *http.Request) error {
	var node struct {
		Peer
		Overlay string `json:"overlay"`
		Ready   bool   `json:"ready"`
		Tiers   int    `json:"tiers"`
		Keys    int    `json:"keys"`
	}
	h.Do(func(m *member.Member) {
		n := m.Node()
		node.Peer, node.Overlay, node.Ready = peerOf(n.Self()), n.Design().Name, m.Ready()
		node.Tiers, node.Keys = len(n.Tiers()), m.Store().Len()
	})
	return writeJSON(w, node)
}

func listLinks(h *live.Host, w http.ResponseWriter, _ *http.Request) error {
	type link struct {
		Peer
		RTT float64 `json:"rtt_ms,omitempty"`
	}
	links := []link{}
	h.Do(func(m *member.Member) {
		for _, l := range m.Node().Protocol().Links() {
			links = append(links, link{peerOf(l.Peer), float64(l.RTT) / float64(time.Millisecond)})
		}
	})
	return writeJSON(w, struct {
		Links []link `json:"links"`
	}{links})
}
