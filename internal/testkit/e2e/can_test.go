package e2e

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

func (b binaries) canNodesServeKeysMulticastsAndObjects(t *testing.T, program string) {
	t.Parallel()
	towns := []int{1, 2, 1, 2}
	_, url := b.serve(t, filepath.Join(t.TempDir(), "towns.db"))
	b.importFile(t, url, townsFile(t, towns...))
	awaitSettled(t, newClient(t, url, token, nil), len(towns))

	nodes := make([]*overlayNode, len(towns))
	for host := range nodes {
		nodes[host] = launchNode(t, exec.CommandContext(t.Context(), program, "run", "--overlay", "can-2d-rtt",
			"--listen", "127.0.0.1:0", "--http", "127.0.0.1:0", "--server", url, "--host", strconv.Itoa(host)), &http.Transport{})
	}
	awaitReady(t, nodes...)
	awaitOneOverlay(t, nodes, "")
	expect := func(n *overlayNode, method, path, body string, wantStatus int, want string) {
		t.Helper()
		if status, answer := n.call(method, path, body); status != wantStatus || !strings.Contains(answer, want) {
			t.Fatalf("%s %s: got %d %s, want %d with %s", method, path, status, answer, wantStatus, want)
		}
	}
	const hello = `"body":"aGVsbG8="`

	expect(nodes[1], http.MethodPost, "/v1/multicast/news?bits=0&degree=2", "hello", http.StatusAccepted, "")
	for _, n := range nodes {
		expect(n, http.MethodGet, "/v1/multicast/news?wait=30s", "", http.StatusOK, hello)
	}

	keys := newAckedWrites(t, "")
	keys.write(nodes, 16)
	expect(nodes[0], http.MethodPut, "/v1/objects/film", "", http.StatusNoContent, "")
	expect(nodes[3], http.MethodPut, "/v1/objects/film", "", http.StatusNoContent, "")
	nodes[0].stop(os.Kill)
	expect(nodes[2], http.MethodPost, "/v1/messages/film", "hello", http.StatusOK, "")
	expect(nodes[3], http.MethodGet, "/v1/messages/film", "", http.StatusOK, hello)
	keys.verify(running(nodes))
}
