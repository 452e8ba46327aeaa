package clustering_test

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/measure"
)

func behind(public string, t measure.Trace) measure.Trace {
	t.PublicAddr = netip.MustParseAddr(public)
	return t
}

func within(network string, t measure.Trace) measure.Trace {
	t.Network = network
	return t
}

func TestPrivateAddressesAreScoped(t *testing.T) {
	const office = "192.168.1.1=0.5 192.0.2.1=20 203.0.113.9=40"
	const company = "10.0.0.1=0.5 10.1.0.1=20 10.2.0.1=30 10.9.9.9=40"
	for name, test := range map[string]struct {
		a, b   measure.Trace
		shared bool
	}{
		"the same next hop":      {trace("a", office), trace("b", office), true},
		"another next hop":       {trace("a", office), trace("b", "192.168.1.1=0.5 198.51.100.1=20 203.0.113.9=40"), false},
		"the same public one":    {behind("192.0.2.50", trace("a", office)), behind("192.0.2.50", trace("b", office)), true},
		"another public address": {behind("192.0.2.50", trace("a", office)), behind("192.0.2.51", trace("b", office)), false},
		"a silent next hop": {
			trace("a", "192.168.1.1=0.5 * 192.0.2.1=20 203.0.113.9=40"),
			trace("b", "192.168.1.1=0.5 * 192.0.2.1=20 203.0.113.9=40"), false,
		},
		"a hidden path": {trace("a", "192.168.65.1=0.5 203.0.113.9=40"), trace("b", "192.168.65.1=0.5 203.0.113.9=40"), false},
		"all private":   {trace("a", company), trace("b", company), true},
		"all private, in another branch": {
			trace("a", company), trace("b", "10.0.0.1=0.5 10.1.7.1=20 10.2.0.1=30 10.9.9.9=40"), false,
		},
		"the same network name": {within("lab", trace("a", office)), within("lab", trace("b", office)), true},
		"another network name":  {within("lab", trace("a", office)), within("shop", trace("b", office)), false},
		"inside two providers": {
			trace("a", "192.0.2.1=0.3 10.0.0.1=0.5 203.0.113.9=40"),
			trace("b", "198.51.100.1=0.3 10.0.0.1=0.5 203.0.113.9=40"), false,
		},
	} {
		t.Run(name, func(t *testing.T) {
			ms := rttFromA(t, onFiles(t, clustering.Options{}, test.a, test.b), "b")
			if shared := ms <= 1; shared != test.shared {
				t.Errorf("the hosts are %v ms apart; should share their private router: %v", ms, test.shared)
			}
		})
	}
}

func TestAliasesMakeOneRouterOfTwoAddresses(t *testing.T) {
	a, b := trace("a", "192.0.2.1=1 203.0.113.8=40"), trace("b", "192.0.2.9=2 203.0.113.9=40")
	alias := measure.Alias{Origin: a.Origin, Addrs: []netip.Addr{a.Hops[0].Replies[0].Addr, b.Hops[0].Replies[0].Addr}}
	wantLeaves(t, onFiles(t, clustering.Options{Clusters: 1}, a, b), "a", "b")
	if ms := rttFromA(t, onFiles(t, clustering.Options{}, a, b, alias), "b"); ms != 3 {
		t.Errorf("the hosts are %v ms apart, want 3", ms)
	}
}

func TestAHopIsNoFartherThanThoseBeyondIt(t *testing.T) {
	refusing := trace("c", "192.0.2.1=3000")
	refusing.Hops[0].Replies[0].Unreachable, refusing.Reached, refusing.Target = true, false, netip.MustParseAddr("203.0.113.7")
	result := onFiles(t, clustering.Options{},
		trace("a", "192.0.2.1=250 198.51.100.1=2 203.0.113.9=40"), trace("b", "192.0.2.1=1 203.0.113.8=40"), refusing)
	if ms := rttFromA(t, result, "b"); ms != 3 {
		t.Errorf("the hosts are %v ms apart, want 3", ms)
	}
	wantLeaves(t, result, "a b")
}

