package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os/exec"
	"slices"
	"strconv"
	"testing"
)

// An overlayNode is a running overlay-node, and a client of its HTTP interface.
type overlayNode struct {
	*process
	client *http.Client
}

func launchNode(t *testing.T, cmd *exec.Cmd, transport *http.Transport) *overlayNode {
	t.Helper()
	return &overlayNode{launch(t, cmd, "TRACECLUSTER_TOKEN="+token), &http.Client{Transport: transport}}
}

func running(nodes []*overlayNode) []*overlayNode {
	return slices.DeleteFunc(slices.Clone(nodes), (*overlayNode).hasExited)
}

// call repeats a request while the node says that it is unavailable.
func (n *overlayNode) call(method, path, body string) (status int, answer string) {
	n.t.Helper()
	url := n.expect(servingAt) + path
	eventually(n.t, "an answer to "+method+" "+path, func() bool {
		status, answer = request(n.t, n.client, method, url, body, nil)
		return status != http.StatusServiceUnavailable
	})
	return status, answer
}

func readJSON[T any](n *overlayNode, path string) (value T) {
	n.t.Helper()
	status, answer := n.call(http.MethodGet, path, "")
	if err := json.Unmarshal([]byte(answer), &value); status != http.StatusOK || err != nil {
		n.t.Fatalf("GET %s: %d %s", path, status, answer)
	}
	return value
}

func awaitReady(t *testing.T, nodes ...*overlayNode) {
	t.Helper()
	for _, n := range nodes {
		if status, answer := n.call(http.MethodGet, "/readyz", ""); status != http.StatusOK {
			t.Fatalf("GET /readyz: %d %s", status, answer)
		}
	}
}

// An overlayPeer is a node as the HTTP interface names it.
type overlayPeer struct{ ID, Addr string }

// awaitOneOverlay waits until some nodes find the same owners for keys at a
// tier, by paths that pass no other node.
func awaitOneOverlay(t *testing.T, nodes []*overlayNode, tier string) {
	t.Helper()
	eventually(t, "the nodes to agree on owners", func() bool {
		var peers []overlayPeer
		for _, n := range nodes {
			peers = append(peers, readJSON[overlayPeer](n, "/v1/node"))
		}
		for key := range 8 {
			owners := make(map[overlayPeer]bool)
			for _, n := range nodes {
				path := readJSON[struct{ Path []overlayPeer }](n, "/v1/owners/"+strconv.Itoa(key)+tier).Path
				owners[path[len(path)-1]] = true
				if len(owners) > 1 || slices.ContainsFunc(path, func(p overlayPeer) bool { return !slices.Contains(peers, p) }) {
					return false
				}
			}
		}
		return true
	})
}

// ackedWrites holds the writes at one tier that nodes have acknowledged.
type ackedWrites struct {
	t      *testing.T
	tier   string
	values []string // by key; empty if it was deleted
}

func newAckedWrites(t *testing.T, tier string) *ackedWrites {
	t.Helper()
	return &ackedWrites{t: t, tier: tier}
}

func (l *ackedWrites) path(key int) string { return "/v1/keys/" + strconv.Itoa(key) + l.tier }

// write adds n keys, each through another node, and deletes an old one.
func (l *ackedWrites) write(nodes []*overlayNode, n int) {
	l.t.Helper()
	send := func(method string, key int) {
		if status, answer := nodes[key%len(nodes)].call(method, l.path(key), l.values[key]); status != http.StatusNoContent {
			l.t.Fatalf("%s %s: %d %s", method, l.path(key), status, answer)
		}
	}
	for range n {
		l.values = append(l.values, fmt.Sprint("value ", len(l.values), l.tier))
		send(http.MethodPut, len(l.values)-1)
	}
	old := len(l.values) / 2
	l.values[old] = ""
	send(http.MethodDelete, old)
}

// mistake reads each key, through another node than wrote it.
func (l *ackedWrites) mistake(nodes []*overlayNode) error {
	l.t.Helper()
	for key, want := range l.values {
		status, got := nodes[(key+1)%len(nodes)].call(http.MethodGet, l.path(key), "")
		if want == "" && status != http.StatusNotFound || want != "" && got != want {
			return fmt.Errorf("GET %s: got %d %q, but %q was acknowledged", l.path(key), status, got, want)
		}
	}
	return nil
}

func (l *ackedWrites) verify(nodes []*overlayNode) {
	l.t.Helper()
	check(l.t, l.mistake(nodes))
}
