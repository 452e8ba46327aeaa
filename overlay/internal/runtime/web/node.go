package web

import (
	_ "embed"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/node"
)

//go:embed openapi.yaml
var description []byte

// A Peer is the JSON form of an [overlay.Peer].
type Peer struct {
	ID   string `json:"id"`
	Addr string `json:"addr"`
}

func peerOf(p overlay.Peer) Peer { return Peer{p.ID.String(), p.Addr} }

// A Member is a peer with what else is known of it.
type Member struct {
	Peer
	Host    string  `json:"host,omitempty"`
	Cluster string  `json:"cluster,omitempty"`
	RTT     float64 `json:"rtt_ms,omitempty"`
}

func memberOf(m node.Member, rtt time.Duration) Member {
	return Member{peerOf(m.Peer), m.Host, m.Cluster, float64(rtt) / float64(time.Millisecond)}
}

// errNotReady is the answer of a node that is not in its overlay.
var errNotReady = errors.New("the node is joining or leaving its overlay, is waiting for the nodes that it shares keys with, or is no longer admitted")

func healthy(_ *node.Node, w http.ResponseWriter, _ *http.Request) error {
	fmt.Fprintln(w, "ok")
	return nil
}

func ready(n *node.Node, w http.ResponseWriter, r *http.Request) error {
	if !n.Status().Ready {
		return errNotReady
	}
	return healthy(n, w, r)
}

func serveDescription(_ *node.Node, w http.ResponseWriter, _ *http.Request) error {
	w.Header().Set("Content-Type", "application/yaml")
	_, _ = w.Write(description) // the caller has gone
	return nil
}

func describe(n *node.Node, w http.ResponseWriter, _ *http.Request) error {
	s := n.Status()
	return writeJSON(w, struct {
		Member
		Overlay   string `json:"overlay"`
		Ready     bool   `json:"ready"`
		Tiers     int    `json:"tiers"`
		Keys      int    `json:"keys"`
		Repairing bool   `json:"repairing"`
		Missing   int    `json:"missing"`
	}{memberOf(s.Member, 0), s.Overlay, s.Ready, s.Tiers, s.Keys, s.Repairing, s.Missing})
}

func listLinks(n *node.Node, w http.ResponseWriter, _ *http.Request) error {
	links := []Member{}
	for _, l := range n.Links() {
		links = append(links, memberOf(node.Member{Peer: l.Peer}, l.RTT))
	}
	return writeJSON(w, struct {
		Links []Member `json:"links"`
	}{links})
}

func listMembers(n *node.Node, w http.ResponseWriter, _ *http.Request) error {
	members := []Member{}
	for _, m := range n.Members() {
		members = append(members, memberOf(m, 0))
	}
	return writeJSON(w, struct {
		Members []Member `json:"members"`
	}{members})
}
