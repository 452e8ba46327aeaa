package netsim_test

import (
	"fmt"
	"math"
	"net/netip"
	"reflect"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/measure"
)

// square has two ways of equal weight from a to d, and a faster one that
// weighs more. One link is listed in both directions.
const square = `# router router latency weight
a b 1 1
b a 1 1
b d 2 1
a c 2 1
c d 2 1
a d 0.5 9
island other 1
`

func network(t *testing.T, noise netsim.Noise, hosts string) *netsim.Network {
	t.Helper()
	topology, err := netsim.ReadTopology(t.Context(), "-", strings.NewReader(square))
	if err != nil {
		t.Fatal(err)
	}
	placements, err := netsim.ReadPlacements(t.Context(), "-", strings.NewReader(hosts), topology)
	if err != nil {
		t.Fatal(err)
	}
	n, err := netsim.New(topology, placements, netsim.Config{Noise: noise, Seed: 1})
	if err != nil {
		t.Fatal(err)
	}
	return n
}

const twoHosts = "x a 0.25\ny d 0.5\n"

func traceTo(n *netsim.Network, source string, target netip.Addr) measure.Trace {
	return n.Answer(measure.Probe{Kind: measure.ProbeTrace, Source: source, Target: target}).(measure.Trace)
}

func pingTo(n *netsim.Network, source string, target netip.Addr) measure.Ping {
	return n.Answer(measure.Probe{Kind: measure.ProbeLandmark, Source: source, Target: target}).(measure.Ping)
}

func addrAt(trace measure.Trace, ttl int) netip.Addr { return trace.Hops[ttl-1].Replies[0].Addr }

func TestTheIdealNetworkRoutesByWeightAndCountsPackets(t *testing.T) {
	n := network(t, netsim.Noise{}, twoHosts)
	y := n.Hosts()[1].Addr
	trace := traceTo(n, "x", y)
	var rtts []string
	for _, hop := range trace.Hops {
		rtts = append(rtts, hop.Replies[0].RTT.String())
	}
	if got, want := strings.Join(rtts, ", "), "0.500 ms, 2.500 ms, 6.500 ms, 7.500 ms"; got != want || !trace.Reached || addrAt(trace, 4) != y {
		t.Errorf("the hops took %s, want %s to %v: %+v", got, want, y, trace)
	}
	if ping := pingTo(n, "x", y); ping.MinRTT != measure.Millis(7.5) || ping.Received != 10 || n.RTT(1, 0) != 7.5 {
		t.Errorf("the ping is %+v and the true RTT %v, want 7.5 ms", ping, n.RTT(1, 0))
	}
	if n.Packets() != 14 {
		t.Errorf("counted %d packets, want 4 hops and 10 echoes", n.Packets())
	}
}

func TestARouterHasAnAddressForEachLinkOnlyWithNoise(t *testing.T) {
	for _, interfaces := range []bool{false, true} {
		n := network(t, netsim.Noise{Interfaces: interfaces}, twoHosts)
		there, back := addrAt(traceTo(n, "x", n.Hosts()[1].Addr), 2), addrAt(traceTo(n, "y", n.Hosts()[0].Addr), 2)
		if (there != back) != interfaces {
			t.Errorf("interfaces %v: b answers from %v and from %v", interfaces, there, back)
		}
		if ping := pingTo(n, "x", back); ping.MinRTT != measure.Millis(2.5) {
			t.Errorf("interfaces %v: b's far address answers in %v, want 2.5 ms", interfaces, ping.MinRTT)
		}
	}
}

func TestFlowsSpreadOverPathsOfEqualWeight(t *testing.T) {
	var hosts strings.Builder
	for i := range 20 {
		fmt.Fprintf(&hosts, "h%d a 0\n", i)
	}
	n := network(t, netsim.Noise{LoadBalancing: true}, hosts.String()+"y d 0\n")
	ends := map[string]bool{}
	for _, host := range n.Hosts()[:20] {
		hops := traceTo(n, host.ID, n.Hosts()[20].Addr).Hops
		ends[fmt.Sprint(hops[1].Replies[0].RTT, " then ", hops[2].Replies[0].RTT)] = true
	}
	if want := map[string]bool{"2.000 ms then 6.000 ms": true, "4.000 ms then 8.000 ms": true}; !reflect.DeepEqual(ends, want) {
		t.Errorf("the paths were %v, want %v", ends, want)
	}
}

