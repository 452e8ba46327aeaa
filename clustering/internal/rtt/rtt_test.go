package rtt_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/evidence/evidencetest"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/clustering/internal/rtt"
	"github.com/tracecluster/tracecluster/measure"
)

var trace, ping = evidencetest.Trace, evidencetest.Ping

func near(got evidence.Millis, want float64) bool { return math.Abs(float64(got)-want) < 1e-3 }

func TestSharedWaypointsBoundAnRTT(t *testing.T) {
	paths := []measure.Measurement{trace("a", "203.0.113.5=10"), trace("b", "203.0.113.5=30"), trace("c", "203.0.113.9=1")}
	x := rtt.NewEstimator(evidencetest.Fleet(t, paths...), nil)
	if b := x.Bounds(x.SiteOf[0], x.SiteOf[1]); !near(b.Least, 17) || !near(b.Most, 40) || !near(x.Between(0, 1), 36.55) {
		t.Errorf("got %v within %+v, want 36.55 within 17 to 40", x.Between(0, 1), b)
	}
	if got := x.Between(0, 2); got != evidence.Unknown {
		t.Errorf("hosts that share nothing are %v apart", got)
	}
	if got := rtt.NewEstimator(evidencetest.Fleet(t, append(paths, ping("b", "a", 55))...), nil).Between(0, 1); got != 55 {
		t.Errorf("a measured pair is %v apart, want 55", got)
	}
}

func TestASiteIsTheHostsBehindOneGateway(t *testing.T) {
	for ownHops, want := range []bool{true, true, true, false} {
		var traces []measure.Measurement
		for h := range 2 {
			var path string
			for hop := range ownHops {
				path += fmt.Sprintf("10.0.%d.%d=0.1 ", h, hop+1)
			}
			traces = append(traces, trace(fmt.Sprint("h", h), fmt.Sprintf("%s192.0.2.1=%d 203.0.113.5=20", path, h+1)))
		}
		x := rtt.NewEstimator(evidencetest.Fleet(t, traces...), nil)
		if same := x.SiteOf[0] == x.SiteOf[1]; same != want || same && x.Between(0, 1) != 3 {
			t.Errorf("after %d hops of their own, they are one site: %v, and %v ms apart", ownHops, same, x.Between(0, 1))
		}
	}
}

func TestPingsCanDisproveAGateway(t *testing.T) {
	for _, c := range []struct {
		odd   float64 // the RTT of one pair; the way through the gateway is 2
		pairs int
		sites bool
	}{
		{4.25, 1, true}, {4.35, 1, false}, {9, 4, true}, {9, 3, false},
		{1.15, 1, true}, {1.12, 1, false}, {0.1, 8, true}, {0.1, 7, false},
	} {
		all := []measure.Measurement{ping("h0", "h1", c.odd)}
		for h := range c.pairs + 1 {
			if all = append(all, trace(fmt.Sprint("h", h), "192.0.2.1=1 203.0.113.5=20")); h > 1 {
				all = append(all, ping("h0", fmt.Sprint("h", h), 2))
			}
		}
		if x := rtt.NewEstimator(evidencetest.Fleet(t, all...), nil); (len(x.Sites) == 1) != c.sites {
			t.Errorf("%+v: got %d sites", c, len(x.Sites))
		}
	}
}

func TestAnycastTargetsAreToldFromTheData(t *testing.T) {
	// A host that only reaches the target is linked to the first if that is one machine.
	isAnycast := func(all []measure.Measurement) bool {
		f := evidencetest.Fleet(t, append(all, trace("other", "* * 203.0.113.5=500"))...)
		return rtt.NewEstimator(f, nil).Between(0, f.Find("other")) == evidence.Unknown
	}
	for entrances, want := range map[int]bool{4: false, 5: true} {
		var all []measure.Measurement
		for h := range entrances {
			all = append(all, trace(fmt.Sprint("h", h), fmt.Sprintf("3fff:%x::1=1 203.0.113.5=2", h)))
		}
		if isAnycast(all) != want {
			t.Errorf("a target with %d entrances is anycast: %v", entrances, !want)
		}
	}
	for _, c := range []struct {
		hosts, odd int // the last few are so much farther from a second target
		farther    float64
		want       bool
	}{
		{2, 1, 8.9, false}, {2, 1, 9.1, true}, {8, 1, 50, false}, {7, 1, 50, true},
		{48, 24, 50, false}, {48, 28, 50, true},
	} {
		var all []measure.Measurement
		for h := range c.hosts {
			second := 100.0
			if h >= c.hosts-c.odd {
				second += c.farther
			}
			id := fmt.Sprintf("h%02d", h)
			all = append(all, trace(id, fmt.Sprint("* * 203.0.113.5=", 1+float64(h)/1000)), trace(id, fmt.Sprint("* * 203.0.113.9=", second)))
		}
		if isAnycast(all) != c.want {
			t.Errorf("%+v: got the opposite", c)
		}
	}
}

