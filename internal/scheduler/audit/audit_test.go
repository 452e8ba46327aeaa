package audit

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"math"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/quality"
)

// A tap is a prober that notes what it is asked.
type tap struct {
	network *netsim.Network
	// drop, if set, picks the probes that stay unanswered.
	drop   func(measure.Probe) bool
	probes []measure.Probe
	rounds int
}

func (t *tap) probe(_ context.Context, round iter.Seq[measure.Probe], deliver func(measure.Measurement) error) error {
	t.rounds++
	for p := range round {
		if t.probes = append(t.probes, p); t.drop != nil && t.drop(p) {
			continue
		}
		if err := deliver(t.network.Answer(p)); err != nil {
			return err
		}
	}
	return nil
}

func checkScore(t *testing.T, got api.Score, want quality.Report) {
	t.Helper()
	for name, figures := range map[string][2]float64{
		"clusters": {float64(got.Clusters), float64(want.Clusters)}, "alone": {got.Alone, want.Alone},
		"fcr": {*got.FCR, want.FCR}, "fcr_low": {*got.FCRLow, want.FCR}, "fcr_high": {*got.FCRHigh, want.FCR},
		"intra": {*got.IntraMS, want.IntraMS}, "gain": {*got.GainRatio, want.GainRatio},
		"Davies-Bouldin": {*got.DaviesBouldin, want.DaviesBouldin},
	} {
		if !(math.Abs(figures[0]-figures[1]) < 1e-6) {
			t.Errorf("%s is %v, want %v", name, figures[0], figures[1])
		}
	}
}

func TestAllPairsWithoutNoiseAgreeWithPackageQuality(t *testing.T) {
	for name, w := range map[string]world{"transit-stub": transitStub(t, 120), "ties": tiedStar(t, 60)} {
		t.Run(name, func(t *testing.T) {
			contenders := []Contender{spoiled(w.by(func(p netsim.Placement) string { return p.Router[:min(4, len(p.Router))] }), 0.2), w.atRandom(5)}
			network := w.network(netsim.Noise{}, 0)
			report := run(t, Plan{Hosts: network.Hosts(), Budget: DefaultBudget}, network.Probe, contenders...)
			hosts := len(w.placements)
			if a := report.Audit; a.Method != api.AuditAllPairs || a.Pings != hosts*(hosts-1)/2 || a.Answered != a.Pings || report.Unknown != "" {
				t.Errorf("audit %+v, unknown %q", a, report.Unknown)
			}
			for i, got := range []api.Score{report.Served, report.Baselines[0]} {
				want := w.truth(contenders[i])
				if name == "ties" {
					want.DaviesBouldin = *got.DaviesBouldin // any of several medoids will do
				}
				checkScore(t, got, want)
			}
		})
	}
}

func TestMisplacedHostIsTheWorstAndIsShownItsCluster(t *testing.T) {
	w := transitStub(t, 180)
	stray, home := w.placements[0], stub(w.placements[0])
	foreign := stub(w.placements[slices.IndexFunc(w.placements, func(p netsim.Placement) bool { return stub(p) != home })])
	served := w.by(func(p netsim.Placement) string {
		if p == stray {
			return foreign
		}
		return stub(p)
	})
	served.Probes = map[string]int{stray.Host: 90}
	network := w.network(netsim.Internet(), 1)
	report := run(t, Plan{Hosts: network.Hosts(), Budget: DefaultBudget}, network.Probe, served)

	if worst := report.WorstHosts[0]; worst.Host != stray.Host || worst.Cluster != foreign || worst.NearerCluster != home {
		t.Errorf("the worst is %+v, want %s in %s and nearer to %s", worst, stray.Host, foreign, home)
	}
	if report.Served.ProbesPerHost != 0.5 {
		t.Errorf("%v probes a host, want 0.5", report.Served.ProbesPerHost)
	}
	if !slices.IsSortedFunc(report.ByCluster, func(a, b api.ClusterScore) int { return b.Size - a.Size }) {
		t.Error("the largest clusters do not come first")
	}
	for _, c := range report.ByCluster {
		if spoilt := c.ID == foreign; c.Size > 1 && (*c.FCR > 0) != spoilt || (c.ProbesPerHost == 90/float64(c.Size)) != spoilt {
			t.Errorf("cluster %s has an fcr of %v for %v probes a host", c.ID, *c.FCR, c.ProbesPerHost)
		}
	}
}

