package fleet_test

import (
	"errors"
	"net/netip"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/measure"
)

func seconds(n int) time.Time { return noon.Add(time.Duration(n) * time.Second) }

func at(addr string, firstHops ...string) fleet.Presence {
	var hops []netip.Addr
	for _, hop := range firstHops {
		hops = append(hops, netip.MustParseAddr(hop))
	}
	return fleet.Presence{Location: fleet.Location{Addr: netip.MustParseAddr(addr)}, Vouched: true, FirstHops: fleet.FirstHopsOf(hops)}
}

func checkIn(t *testing.T, store *fleet.Store, from fleet.Presence, now time.Time) (changed bool) {
	t.Helper()
	changed, err := store.CheckIn(t.Context(), "a", from, now)
	check(t, err)
	return changed
}

// measured enrols "a" and "b" at noon. Of the four measurements that they make, one
// has nothing to do with "a". Each then owes a ping of the other.
func measured(t *testing.T, store *fleet.Store, a fleet.Presence) {
	t.Helper()
	b := at("10.0.9.9")
	enrol(t, store, "a", a, "token", noon)
	enrol(t, store, "b", b, "b's token", noon)
	answer(t, store, traceFrom("a"), noon)
	toA := traceFrom("b")
	toA.Target = a.Addr
	upload(t, store, noon, traceFrom("b"), toA, measure.Ping{Origin: toA.Origin, Target: a.Addr, TargetHost: "a"})
	runOnce(t, store, tree.Tree{}, []measure.Probe{
		{Kind: measure.ProbePing, Source: "a", Target: b.Addr, TargetHost: "b"},
		{Kind: measure.ProbePing, Source: "b", Target: a.Addr, TargetHost: "a"},
	}, noon)
}

func wantClustered(t *testing.T, store *fleet.Store, now time.Time, want int) {
	t.Helper()
	if _, seen := begin(t, store, now); len(seen.measurements) != want {
		t.Errorf("after %v a run is given %d measurements, want %d: %+v", now.Sub(noon), len(seen.measurements), want, seen.measurements)
	}
}

func TestAHostThatMovesIsMeasuredAfresh(t *testing.T) {
	for name, move := range map[string]func(*testing.T, *fleet.Store){
		"address":   func(t *testing.T, s *fleet.Store) { checkIn(t, s, at("10.0.1.1", "10.0.0.254"), seconds(1)) },
		"first hop": func(t *testing.T, s *fleet.Store) { checkIn(t, s, at("10.0.0.1", "10.0.0.253"), seconds(1)) },
		"enrolment": func(t *testing.T, s *fleet.Store) { enrol(t, s, "a", at("10.0.1.1"), "another", seconds(1)) },
		"audit": func(t *testing.T, s *fleet.Store) {
			check(t, s.Remeasure(t.Context(), []string{"a", "unknown"}, seconds(1)))
		},
	} {
		t.Run(name, func(t *testing.T) {
			onBoth(t, func(t *testing.T, store *fleet.Store) {
				measured(t, store, at("10.0.0.1", "10.0.0.254"))
				wantClustered(t, store, noon, 4)
				move(t, store)
				wantClustered(t, store, seconds(1), 1)
				if p := progress(t, store, seconds(1)); p.FirstChange.IsZero() || !p.LastDeadline.IsZero() {
					t.Errorf("a run should be due, and no probe left: %+v", p)
				}
				if kept, err := store.MeasurementsFrom(t.Context(), "a", 10); err != nil || len(kept) != 1 {
					t.Errorf("the old trace should stay stored: %v, %v", kept, err)
				}
				fresh := traceFrom("a")
				fresh.Time = seconds(2)
				answer(t, store, fresh, seconds(2))
				wantClustered(t, store, seconds(2), 2)
			})
		})
	}
}