func TestAShortlistKeepsTheNearestOfWhatItIsOffered(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 200 {
		list, offered := make(rtt.Shortlist, 0, random.IntN(8)), rtt.Vector{}
		for _, ms := range random.Perm(random.IntN(40)) {
			e := rtt.Entry{To: random.Int32N(12), RTT: evidence.Millis(ms)}
			list.Offer(e.To, e.RTT)
			offered = append(offered, e)
		}
		want := slices.SortedFunc(slices.Values(offered.Sorted()), rtt.ByRTT)
		if want = index.Head(want, cap(list)); !slices.Equal(list, want) {
			t.Fatalf("got %v, want %v", list, want)
		}
	}
}

func TestATableLinksTwoHostsThroughAThird(t *testing.T) {
	f := evidencetest.Fleet(t, trace("a", "203.0.113.5=1"), trace("b", "203.0.113.5=1"), ping("b", "c", 7), ping("c", "d", 3))
	table := rtt.NewTable(f, rtt.NewEstimator(f, nil))
	if got, err := table.RTT("a", "c"); err != nil || got != (rtt.Estimate{Host: "c", RTT: measure.Millis(8.7)}) {
		t.Errorf("got %+v, %v; want an estimate of 1.7 + 7 ms", got, err)
	}
	want := []rtt.Estimate{{Host: "d", RTT: measure.Millis(3), Measured: true}, {Host: "b", RTT: measure.Millis(7), Measured: true}}
	if got, err := table.Nearest("c", 2); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
}

// onALine has hosts that lie 10 ms apart ping the next few.
func onALine(hosts, next int) (pings []measure.Measurement) {
	for a := range hosts {
		for b := a + 1; b < min(hosts, a+1+next); b++ {
			pings = append(pings, ping(fmt.Sprintf("h%02d", a), fmt.Sprintf("h%02d", b), float64(10*(b-a))))
		}
	}
	return pings
}

func TestAnRTTThatThirdHostsContradictIsDoubted(t *testing.T) {
	for ms, want := range map[float64]int{5: 1, 60: 0} {
		if got := rtt.Screen(evidencetest.Fleet(t, append(onALine(10, 8), ping("h00", "h09", ms))...)); got.Count() != want || len(got.Hosts) > 0 {
			t.Errorf("%v ms for a true 90: got %+v", ms, got)
		}
	}
	pings := append(onALine(10, 9), ping("liar", "h00", 0), ping("liar", "h03", 0), ping("liar", "h06", 0), ping("liar", "h09", 0))
	f := evidencetest.Fleet(t, append(pings, trace("stopped", "192.0.2.1=0 192.0.2.2=0 203.0.113.5=0"))...)
	if got := rtt.Screen(f); !slices.Equal(got.Hosts, []evidence.HostID{f.Find("liar"), f.Find("stopped")}) || got.Count() > 0 {
		t.Errorf("got %+v, want the two hosts that report 0 and nothing else", got)
	}
}

func TestTheLeastOfManyRTTsIsPassedOver(t *testing.T) {
	for pairs, want := range map[int]float64{3: 5, 4: 30} {
		var all []measure.Measurement
		for i := range pairs {
			a, b := fmt.Sprint("a", i), fmt.Sprint("b", i)
			all = append(all, trace(a, "192.0.2.1=1 203.0.113.5=90"), trace(b, "192.0.2.9=1 203.0.113.5=90"), ping(a, b, min(30, float64(5+25*i))))
		}
		f := evidencetest.Fleet(t, all...)
		if got := rtt.NewEstimator(f, nil).Between(f.Find("a1"), f.Find("b2")); !near(got, want) {
			t.Errorf("with one RTT of %d at 5 ms, the sites are %v apart, want %v", pairs, got, want)
		}
	}
}

func TestGapsAreFilledOnlyWhereWaypointsLeaveThem(t *testing.T) {
	var sparse []measure.Measurement
	for a := range 40 {
		for _, step := range []int{3, 8, 13, 19} {
			b := (a + step) % 40
			sparse = append(sparse, ping(fmt.Sprintf("h%02d", a), fmt.Sprintf("h%02d", b), 10*math.Abs(float64(a-b))))
		}
	}
	for name, c := range map[string]struct {
		pings []measure.Measurement
		thin  bool
	}{"neighbours are measured": {onALine(40, 5), false}, "they are not": {sparse, true}, "too few for a fit": {onALine(40, 1), false}} {
		f := evidencetest.Fleet(t, c.pings...)
		x := rtt.NewEstimator(f, nil)
		if x.Refine(f); (x.Embedding != nil) != c.thin || x.Between(20, 21) > 25 {
			t.Errorf("%s: there is an embedding: %v; neighbours are %v ms apart", name, x.Embedding != nil, x.Between(20, 21))
		}
	}
}

func TestATargetWithManyEntrancesIsOneMachineIfItsNearHostsAgree(t *testing.T) {
	for _, second := range []bool{false, true} {
		var all []measure.Measurement
		for h := range 8 {
			if all = append(all, trace(fmt.Sprint("h", h), fmt.Sprintf("3fff:%x::1=1 203.0.113.5=2", h))); second {
				all = append(all, trace(fmt.Sprint("h", h), "* * 203.0.113.9=100"))
			}
		}
		if x := rtt.NewEstimator(evidencetest.Fleet(t, all...), nil); (x.Between(0, 1) < 5) != second || (len(x.PresumedAnycast) == 0) != second {
			t.Errorf("with a second target %v, the hosts are %v apart, and %v is presumed anycast", second, x.Between(0, 1), x.PresumedAnycast)
		}
	}
}
