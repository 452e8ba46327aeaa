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

func TestAFleetHasRTTsUnlessHardlyAnyHostHas(t *testing.T) {
	measurements := []measure.Measurement{evidencetest.Ping("timed", "h0", 3)}
	for untimed, want := range []bool{true, true, true, true, false} {
		measurements = append(measurements, evidencetest.Trace(fmt.Sprint("h", untimed), "192.0.2.1 203.0.113.9"))
		if got := evidencetest.Fleet(t, measurements...).HasRTTs(); got != want {
			t.Errorf("with %d hosts without RTTs beside one with: got %v", untimed+1, got)
		}
	}
}

func TestAFalselyLowHopCapsNoOther(t *testing.T) {
	for dip, want := range map[string]evidence.Millis{"2": 20, "9": 9} {
		f := evidencetest.Fleet(t, evidencetest.Trace("a", "192.0.2.1=20 192.0.2.2=21 192.0.2.3="+dip+" 203.0.113.9=30"))
		if got := f.Hosts[0].Observations[0].Hops[0].RTT; got != want {
			t.Errorf("before a hop at %s ms, the first is at %v, want %v", dip, got, want)
		}
	}
}

func TestTheLengthOfAPathComesFromItsRepliesOrItsSilence(t *testing.T) {
	gaveUp := evidencetest.Trace("a", "* * * * *")
	gaveUp.Target, gaveUp.TargetRTT = netip.MustParseAddr("203.0.113.9"), measure.Millis(1)
	withTTL := func(ttl int) measure.Ping {
		p := evidencetest.Ping("a", "b", 1)
		p.ReplyTTL = ttl
		return p
	}
	for want, m := range map[uint8]measure.Measurement{0: withTTL(0), 1: withTTL(64), 4: withTTL(125), 3: withTTL(253), 6: gaveUp} {
		if got := evidencetest.Fleet(t, m).Hosts[0].Observations[0].TargetTTL; got != want {
			t.Errorf("%+v is %d hops long, want %d", m, got, want)
		}
	}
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