func TestALostUplinkOrAnotherPublicAddressIsNoMove(t *testing.T) {
	onBoth(t, func(t *testing.T, store *fleet.Store) {
		measured(t, store, at("10.0.0.1"))
		translated := at("10.0.0.1", "10.0.0.254")
		translated.PublicAddr = landmark
		for i, from := range []fleet.Presence{at("10.0.0.1", "10.0.0.254", "10.0.0.253"), at("10.0.0.1", "10.0.0.254"), at("10.0.0.1"), translated} {
			checkIn(t, store, from, seconds(i+1))
		}
		wantClustered(t, store, seconds(5), 4)
	})
}

func TestASilentHostKeepsItsMeasurementsWhenItIsFoundMisplaced(t *testing.T) {
	onBoth(t, func(t *testing.T, store *fleet.Store) {
		measured(t, store, at("10.0.0.1"))
		check(t, store.Remeasure(t.Context(), []string{"a"}, noon.Add(fleet.AgentTimeout)))
		wantClustered(t, store, noon.Add(fleet.AgentTimeout), 4)
	})
}

func wantRefused(t *testing.T, store *fleet.Store, clone, original fleet.Presence, now time.Time) {
	t.Helper()
	changed, err := store.CheckIn(t.Context(), "a", clone, now)
	if refusal, ok := errors.AsType[*fleet.CloneError](err); !ok || changed || refusal.Original != original.Addr {
		t.Fatalf("after %v the clone at %v got %v, %v", now.Sub(noon), clone.Addr, changed, err)
	}
}

func TestACloneMovesItsHostOnceAndThatIsUndone(t *testing.T) {
	onBoth(t, func(t *testing.T, store *fleet.Store) {
		original, clone := at("10.0.0.1"), at("10.0.1.1")
		measured(t, store, original)
		clonesTrace := func(now time.Time) {
			trace := traceFrom("a")
			trace.SourceAddr, trace.Time = clone.Addr, now
			answer(t, store, trace, now)
		}
		checkIn(t, store, clone, seconds(1))
		clonesTrace(seconds(2))
		checkIn(t, store, original, seconds(3))
		clonesTrace(seconds(4))

		for n := 5; n < 200; n += 25 {
			wantRefused(t, store, clone, original, seconds(n))
			wantRefused(t, store, at(netip.AddrFrom4([4]byte{10, 0, 2, byte(n)}).String()), original, seconds(n))
			if checkIn(t, store, original, seconds(n+1)) {
				t.Errorf("the original's call after %d s is a change", n+1)
			}
		}
		wantClustered(t, store, seconds(200), 4)
		if host, err := store.Host(t.Context(), "a"); err != nil || host.Addr != original.Addr || !host.HasClone(seconds(200)) {
			t.Errorf("got %+v, %v", host, err)
		}

		// With the original gone, the clone is the host.
		checkIn(t, store, clone, seconds(300))
		wantClustered(t, store, seconds(300), 1)
	})
}

func TestTheOriginalKeepsItsHostThroughARestartAndAnOutage(t *testing.T) {
	onBoth(t, func(t *testing.T, store *fleet.Store) {
		original, clone := at("10.0.0.1"), at("10.0.1.1")
		measured(t, store, original)
		for _, start := range []int{1, 1000} {
			checkIn(t, store, clone, seconds(start))
			checkIn(t, store, original, seconds(start+1))
			wantRefused(t, store, clone, original, seconds(start+2))
			original.Instance += "restarted"
			for n := start + 3; n < start+100; n += 20 {
				checkIn(t, store, original, seconds(n))
				wantRefused(t, store, clone, original, seconds(n+1))
			}
			wantClustered(t, store, seconds(start+100), 4)
		}
	})
}

func TestACloneAtTheSameAddressIsToldByItsInstance(t *testing.T) {
	onBoth(t, func(t *testing.T, store *fleet.Store) {
		original, clone := at("10.0.0.1"), at("10.0.0.1")
		original.Instance, clone.Instance = "one", "two"
		measured(t, store, original)
		checkIn(t, store, clone, seconds(1))
		checkIn(t, store, original, seconds(2))
		wantRefused(t, store, clone, original, seconds(3))
	})
}
