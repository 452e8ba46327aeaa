package can_test

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/can"
	"github.com/tracecluster/tracecluster/overlay/internal/conformance"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/zone"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/sim"
)

func TestConformance(t *testing.T) {
	for _, settings := range []can.Settings{{}, {Dimensions: 2, WeighRTT: true}, {Dimensions: 1}} {
		design := can.Design(settings)
		t.Run(design.Name, func(t *testing.T) {
			t.Parallel()
			conformance.Run(t, design)
		})
	}
}

func newSim(settings can.Settings, hosts int, seed uint64) *sim.Sim {
	return sim.New(sim.Config{
		Design: can.Design(settings), Hosts: hosts, Seed: seed,
		RTT: func(a, b int) float64 { return float64(2 + (a^b)%4*30) },
	})
}

// A nodeState is what a node has and knows at one moment.
type nodeState struct {
	zone.Claim
	torus      zone.Torus
	neighbours []zone.Claim
}

func stateOf(n *overlay.Node) nodeState {
	torus, own, neighbours := n.Protocol().(zone.Holder).Zones()
	return nodeState{zone.Claim{Peer: n.Self(), Zones: own}, torus, neighbours}
}

// tilingErrorIn checks that the zones tile the torus, and that each node knows just the
// nodes that touch it.
func tilingErrorIn(all []nodeState) error {
	var volume float64
	for _, h := range all {
		if volume += h.Zones.Volume(); len(h.Zones) == 0 {
			return fmt.Errorf("%v has no zone", h.Peer)
		}
		touching := 0
		for _, other := range all {
			if other.Peer == h.Peer || !h.torus.Touches(h.Zones, other.Zones...) {
				continue
			}
			touching++
			known := slices.ContainsFunc(h.neighbours, func(c zone.Claim) bool { return c.Peer == other.Peer && slices.Equal(c.Zones, other.Zones) })
			if !known || slices.ContainsFunc(other.Zones, h.Zones.Overlaps) {
				return fmt.Errorf("%v touches %v, and knows %v", h.Claim, other.Claim, h.neighbours)
			}
		}
		if touching != len(h.neighbours) {
			return fmt.Errorf("%v touches %d nodes, but knows %v", h.Claim, touching, h.neighbours)
		}
	}
	if volume != 1 {
		return fmt.Errorf("the zones cover %v of the torus", volume)
	}
	return nil
}

func tilingError(s *sim.Sim) error {
	var all []nodeState
	for _, host := range s.Live() {
		all = append(all, stateOf(s.Node(host)))
	}
	return tilingErrorIn(all)
}

// mend runs until the torus is tiled.
func mend(t interface{ Fatal(...any) }, s *sim.Sim) {
	start := s.Now()
	for err := tilingError(s); err != nil; err = tilingError(s) {
		if s.Now()-start > 2*time.Minute {
			t.Fatal(err)
		}
		s.Run(s.Timing().Period)
	}
}

func grown(t *testing.T, settings can.Settings, hosts int) *sim.Sim {
	t.Helper()
	s := newSim(settings, hosts, 1)
	if err := s.Grow(t.Context()); err != nil {
		t.Fatal(err)
	}
	mend(t, s)
	s.Run(2 * s.Timing().Period)
	return s
}

func TestTheTorusIsTiledAgainAfterPartitionsAndFailures(t *testing.T) {
	const hosts = 40
	conformance.Seeded(t, 8, func(t *rapid.T) {
		dimensions := rapid.SampledFrom([]int{2, 4, 1, 3, 7, 64}).Draw(t, "dimensions")
		s := newSim(can.Settings{Dimensions: dimensions}, hosts, rapid.Uint64().Draw(t, "seed"))
		for host := range hosts {
			s.Start(host)
		}
		mend(t, s)

		cut := rapid.IntRange(1, hosts/2).Draw(t, "cut")
		s.Partition(func(host int) bool { return host < cut })
		s.Run(time.Duration(rapid.IntRange(1, 20).Draw(t, "apart_s")) * time.Second)
		s.Partition(nil)
		mend(t, s)

		s.Loss = 0.1
		for _, host := range s.Rand().Perm(hosts)[:hosts/2] {
			s.Kill(host)
		}
		s.Run(5 * time.Second)
		s.Loss = 0
		mend(t, s)
	})
}

