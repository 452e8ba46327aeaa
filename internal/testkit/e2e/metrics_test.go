package e2e

import (
	"context"
	"encoding/json"
	"log/slog"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/tracecluster/tracecluster/internal/agent"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
	"github.com/tracecluster/tracecluster/measure"
)

type simulatedProber struct{ network *netsim.Network }

func (p simulatedProber) Answer(_ context.Context, probe measure.Probe) measure.Measurement {
	return p.network.Answer(probe)
}

func scrape(t *testing.T, url string) string {
	t.Helper()
	_, metrics := request(t, http.DefaultClient, http.MethodGet, url, "", nil)
	return metrics
}

func (b binaries) theExampleAlertsUseMetricsThatAreServed(t *testing.T) {
	t.Parallel()
	promtool, alerts := testenv.Program(t, "promtool"), filepath.Join(testenv.Root(t), "deploy", "alerts.yml")
	server := launch(t, exec.CommandContext(t.Context(), b.server, "serve", "--listen", "127.0.0.1:0", "--log-format", "json"), "TRACECLUSTER_TOKEN="+token)
	url := server.expect(`"msg":"serving","url":"(.+?)"`)
	topology := netsim.DefaultTransitStub().Generate(1)
	network, err := netsim.New(topology, topology.Place(6, 2, 1), netsim.Config{})
	check(t, err)

	var agents sync.WaitGroup
	t.Cleanup(agents.Wait)
	agentLog := &process{t: t}
	for i, host := range network.Hosts() {
		config := agent.Config{Server: url, Token: token, Host: host.ID, Addr: host.Addr, Prober: simulatedProber{network}}
		if i == 0 {
			config.Log = slog.New(slog.NewTextHandler(agentLog, nil))
			stop, err := agent.ServeMetrics(t.Context(), "127.0.0.1:0", &config)
			check(t, err)
			t.Cleanup(stop)
		}
		agents.Go(func() { _ = agent.Run(t.Context(), config) }) // an agent that fails leaves no report
	}
	eventually(t, "an audit", func() bool {
		return strings.Contains(scrape(t, url+"/metrics"), `tracecluster_false_clustering_ratio{algorithm="vivaldi"`)
	})

	var served string
	for _, url := range []string{url + "/metrics", agentLog.expect(`url=(\S+)`)} {
		metrics, lint := scrape(t, url), exec.CommandContext(t.Context(), promtool, "check", "metrics")
		served, lint.Stdin = served+metrics, strings.NewReader(metrics)
		if out, err := lint.CombinedOutput(); err != nil {
			t.Errorf("%s: %v: %s", url, err, out)
		}
	}
	if out, err := exec.CommandContext(t.Context(), promtool, "check", "rules", alerts).CombinedOutput(); err != nil {
		t.Errorf("%v: %s", err, out)
	}
	rules, err := os.ReadFile(alerts)
	check(t, err)
	wanted := []string{`tracecluster_hosts{state="live"} 6`, `tracecluster_agent_probes_total{kind="trace",result="reached"}`, `route="/v1/measurements"`}
	for _, name := range regexp.MustCompile(`tracecluster_\w+`).FindAllString(string(rules), -1) {
		wanted = append(wanted, "# TYPE "+name+" ")
	}
	for _, want := range wanted {
		if !strings.Contains(served, want) {
			t.Errorf("no scrape has %s", want)
		}
	}
	for line := range strings.Lines(server.String()) {
		if !json.Valid([]byte(line)) {
			t.Errorf("the log has the line %q", line)
		}
	}
}
