package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/testkit/netlab"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
	"github.com/tracecluster/tracecluster/measure"
)

// A fleet is 50 hosts in 10 sites in 5 regions, and an outsider 11 hops from each.
type fleet struct {
	lab      *netlab.Lab
	outsider *netlab.Node
	hosts    []*netlab.Node
	addrs    []string
}

const sites, siteSize = 10, 5

func newFleet(tb testing.TB) fleet {
	tb.Helper()
	lab := netlab.New(tb)
	extend := func(from *netlab.Node, routers int, options ...netlab.LinkOption) *netlab.Node {
		for range routers {
			next := lab.Router("router")
			lab.Link(from, next, options...)
			from = next
		}
		return from
	}
	f := fleet{lab: lab, outsider: lab.Host("outsider")}
	core := extend(f.outsider, 5)
	var region *netlab.Node
	for site := range sites {
		if site%2 == 0 {
			region = extend(core, 3)
		}
		gateway := extend(extend(region, 1), 1, netlab.Delay(2*time.Millisecond))
		for i := range siteSize {
			host := lab.Host(fmt.Sprintf("site-%d-host-%d", site, i))
			lab.Link(host, gateway)
			f.hosts, f.addrs = append(f.hosts, host), append(f.addrs, host.Addr(netlab.IPv4).String())
		}
	}
	lab.Route()
	return f
}

func (f fleet) trace(tb testing.TB, from *netlab.Node, targets []string, flags ...string) []measure.Trace {
	tb.Helper()
	args := slices.Concat([]string{"trace", "--format=json", "--host", from.Name}, flags, targets)
	return measurements[measure.Trace](tb, root.agent(tb, from, args...))
}

// clusters has two hosts of every site trace one host in each site.
func (f fleet) clusters(t *testing.T, flags ...string) (byAlgorithm map[clustering.Algorithm][][]string, inferred int) {
	t.Helper()
	evidence := clustering.NewEvidence()
	var targets []string
	for site := range sites {
		targets = append(targets, f.addrs[site*siteSize])
	}
	for i, host := range f.hosts {
		if i%siteSize >= 2 {
			continue
		}
		for _, trace := range f.trace(t, host, targets, append(flags, "--rate=2000")...) {
			if err := evidence.Add(trace); err != nil {
				t.Fatal(err)
			}
			inferred += len(slices.DeleteFunc(trace.Hops, func(hop measure.Hop) bool { return !hop.Inferred }))
		}
	}
	byAlgorithm = map[clustering.Algorithm][][]string{}
	for _, algorithm := range []clustering.Algorithm{clustering.TR, clustering.TRRefined} {
		result, err := clustering.Run(t.Context(), evidence, clustering.Options{Algorithm: algorithm, Clusters: sites}, nil)
		if err != nil {
			t.Fatal(err)
		}
		for _, cluster := range result.Clusters {
			if len(cluster.Hosts) > 0 {
				byAlgorithm[algorithm] = append(byAlgorithm[algorithm], cluster.Hosts)
			}
		}
		slices.SortFunc(byAlgorithm[algorithm], slices.Compare)
	}
	return byAlgorithm, inferred
}

func TestFewerPacketsGiveTheSamePathsAndClusters(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	sent := countProbes(t, f.outsider)
	hops := 0
	for i, trace := range f.trace(t, f.outsider, f.addrs) {
		want := f.lab.Path(f.outsider, f.hosts[i], netlab.IPv4)
		if got := route(trace); !slices.Equal(got, want) || len(want) < 10 {
			t.Errorf("traced %v, want %v", got, want)
		}
		hops += len(want)
	}
	// No traceroute can spend less than a packet a hop.
	if packets := sent(); 2*packets > hops {
		t.Errorf("%d packets for %d hops, want at most half as many", packets, hops)
	}

	full, none := f.clusters(t, "--full")
	frugal, some := f.clusters(t)
	if none != 0 || some == 0 {
		t.Errorf("%d hops were filled in with --full, and %d without", none, some)
	}
	for algorithm, want := range full {
		if got := frugal[algorithm]; len(want) != sites || !slices.EqualFunc(got, want, slices.Equal) {
			t.Errorf("%s finds %v, but from full traces %v", algorithm, got, want)
		}
	}
}

