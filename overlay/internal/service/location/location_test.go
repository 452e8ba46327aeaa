package location_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/can"
	"github.com/tracecluster/tracecluster/overlay/chord"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/member"
	"github.com/tracecluster/tracecluster/overlay/internal/service/location"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/sim"
	"github.com/tracecluster/tracecluster/overlay/whirl"
)

// The hosts stand in a row. Each six make a leaf, and each two leaves a region.
const hosts, perLeaf = 24, 6

func tiersOf(host int) []overlay.Tier {
	leaf := host / perLeaf
	return []overlay.Tier{{}, {Cluster: overlay.Cluster(1 + leaf/2), Index: leaf / 2}, {Cluster: overlay.Cluster(10 + leaf), Index: leaf % 2}}
}

type fleet struct {
	*sim.Sim
	t        *testing.T
	services [hosts]*location.Service
	got      []int // the hosts that were delivered a message
}

// newFleet returns an overlay whose maintenance has some period.
func newFleet(t *testing.T, design overlay.Design, period time.Duration) *fleet {
	t.Helper()
	f := &fleet{t: t}
	var tiers [][]overlay.Tier
	for host := range hosts {
		tiers = append(tiers, tiersOf(host))
	}
	f.Sim = sim.New(sim.Config{
		Design: design, Hosts: hosts, Tiers: tiers, Seed: 1, Timing: overlay.Timing{Period: period},
		RTT: func(a, b int) float64 { return float64(max(a-b, b-a)) },
		Services: func(host int) []member.Service {
			f.services[host] = location.New(func(overlay.Peer, string, []byte) { f.got = append(f.got, host) })
			return []member.Service{f.services[host]}
		},
	})
	if err := f.Grow(t.Context()); err != nil {
		t.Fatal(err)
	}
	f.Run(10 * period)
	return f
}

// await returns what start's work ends with.
func (f *fleet) await(start func(done func(error))) error {
	err, over := errors.New("the request never ended"), false
	start(func(result error) { err, over = result, true })
	for end := f.Now() + time.Minute; !over && f.Now() < end; {
		f.Run(time.Millisecond)
	}
	return err
}

func (f *fleet) publish(object string, hosts ...int) {
	f.t.Helper()
	for _, host := range hosts {
		if err := f.await(func(done func(error)) { f.services[host].Publish(object, done) }); err != nil {
			f.t.Fatal(err)
		}
	}
}

// expect sends to as many copies as are wanted, which must be the ones that get
// the message. With none, the object must not be found.
func (f *fleet) expect(from int, object string, want ...int) {
	f.t.Helper()
	f.got = nil
	var confirmed []int
	err := f.await(func(done func(error)) {
		f.services[from].Send(object, nil, max(1, len(want)), func(copies []overlay.Peer, err error) {
			for _, peer := range copies {
				confirmed = append(confirmed, f.Host(peer))
			}
			done(err)
		})
	})
	if !slices.Equal(f.got, want) || !slices.Equal(confirmed, want) || errors.Is(err, location.ErrNotFound) != (len(want) == 0) {
		f.t.Errorf("from host %d, %q: %v got it and %v confirmed (%v); want %v", from, object, f.got, confirmed, err, want)
	}
}

func (f *fleet) pointers() (total int) {
	for _, host := range f.Live() {
		total += f.services[host].Pointers()
	}
	return total
}

func onEachOverlay(t *testing.T, test func(*fleet)) {
	t.Helper()
	for _, design := range []overlay.Design{whirl.Design(), chord.Design(), can.Design(can.Settings{})} {
		t.Run(design.Name, func(t *testing.T) { test(newFleet(t, design, 500*time.Millisecond)) })
	}
}

func TestAMessageGoesToTheNearestCopies(t *testing.T) {
	onEachOverlay(t, func(f *fleet) {
		f.publish("film", 23, 9, 2, 4, 14)
		f.expect(0, "film", 2)
		f.expect(5, "film", 4)
		f.expect(9, "film", 9)
		f.expect(0, "film", 2, 4, 9, 14)
		f.expect(0, "book")

		f.services[2].Unpublish("film")
		f.expect(0, "film", 4)
		f.Kill(4)
		f.expect(0, "film", 9)
	})
}

func TestACopyInTheCallersClusterIsFoundWithoutLeavingIt(t *testing.T) {
	// Maintenance is so rare that every message seen belongs to a search.
	f := newFleet(t, whirl.Design(), 1000*time.Hour)
	for i := range 8 {
		f.publish(fmt.Sprint("in the leaf ", i), 3, 8, 20)
		f.publish(fmt.Sprint("in the region ", i), 8, 20)
	}
	farthest := 0
	f.Observe = func(from, to int, _ *overlay.Envelope) { farthest = max(farthest, from, to) }
	for _, c := range []struct {
		object       string
		copy, within int
	}{{"in the leaf ", 3, perLeaf}, {"in the region ", 8, 2 * perLeaf}} {
		for i := range 8 {
			f.expect(i%perLeaf, fmt.Sprint(c.object, i), c.copy)
		}
		if farthest >= c.within || farthest < c.copy {
			t.Errorf("the search for a copy %sgot as far as host %d", c.object, farthest)
		}
	}
}

func TestObjectsAreFoundWhileEveryOtherNodeIsReplaced(t *testing.T) {
	onEachOverlay(t, func(f *fleet) {
		f.publish("film", 1)
		f.publish("book", 1)
		for host := 2; host < hosts; host++ {
			if host%2 == 0 {
				f.Kill(host)
			} else {
				f.Leave(host)
			}
			f.Start(host)
			f.expect(0, "film", 1)
			f.expect(host, "book", 1)
		}
	})
}

func TestPointersLastJustAsLongAsTheirPublisher(t *testing.T) {
	f := newFleet(t, whirl.Design(), 500*time.Millisecond)
	f.publish("film", 1, 20)
	for _, phase := range []struct {
		change   func()
		wait     time.Duration
		pointers int
	}{
		{func() {}, 25 * time.Second, 6},
		{func() { f.services[1].Unpublish("film") }, time.Second, 3},
		{func() { f.Kill(20) }, 20 * time.Second, 0},
	} {
		phase.change()
		if f.Run(phase.wait); f.pointers() != phase.pointers {
			t.Errorf("there are %d pointers, not %d", f.pointers(), phase.pointers)
		}
	}
	f.expect(0, "film")
}

func TestAPublisherThatChangesClusterTakesItsObjectsAlong(t *testing.T) {
	f := newFleet(t, whirl.Design(), 500*time.Millisecond)
	f.publish("film", 1)
	f.Move(1, tiersOf(20))
	f.Run(20 * f.Timing().Period)
	f.expect(20, "film", 1)
	f.expect(0, "film", 1)
}

func TestALiveCopyIsFoundAmongManyDeadOnes(t *testing.T) {
	f := newFleet(t, chord.Design(), 500*time.Millisecond)
	f.publish("film", 23)
	for host := 1; host <= location.MaxCopies+2; host++ {
		f.publish("film", host)
	}
	for host := 1; host <= location.MaxCopies+2; host++ {
		f.Kill(host)
	}
	f.expect(0, "film", 23)
}
