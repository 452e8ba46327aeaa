package e2e

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func (b binaries) theLoadGeneratorSettlesAnEmptyServerAndRefusesAnother(t *testing.T) {
	t.Parallel()
	_, url := b.serve(t, filepath.Join(t.TempDir(), "load.db"))
	load := func() *process {
		return launch(t, exec.CommandContext(t.Context(), b.server, "load", "--agents", "40", "--server", url), "TRACECLUSTER_TOKEN="+token)
	}
	if first := load(); first.wait() != 0 || !strings.Contains(first.String(), "; 0 calls of agents failed") {
		t.Fatal(first)
	}
	awaitSettled(t, newClient(t, url, token, nil), 40)
	if second := load(); second.wait() != 1 || !strings.Contains(second.String(), "hosts") {
		t.Errorf("a server that has hosts: %s", second)
	}
}
