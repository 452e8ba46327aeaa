//go:build release

package e2e

import (
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// nodesShareAnOverlay runs three released nodes beside three of today, and then
// upgrades the released ones in turn.
func (u upgrade) nodesShareAnOverlay(t *testing.T) {
	t.Parallel()
	for _, design := range []string{"whirl", "saxons", "can", "kademlia"} {
		t.Run(design, func(t *testing.T) {
			t.Parallel()
			f, nodes := u.current.newTownFleet(t, 1, 1, 1, 2, 2, 2), make([]*overlayNode, 6)
			for host := 0; host < len(nodes); host += 2 {
				nodes[host], nodes[host+1] = f.start(u.released.node, host, "--overlay", design), f.startDurable(u.current.node, host+1, "--overlay", design)
			}
			awaitReady(t, nodes...)
			awaitOneOverlay(t, nodes, "")
			awaitLinksToAll(t, nodes)
			exchangeMessages(t, nodes[0], nodes[1])
			exchangeMessages(t, nodes[3], nodes[4])

			path, digest := noiseFile(t, 2<<20)
			succeed(t, exec.CommandContext(t.Context(), u.current.node, "put", "--node", nodes[1].expect(servingAt), path))
			keys := newAckedWrites(t, "")
			for _, change := range []struct {
				host   int
				signal os.Signal
			}{{1, os.Kill}, {0, syscall.SIGTERM}, {2, os.Kill}, {4, syscall.SIGTERM}} {
				keys.write(nodes, 24)
				nodes[change.host].stop(change.signal)
				keys.verify(running(nodes))
				nodes[change.host] = f.startDurable(u.current.node, change.host, "--overlay", design)
				awaitReady(t, nodes...)
				awaitOneOverlay(t, nodes, "")
				keys.verify(nodes)
				fetchAtOnce(t, []endpoint{nodes[5].endpoint()}, "/v1/blobs/"+digest, digest)
				awaitRepairs(t, nodes...)
			}
		})
	}
}

// awaitLinksToAll waits until the links lead from each node to every other, as a flood needs them to.
// A node can answer look-ups before any other has a link to it.
func awaitLinksToAll(t *testing.T, nodes []*overlayNode) {
	t.Helper()
	eventually(t, "links from each node to all", func() bool {
		links := make(map[overlayPeer][]overlayPeer)
		for _, n := range nodes {
			links[readJSON[overlayPeer](n, "/v1/node")] = readJSON[struct{ Links []overlayPeer }](n, "/v1/links").Links
		}
		for start := range links {
			reached := []overlayPeer{start}
			for i := 0; i < len(reached); i++ {
				for _, peer := range links[reached[i]] {
					if !slices.Contains(reached, peer) {
						reached = append(reached, peer)
					}
				}
			}
			if len(reached) < len(nodes) {
				return false
			}
		}
		return true
	})
}

// exchangeMessages has one node multicast to another, and send to an object there.
func exchangeMessages(t *testing.T, from, to *overlayNode) {
	t.Helper()
	name := readJSON[overlayPeer](to, "/v1/node").ID
	to.call(http.MethodPut, "/v1/objects/"+name, "")
	for _, path := range []string{"/v1/messages/" + name + "?", "/v1/multicast/" + name + "?bits=0"} {
		from.call(http.MethodPost, path, "hello")
		inbox, _, _ := strings.Cut(path, "?")
		if status, answer := to.call(http.MethodGet, inbox+"?wait=30s", ""); !strings.Contains(answer, `"aGVsbG8="`) {
			t.Errorf("GET %s: %d %s", inbox, status, answer)
		}
	}
}
