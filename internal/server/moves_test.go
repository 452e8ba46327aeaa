package server_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/scheduler"
)

func TestACloneIsRefusedAndNamedAndTheTreeStaysStill(t *testing.T) {
	t.Parallel()
	s, f := startLiving(t, tempFile(t), scheduler.Settings{})
	f.join(f.hosts...)
	before, original := s.await(isSettled), f.hosts[0]

	for range 3 {
		got := s.call("POST", "/v1/agent/poll?wait=0", f.tokens[original.ID], strings.NewReader(fmt.Sprintf(`{"addr":"%v"}`, someAddr)))
		wantProblem(t, got, 409, fmt.Sprintf("the machine at %v is already running", original.Addr))
	}
	if status := get[api.Status](s, "/v1/status"); status.Cloned == nil || !slices.Equal(status.Cloned.First, []string{original.ID}) {
		t.Errorf("the status names the clones %+v", status.Cloned)
	}
	if host := get[api.HostDetail](s, "/v1/hosts/"+original.ID).Host; host.Addr != original.Addr || host.CloneAddr != someAddr || !host.MovedAt.IsZero() {
		t.Errorf("got %+v", host)
	}
	if after := s.await(isSettled); after.Version != before.Version {
		t.Errorf("the version went from %d to %d", before.Version, after.Version)
	}
}

func TestAHostWithANewFirstHopIsAskedToMeasureAtOnce(t *testing.T) {
	t.Parallel()
	s, f := startLiving(t, tempFile(t), scheduler.Settings{})
	f.join(f.hosts...)
	s.await(isSettled)
	host := f.hosts[0]
	f.silence(host)
	poll := func(wait int, firstHop string) string {
		body := fmt.Sprintf(`{"addr":"%v","first_hops":[%q]}`, host.Addr, firstHop)
		return s.call("POST", fmt.Sprint("/v1/agent/poll?wait=", wait), f.tokens[host.ID], strings.NewReader(body)).body
	}
	if got := poll(0, "10.0.0.1"); !strings.Contains(got, `"probes":[]`) {
		t.Errorf("the first report of a first hop is no move: %s", got)
	}
	if got := poll(30, "10.0.0.2"); !strings.Contains(got, `"target"`) {
		t.Errorf("the host is asked for %s", got)
	}
	if status := get[api.Status](s, "/v1/status"); status.Settled || status.Awaited == nil {
		t.Errorf("the status should name those who owe answers: %+v", status)
	}
}
