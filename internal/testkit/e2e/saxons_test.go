package e2e

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"
)

func (b binaries) saxonsNodesShowTheirLinksAndLoseNoKey(t *testing.T, program string) {
	t.Parallel()
	towns := slices.Repeat([]int{1, 2, 3}, 4)
	_, url := b.serve(t, filepath.Join(t.TempDir(), "towns.db"))
	b.importFile(t, url, townsFile(t, towns...))
	awaitSettled(t, newClient(t, url, token, nil), len(towns))

	began := time.Now()
	nodes := make([]*overlayNode, len(towns))
	for host := range nodes {
		nodes[host] = launchNode(t, exec.CommandContext(t.Context(), program, "run", "--overlay", "saxons",
			"--saxons-links", "2", "--saxons-max-degree", "6",
			"--listen", "127.0.0.1:0", "--http", "127.0.0.1:0", "--server", url, "--host", strconv.Itoa(host)), &http.Transport{})
	}
	awaitReady(t, nodes...)
	t.Logf("ready after %v", time.Since(began).Round(time.Millisecond))
	awaitOneOverlay(t, nodes, "")

	type link struct {
		RTT float64 `json:"rtt_ms"`
	}
	for _, n := range nodes {
		eventually(t, "2 to 6 measured links", func() bool {
			links := readJSON[struct{ Links []link }](n, "/v1/links").Links
			return len(links) >= 2 && len(links) <= 6 && !slices.Contains(links, link{})
		})
	}

	keys := newAckedWrites(t, "")
	for host, signal := range []os.Signal{os.Kill, syscall.SIGTERM, os.Kill} {
		keys.write(running(nodes), 24)
		nodes[host].stop(signal)
		began = time.Now()
		keys.verify(running(nodes))
		t.Logf("every key read %v after the signal %q", time.Since(began).Round(time.Millisecond), signal)
	}
}
