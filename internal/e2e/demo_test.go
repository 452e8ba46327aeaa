package e2e

import (
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"
)

func (b binaries) theDemoReportsServesAndLeavesNothing(t *testing.T) {
	t.Parallel()
	const hosts = 100
	demo := launch(t, exec.CommandContext(t.Context(), b.server, "demo", "--listen", "127.0.0.1:0", "--hosts", strconv.Itoa(hosts)))
	url, token := demo.expect(`(http://\S+)/v1/clusters\n`), demo.expect(`TRACECLUSTER_TOKEN=(\S+)\n`)

	got := awaitSettled(t, newClient(t, url, token, nil), hosts)
	if printed := demo.expect(`\n  clusters +(\d+)`); printed != strconv.Itoa(len(got.Clusters)) || len(got.Clusters) < 5 {
		t.Errorf("it reports %s clusters and serves %d", printed, len(got.Clusters))
	}
	// Clusters drawn at random would score over 0.8.
	if fcr, err := strconv.ParseFloat(demo.expect(`fcr +([\d.]+)`), 64); err != nil || fcr > 0.25 {
		t.Errorf("the fcr is %v, %v", fcr, err)
	}

	if status := demo.stop(os.Interrupt); status != 0 || strings.Contains(demo.String(), "level=") {
		t.Errorf("it should end with status 0, not %d, and no warning", status)
	}
	if left, err := os.ReadDir(demo.cmd.Dir); err != nil || len(left) > 0 {
		t.Errorf("it left %v, %v", left, err)
	}
}