func TestAGatewayThatPingsRefuteIsSeveralMachines(t *testing.T) {
	measurements := []measure.Measurement{ping("a", "b", 1), ping("c", "d", 1), ping("b", "c", 80), ping("d", "a", 80)}
	for _, host := range []string{"a", "b", "c", "d"} {
		measurements = append(measurements, trace(host, "192.0.2.1=0.4 203.0.113.9=60"))
	}
	wantLeaves(t, onFiles(t, clustering.Options{Clusters: 2}, measurements...), "a b", "c d")
}

func TestALostReplyMakesNoFarRouterAGateway(t *testing.T) {
	// Both hosts leave by two routers, but a's reply from one of them was lost.
	// Were the other its gateway, a would seem to reach b by way of that router.
	result := onFiles(t, clustering.Options{},
		behind("192.0.2.50", trace("a", "10.0.0.1=0.5 192.0.2.1=20 203.0.113.8=40")),
		behind("192.0.2.50", trace("a", "10.0.0.1=0.5 * 198.51.100.7=3 203.0.113.9=40")),
		behind("192.0.2.51", trace("b", "10.0.0.1=0.5 192.0.2.1=20 203.0.113.8=40")),
		behind("192.0.2.51", trace("b", "10.0.0.1=0.5 192.0.2.9=2 198.51.100.7=3 203.0.113.9=40")))
	if ms := rttFromA(t, result, "b"); ms > 6 {
		t.Errorf("the hosts are %v ms apart, though both are 3 ms from one router", ms)
	}
}

func TestAnycastTargetsJoinNoHosts(t *testing.T) {
	// Each host is 2 ms from the target, which it enters from its own router.
	visitors := func(entrance string, n int) (traces []measure.Measurement) {
		for i := range n {
			traces = append(traces, trace(fmt.Sprint("h", i), fmt.Sprintf(entrance, i)+"=1 2001:db8::53=2"))
		}
		return traces
	}
	const oneProvider, manyProviders = "3fff:0:%d::1", "3fff:%d::1"
	farApart := []measure.Measurement{trace("h0", "* 2001:db8::80=5"), trace("h1", "* 2001:db8::80=150")}
	named := clustering.Options{Anycast: []netip.Prefix{netip.MustParsePrefix("2001:db8::/64")}}
	for name, test := range map[string]struct {
		result  *clustering.Result
		anycast bool
	}{
		"entered from one provider": {onFiles(t, clustering.Options{}, visitors(oneProvider, 6)...), false},
		"entered from many":         {onFiles(t, clustering.Options{}, visitors(manyProviders, 6)...), true},
		"near hosts far apart":      {onFiles(t, clustering.Options{}, append(visitors(oneProvider, 2), farApart...)...), true},
		"named by the operator":     {onFiles(t, named, visitors(oneProvider, 6)...), true},
	} {
		estimate, err := test.result.RTT("h0", "h1")
		check(t, err)
		if ms, known := estimate.RTT.Millis(); (known && ms <= 4) == test.anycast {
			t.Errorf("%s: the hosts are %v apart; anycast: %v", name, estimate.RTT, test.anycast)
		}
	}
}

func TestATraceToAHostOfTheFleetMeasuresThePair(t *testing.T) {
	byAddress, byName := trace("a", "192.0.2.1=1 198.51.100.7=12"), trace("a", "192.0.2.1=1 198.51.100.8=15")
	byName.TargetName = "c"
	result := onFiles(t, clustering.Options{}, byAddress, byName,
		behind("198.51.100.7", trace("b", "198.51.100.1=1 203.0.113.9=40")), trace("c", "198.51.100.1=1 203.0.113.9=40"))
	for host, ms := range map[string]float64{"b": 12, "c": 15} {
		if got, err := result.RTT(host, "a"); err != nil || !got.Measured || got.RTT != measure.Millis(ms) {
			t.Errorf("from %s: got %+v, %v; want %v ms, measured", host, got, err, ms)
		}
	}
}