func BenchmarkFiftyTargets(b *testing.B) {
	f := newFleet(b)
	sent := countProbes(b, f.outsider)
	binary(b, "probe-agent")
	for _, tool := range []struct {
		name string
		run  func()
	}{
		{"agent", func() { f.trace(b, f.outsider, f.addrs, "--rate=100") }},
		{"agent-full", func() { f.trace(b, f.outsider, f.addrs, "--rate=100", "--full") }},
		{"scamper", func() {
			f.outsider.Run("scamper", append([]string{"-p", "100", "-c", "trace -P icmp-paris", "-i"}, f.addrs...)...)
		}},
		{"traceroute", func() {
			for _, target := range f.addrs {
				f.outsider.Run("traceroute", "-nI", "-q1", target)
			}
		}},
	} {
		b.Run(tool.name, func(b *testing.B) {
			if !strings.HasPrefix(tool.name, "agent") {
				testenv.Program(b, tool.name)
			}
			before := sent()
			for b.Loop() {
				tool.run()
			}
			b.ReportMetric(float64(sent()-before)/float64(b.N), "packets/op")
		})
	}
}

// leastRTTs holds, in milliseconds, the least that each tool has measured.
type leastRTTs struct{ fping, ping, trace float64 }

// rttLab returns a function that takes ten more samples with each tool.
func rttLab(tb testing.TB, delay time.Duration, as user) func() leastRTTs {
	tb.Helper()
	lab := netlab.New(tb)
	near, router, far := lab.Host("near"), lab.Router("router"), lab.Host("far")
	lab.Link(near, router)
	lab.Link(router, far, netlab.Delay(delay))
	lab.Route()
	near.AllowPingSockets()
	target := far.Addr(netlab.IPv4).String()

	least := leastRTTs{math.Inf(1), math.Inf(1), math.Inf(1)}
	lower := func(least *float64, rtt measure.RTT) {
		if ms, known := rtt.Millis(); known {
			*least = min(*least, ms)
		}
	}
	return func() leastRTTs {
		// Its summary has too few digits, but its line for each reply has three.
		for field := range strings.SplitSeq(near.Run("fping", "-c10", "-p25", "-t2000", target), ", ") {
			if ms, err := strconv.ParseFloat(strings.SplitN(field, " ms", 2)[0], 64); err == nil {
				lower(&least.fping, measure.Millis(ms))
			}
		}
		lower(&least.ping, measurements[measure.Ping](tb, as.agent(tb, near, "ping", target, "-i25ms", "--format=json"))[0].MinRTT)
		for _, reply := range measurements[measure.Trace](tb, as.agent(tb, near, "trace", target, "-q10", "--format=json"))[0].Hops[1].Replies {
			lower(&least.trace, reply.RTT)
		}
		return least
	}
}

func TestLeastRTTAgreesWithFping(t *testing.T) {
	for _, user := range users {
		sample := rttLab(t, 2*time.Millisecond, user)
		// A busy machine only ever adds time, so more samples bring each tool nearer its best.
		var least leastRTTs
		for range 6 {
			least = sample()
		}
		if max(math.Abs(least.ping-least.fping), math.Abs(least.trace-least.fping)) > 0.2 {
			t.Errorf("as %s the least RTTs are %+v, want them within 0.2 ms", user, least)
		}
	}
}

func BenchmarkLeastRTT(b *testing.B) {
	for _, delay := range []time.Duration{time.Millisecond, 4 * time.Millisecond, 25 * time.Millisecond} {
		b.Run(fmt.Sprint(2*delay), func(b *testing.B) {
			sample := rttLab(b, delay, root)
			var least leastRTTs
			for b.Loop() {
				least = sample()
			}
			b.ReportMetric(least.fping, "fping-ms")
			b.ReportMetric(least.ping, "ping-ms")
			b.ReportMetric(least.trace, "trace-ms")
		})
	}
}