func TestTheFirstSuccessorTakesAZoneOver(t *testing.T) {
	s := grown(t, can.Settings{}, 32)
	for host := range 12 {
		own := stateOf(s.Node(host)).Zones
		successor := s.Host(s.Node(host).Protocol().Heirs(overlay.Root, own[0].First)[0])
		depart, limit := s.Leave, s.Timing().Period
		if host%2 == 0 {
			depart, limit = s.Kill, 3*s.Timing().Period+2*s.Timing().Timeout
		}
		depart(host)
		if !s.RunUntil(limit, func() bool { return s.Node(successor).Owns(overlay.Root, own[0].First) }) {
			t.Errorf("after %v, host %d has not taken over from host %d", limit, successor, host)
		}
		mend(t, s)
		s.Run(4 * s.Timing().Period)
	}
}

func TestANodeThatIsSilentForAMomentKeepsItsZone(t *testing.T) {
	s := grown(t, can.Settings{}, 16)
	before := stateOf(s.Node(5)).Zones
	s.Partition(func(host int) bool { return host == 5 })
	s.Run(s.Timing().Timeout)
	s.Partition(nil)
	s.Run(10 * s.Timing().Timeout)
	if after := stateOf(s.Node(5)).Zones; !slices.Equal(before, after) || tilingError(s) != nil {
		t.Errorf("it had %v, and has %v (%v)", before, after, tilingError(s))
	}
}

// costs returns the means for some look-ups.
func costs(t *testing.T, s *sim.Sim) (hops float64, latency time.Duration) {
	t.Helper()
	lookups, hosts := make([]sim.Lookup, 500), s.Live()
	for i := range lookups {
		lookups[i] = sim.Lookup{From: hosts[i%len(hosts)], Key: overlay.Hash(fmt.Sprint(i))}
	}
	for i, path := range s.LookUp(lookups) {
		if path == nil {
			t.Fatalf("the look-up %v failed", lookups[i])
		}
		hops += float64(path.Hops()) / float64(len(lookups))
		latency += s.Latency(path) / time.Duration(len(lookups))
	}
	return hops, latency
}

func TestPathsAreAsLongAsOnARegularGrid(t *testing.T) {
	const nodes = 256
	for _, d := range []float64{2, 4} {
		want := d / 4 * math.Pow(nodes, 1/d)
		if hops, _ := costs(t, grown(t, can.Settings{Dimensions: int(d)}, nodes)); hops < 0.75*want || hops > 1.1*want {
			t.Errorf("%v dimensions: %.2f hops, and a grid has %.2f", d, hops, want)
		}
	}
}

func TestWeighingByRTTSavesTime(t *testing.T) {
	_, greedy := costs(t, grown(t, can.Settings{}, 128))
	_, weighted := costs(t, grown(t, can.Settings{WeighRTT: true}, 128))
	if weighted > greedy*9/10 {
		t.Errorf("a look-up takes %v, and a greedy one %v", weighted, greedy)
	}
}

func TestNodesThatAnswerTooLateKeepTheirZones(t *testing.T) {
	rtt := 10.0
	s := sim.New(sim.Config{Design: can.Design(can.Settings{}), Hosts: 16, Seed: 1, RTT: func(int, int) float64 { return rtt }})
	if err := s.Grow(t.Context()); err != nil {
		t.Fatal(err)
	}
	mend(t, s)
	rtt = 1500
	s.Observe = func(from, _ int, _ *overlay.Envelope) {
		if zones := stateOf(s.Node(from)).Zones; len(zones) != 1 || s.Node(from).SettledFor() == 0 {
			t.Fatalf("host %d has come to hold %v", from, zones)
		}
	}
	s.Run(20 * time.Second)
}

func TestNodesThatStartTogetherShareTheTorusEvenly(t *testing.T) {
	const hosts = 64
	s := newSim(can.Settings{}, hosts, 1)
	for host := range hosts {
		s.Start(host)
	}
	mend(t, s)
	for host := range hosts {
		if share := hosts * stateOf(s.Node(host)).Zones.Volume(); share < 1.0/16 || share > 8 {
			t.Errorf("host %d has %v times its share", host, share)
		}
	}
}

func TestSpareZonesAreReassignedUntilEachNodeHasOne(t *testing.T) {
	s := grown(t, can.Settings{Dimensions: 2}, 48)
	for host := range 16 {
		s.Leave(host)
		mend(t, s)
	}
	fragmented := func() bool {
		return slices.ContainsFunc(s.Live(), func(host int) bool { return len(stateOf(s.Node(host)).Zones) > 1 })
	}
	if s.Run(10 * time.Second); !fragmented() {
		t.Fatal("no node has a spare zone, which shows nothing")
	}
	if !s.RunUntil(10*time.Minute, func() bool { return !fragmented() }) {
		t.Error("some node still has several zones")
	}
	mend(t, s)
}