func TestKeepsToItsBudgetAndItsBounds(t *testing.T) {
	for _, c := range []struct{ hosts, budget int }{{3, 1}, {4, 1}, {61, 30}, {62, 30}, {401, 3}, {402, 1}, {3000, 5}, {20, math.MaxInt}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			w := transitStub(t, c.hosts)
			prober := tap{network: w.network(netsim.Noise{Loss: 0.5}, 1)}
			report := run(t, Plan{Hosts: prober.network.Hosts(), Budget: c.budget}, prober.probe, w.by(stub), w.atRandom(2))
			pings := len(prober.probes)
			if pings == 0 || (pings-1)/c.hosts >= c.budget || pings != report.Audit.Pings || prober.rounds > 5 {
				t.Errorf("%d pings in %d rounds, and the report says %+v", pings, prober.rounds, report.Audit)
			}
			if allPairs := c.hosts/2 <= c.budget; allPairs != (report.Audit.Method == api.AuditAllPairs) {
				t.Errorf("the method is %s", report.Audit.Method)
			}
			sent, received, seen := map[string]int{}, map[string]int{}, map[measure.Probe]bool{}
			for _, p := range prober.probes {
				sent[p.Source]++
				received[p.TargetHost]++
				if seen[p] || max(sent[p.Source], received[p.TargetHost]) > rowPings+rowsPerBudget*min(c.budget, c.hosts) {
					t.Fatalf("%+v is a repeat, or one too many", p)
				}
				seen[p] = true
			}
		})
	}
}

func TestAllPairsAreSharedOutEvenly(t *testing.T) {
	w := transitStub(t, 41)
	prober := tap{network: w.network(netsim.Noise{}, 1)}
	run(t, Plan{Hosts: prober.network.Hosts(), Budget: DefaultBudget}, prober.probe, w.by(stub))
	sent := map[string]int{}
	for _, p := range prober.probes {
		if sent[p.Source]++; sent[p.Source] > 20 {
			t.Fatalf("%s sends more than half of its pairs", p.Source)
		}
	}
}

func TestReplayRoundByRoundEndsWithTheSameReport(t *testing.T) {
	w := transitStub(t, 1000)
	network, served := w.network(netsim.Noise{Jitter: 0.03, Loss: 0.3}, 1), w.cluster(clustering.TRRefined, 100)
	plan := Plan{Hosts: slices.Clone(network.Hosts()), Budget: 8, Seed: 7}
	want := run(t, plan, network.Probe, served)

	var known []measure.Ping
	answered := map[measure.Probe]bool{}
	for range 6 {
		var first []measure.Probe
		slices.Reverse(known)
		slices.Reverse(plan.Hosts)
		got, err := Run(t.Context(), plan, served, nil, known, func(_ context.Context, round iter.Seq[measure.Probe], _ func(measure.Measurement) error) error {
			if first == nil {
				first = slices.Collect(round)
			}
			return nil
		})
		if err != nil {
			t.Fatal(err)
		}
		if first == nil {
			if !reflect.DeepEqual(got, want) {
				t.Errorf("replay gave %+v, and one call %+v", got.Audit, want.Audit)
			}
			return
		}
		for _, p := range first {
			if answered[p] {
				t.Fatalf("%+v was asked for again", p)
			}
			answered[p], known = true, append(known, network.Answer(p).(measure.Ping))
		}
	}
	t.Error("the audit did not end in five rounds")
}