func TestEachQuirkShows(t *testing.T) {
	toY := func(noise netsim.Noise) measure.Trace {
		n := network(t, noise, twoHosts)
		return traceTo(n, "x", n.Hosts()[1].Addr)
	}
	if trace := toY(netsim.Noise{SilentRouters: 1}); len(trace.Hops[1].Replies) > 0 || !trace.Reached {
		t.Errorf("silent routers: %+v", trace)
	}
	if trace := toY(netsim.Noise{Loss: 1}); trace.Reached || trace.Stop != measure.StopGap {
		t.Errorf("loss: %+v", trace)
	}
	if trace := toY(netsim.Noise{NATHosts: 1, PrivateRouters: 1}); len(trace.Hops) != 5 || !addrAt(trace, 1).IsPrivate() || !addrAt(trace, 3).IsPrivate() {
		t.Errorf("private addresses: %+v", trace)
	}
	if trace := toY(netsim.Noise{HiddenHosts: 1}); len(trace.Hops) != 2 || !trace.Reached {
		t.Errorf("hidden paths: %+v", trace)
	}
	shy := network(t, netsim.Noise{ShyRouters: 1}, twoHosts)
	if ping := pingTo(shy, "x", addrAt(traceTo(shy, "x", shy.Hosts()[1].Addr), 2)); ping.Received > 0 {
		t.Errorf("a shy router answered as a target: %+v", ping)
	}
	jittery := network(t, netsim.Noise{Jitter: 0.1}, twoHosts)
	ping := pingTo(jittery, "x", jittery.Hosts()[1].Addr)
	least, _ := ping.MinRTT.Millis()
	if mean, _ := ping.MeanRTT.Millis(); least <= 7.5 || mean <= least || !reflect.DeepEqual(ping, pingTo(jittery, "x", ping.Target)) {
		t.Errorf("jitter should add to 7.5 ms, the same each time: %+v", ping)
	}
}

func TestWhatCannotBeReachedGetsAValidAnswer(t *testing.T) {
	n := network(t, netsim.Internet(), twoHosts+"z island 1\n")
	for _, target := range []netip.Addr{n.Hosts()[2].Addr, netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1")} {
		trace, ping := traceTo(n, "x", target), pingTo(n, "x", target)
		if trace.Reached || ping.Received > 0 || trace.Validate() != nil || ping.Validate() != nil {
			t.Errorf("to %v: %+v and %+v", target, trace, ping)
		}
	}
	if got := n.RTT(0, 2); got != 10_000 {
		t.Errorf("the true RTT to an island is %v, want the limit", got)
	}
}

func TestRandomHostsKeepToTheLargestPart(t *testing.T) {
	topology, err := netsim.ReadTopology(t.Context(), "-", strings.NewReader(square))
	if err != nil {
		t.Fatal(err)
	}
	for sites, want := range map[int]int{0: 4, 2: 2} {
		routers := map[string]bool{}
		for _, p := range topology.Place(100, sites, 1) {
			routers[p.Router] = true
		}
		if len(routers) != want || routers["island"] || routers["other"] {
			t.Errorf("%d sites: the hosts are on %v", sites, routers)
		}
	}
}

func TestAMatrixAnswersItsOwnPairs(t *testing.T) {
	var m netsim.Matrix
	for _, pair := range []string{"ab", "bc"} {
		if err := m.Add(measure.Ping{Origin: measure.Origin{Source: pair[:1]}, TargetHost: pair[1:], MinRTT: measure.Millis(4)}); err != nil {
			t.Fatal(err)
		}
	}
	n, err := m.Network(netsim.Config{})
	if err != nil {
		t.Fatal(err)
	}
	a := n.Hosts()[0].Addr
	if pingTo(n, "b", a).MinRTT != measure.Millis(4) || pingTo(n, "c", a).Received > 0 || !math.IsNaN(n.RTT(0, 2)) {
		t.Errorf("b got %+v and c got %+v", pingTo(n, "b", a), pingTo(n, "c", a))
	}
}

func TestBadFilesNameTheLineAndTheCause(t *testing.T) {
	for content, want := range map[string]string{
		"":               "standard input: the file is empty",
		"a b 1\n\nb c\n": "line 3: the link has no latency",
		"a b -1":         "line 1: a latency of -1 ms",
		"a b 1\nb c NaN": `line 2: "b c NaN" is not two nodes`,
		"a b 1,500":      "with a decimal point",
		"a b 1 -2":       "a weight of 0 to",
		`{"a": 1}`:       "the JSON object is in no known format",
	} {
		if _, err := netsim.ReadTopology(t.Context(), "-", strings.NewReader(content)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("topology %q: got %v, want %q", content, err, want)
		}
	}
	for content, want := range map[string]string{
		"x nowhere 1":  `the router "nowhere" is not in the topology`,
		"x a 1\nx b 1": `line 2: the host "x" is listed twice`,
		"x a fast":     `the access latency "fast"`,
	} {
		if _, err := netsim.ReadPlacements(t.Context(), "-", strings.NewReader(content), netsim.Star()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("hosts %q: got %v, want %q", content, err, want)
		}
	}
}
