package evidence_test

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/evidence/evidencetest"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/measure"
)

var trace, ping = evidencetest.Trace, evidencetest.Ping

func TestAHopCountsWithItsLeastRTTCappedByThoseBeyondIt(t *testing.T) {
	slow := trace("a", "192.0.2.1=3 192.0.2.2=90 * 192.0.2.4=8 203.0.113.5=9")
	slow.Hops[0].Replies = append(slow.Hops[0].Replies, measure.Reply{Addr: slow.Hops[0].Replies[0].Addr, RTT: measure.Millis(1)})
	f := evidencetest.Fleet(t, slow)
	o := f.Hosts[0].Observations[0]
	var got []string
	for _, hop := range o.Hops {
		got = append(got, fmt.Sprint(hop.TTL, ":", f.Routers.Addr(hop.At), "=", hop.RTT))
	}
	if want := []string{"1:192.0.2.1=1", "2:192.0.2.2=8", "4:192.0.2.4=8"}; !slices.Equal(got, want) || o.RTT != 9 || o.TargetTTL != 5 {
		t.Errorf("got hops %v and the target at %v ms and TTL %d, want %v, 9 and 5", got, o.RTT, o.TargetTTL, want)
	}
}

func TestAPrivateAddressIsOneRouterOnlyInTheSameSurroundings(t *testing.T) {
	a := trace("a", "10.0.0.1=1 192.0.2.1=2 203.0.113.5=9")
	elsewhere := trace("b", "10.0.0.1=1 192.0.2.1=2 203.0.113.5=9")
	elsewhere.Network = "branch"
	balanced := trace("b", "10.0.0.1=1 192.0.2.1=2 203.0.113.5=9")
	balanced.Hops[0].Replies = append(balanced.Hops[0].Replies, measure.Reply{Addr: netip.MustParseAddr("10.0.0.2")})
	for name, c := range map[string]struct {
		b    measure.Trace
		same bool
	}{
		"the same next hop":  {trace("b", "10.0.0.1=1 192.0.2.1=2 203.0.113.5=9"), true},
		"another next hop":   {trace("b", "10.0.0.1=1 192.0.2.9=2 203.0.113.5=9"), false},
		"a silent next hop":  {trace("b", "10.0.0.1=1 * 192.0.2.1=2 203.0.113.5=9"), false},
		"a second first hop": {balanced, true},
		"another network":    {elsewhere, false},
	} {
		f := evidencetest.Fleet(t, a, c.b)
		first := func(h int) evidence.RouterID { return f.Routers.Find(f.Hosts[h].Observations[0].Hops[0].At) }
		if same := first(0) == first(1); same != c.same {
			t.Errorf("with %s, 10.0.0.1 is one router: %v", name, same)
		}
	}
}

func TestAResolverReadsWhatTheLogGainsOnUpdate(t *testing.T) {
	r := evidence.Resolve(evidencetest.Log(t, evidencetest.Hosts(2)), evidence.Config{})
	if err := cmp.Or(r.Add(ping("h0000", "h0001", 5)), r.Add(ping("late", "h0001", 5))); err != nil || r.Measurements != 0 {
		t.Fatalf("before the update: %d measurements, error %v", r.Measurements, err)
	}
	r.Update()
	if o := r.Hosts[0].Observations; len(o) != 1 || o[0].Peer != 1 || o[0].RTT != 5 || r.Find("late") != index.None {
		t.Errorf("got %+v, and the late host as %d", o, r.Find("late"))
	}
}

func TestRTTsAreUsefulIfTheyGrowAlongPaths(t *testing.T) {
	for _, c := range []struct {
		first, last float64
		flat        int // further paths, with no RTTs
		want        bool
	}{
		{1, 1.21, 0, true}, {1, 1.19, 0, false},
		{0.02, 0.135, 0, true}, {0.02, 0.125, 0, false},
		{1, 9, 3, true}, {1, 9, 4, false},
	} {
		traces := []measure.Measurement{trace("a", fmt.Sprintf("192.0.2.1=%v 192.0.2.2=%v 203.0.113.5=%[2]v", c.first, c.last))}
		for i := range c.flat {
			traces = append(traces, trace(fmt.Sprint("h", i), "192.0.2.1 192.0.2.2 203.0.113.5"))
		}
		f := evidencetest.Fleet(t, traces...)
		if got := f.HasUsefulRTTs(); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
		if inHops, inMS := f.InHops().Hosts[0].Observations[0], f.Hosts[0].Observations[0]; inHops.RTT != 3 || inMS.RTT != evidence.Millis(c.last) {
			t.Errorf("the target is %v hops and %v ms away", inHops.RTT, inMS.RTT)
		}
	}
}

var today = time.Date(2026, time.January, 2, 0, 0, 0, 0, time.UTC)

// ageing returns a fleet whose first host has traced one target for each path, yesterday and today.
func ageing(t *testing.T, before, after []string) *evidence.Fleet {
	t.Helper()
	var traces []measure.Measurement
	for day, paths := range [][]string{before, after} {
		for i, path := range paths {
			m := trace("h0000", strings.Replace(path, "target", fmt.Sprint("203.0.113.", i+1), 1))
			m.Time = today.AddDate(0, 0, day-1)
			traces = append(traces, m)
		}
	}
	return evidence.Resolve(evidencetest.Log(t, evidencetest.Hosts(1), traces...), evidence.Config{StaleBefore: today}).Fleet
}

func TestAHostHasMovedWhenItsRepeatsSaySo(t *testing.T) {
	const usual = "192.0.2.1=1 192.0.2.2=1 192.0.2.3=1 192.0.2.4=1 192.0.2.5=1 target=10"
	for _, c := range []struct {
		from, to           string
		unchanged, changed int
		want               bool
	}{
		{"=10", "=21.5", 0, 2, true}, {"=10", "=20.9", 0, 2, false},
		{"=10", "=50", 0, 1, false}, {"=10", "=50", 4, 2, true}, {"=10", "=50", 5, 2, false},
		{".2.4", ".2.99", 0, 2, true}, {".2.5", ".2.99", 0, 2, false},
	} {
		after := append(slices.Repeat([]string{usual}, c.unchanged), slices.Repeat([]string{strings.Replace(usual, c.from, c.to, 1)}, c.changed)...)
		// One more is never repeated, and serves as evidence unless the host has moved.
		f := ageing(t, slices.Repeat([]string{usual}, len(after)+1), after)
		if kept := len(f.Hosts[0].Observations) > len(after); f.HasMoved(0) != c.want || kept == c.want || f.IsNew(0) {
			t.Errorf("%+v: moved %v, new %v, the old trace kept %v", c, f.HasMoved(0), f.IsNew(0), kept)
		}
	}
}

func TestStaleMeasurementsAreBounded(t *testing.T) {
	host := &ageing(t, slices.Repeat([]string{"target=5"}, 200), nil).Hosts[0]
	if _, spent := host.Spent(); len(host.Observations) != 68 || spent != 0 {
		t.Errorf("%d are kept and %d count against the budget, want 68 and 0", len(host.Observations), spent)
	}
}