func TestHostsThatOnlySendAreStillMeasured(t *testing.T) {
	w := transitStub(t, 90)
	network, served := w.network(netsim.Noise{}, 1), spoiled(w.by(stub), 0.2)
	hosts := slices.Clone(network.Hosts())
	hosts[3].Addr, hosts[3].PublicAddr = netip.Addr{}, netip.Addr{}
	firewalled := tap{network: network, drop: func(p measure.Probe) bool { return p.TargetHost == hosts[5].ID && p.Source != hosts[3].ID }}
	report := run(t, Plan{Hosts: hosts, Budget: DefaultBudget}, firewalled.probe, served)
	checkScore(t, report.Served, w.truth(served))
	for _, p := range firewalled.probes {
		if !p.Target.IsValid() {
			t.Fatalf("%+v has no target", p)
		}
	}
}

func TestMixedFleetProbesOnlyLiveHostsAndSaysSo(t *testing.T) {
	w := transitStub(t, 100)
	prober := tap{network: w.network(netsim.Noise{}, 1)}
	hosts := slices.Clone(prober.network.Hosts())
	for i := range hosts[:40] {
		hosts[i].Live = false
	}
	report := run(t, Plan{Hosts: hosts, Budget: DefaultBudget}, prober.probe, w.atRandom(4))
	for _, p := range prober.probes {
		if min(p.Source, p.TargetHost) < hosts[40].ID {
			t.Fatalf("%+v involves a host that is not live", p)
		}
	}
	if report.Hosts != 100 || report.Audit.Hosts != 60 || report.Served.FCR == nil || !strings.Contains(report.Unknown, "60 hosts with a live agent, of 100") {
		t.Errorf("%d hosts, audit %+v, unknown %q", report.Hosts, report.Audit, report.Unknown)
	}
}

func TestWhatWasNotMeasuredIsNullAndExplained(t *testing.T) {
	w := transitStub(t, 500)
	network := w.network(netsim.Noise{}, 1)
	live := Plan{Hosts: network.Hosts(), Budget: 5}
	imported := Plan{Hosts: slices.Clone(network.Hosts()), Budget: 5}
	for i := range imported.Hosts {
		imported.Hosts[i].Live = i < 2
	}
	deaf := tap{drop: func(measure.Probe) bool { return true }}
	for says, c := range map[string]struct {
		plan   Plan
		served Contender
		prober clustering.Prober
	}{
		"No host is in a cluster":         {live, Contender{}, network.Probe},
		"Imported hosts are never probed": {imported, w.by(stub), network.Probe},
		"budget allows none":              {Plan{Hosts: live.Hosts}, w.by(stub), network.Probe},
		"no audit has ended":              {live, w.by(stub), nil},
		"No host's ping reached":          {live, w.by(stub), deaf.probe},
		"has a live fellow":               {live, w.by(func(p netsim.Placement) string { return p.Host }), network.Probe},
	} {
		report := run(t, c.plan, c.prober, c.served, Contender{})
		if s := report.Served; s.FCR != nil || s.FCRHigh != nil || s.IntraMS != nil || s.GainRatio != nil || !strings.Contains(report.Unknown, says) {
			t.Errorf("%+v with the note %q, want nulls and %q", s, report.Unknown, says)
		}
		if _, err := json.Marshal(report); err != nil {
			t.Errorf("%s: %v", says, err)
		}
	}
}

func TestProberErrorEndsTheAudit(t *testing.T) {
	w, broken := transitStub(t, 10), errors.New("broken")
	plan := Plan{Hosts: w.network(netsim.Noise{}, 1).Hosts(), Budget: 10}
	_, err := Run(t.Context(), plan, w.by(stub), nil, nil, func(context.Context, iter.Seq[measure.Probe], func(measure.Measurement) error) error {
		return broken
	})
	if !errors.Is(err, broken) {
		t.Errorf("got %v", err)
	}
}
