package ring_test

import (
	"cmp"
	"fmt"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/conformance"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/ring"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/sim"
)

const hosts = 48

// nested keeps a ring for each tier, with no fingers: the successor lists alone
// must hold it together.
var nested = overlay.Design{Name: "nested", Shape: overlay.Tiered, New: func(n *overlay.Node) overlay.Protocol {
	return ring.New(n, n.Tiers(), func(_ *ring.Ring, _ int, link func(overlay.Peer)) { link(overlay.Peer{}) })
}}

var clusters = []overlay.Cluster{overlay.Root, 1, 2, 3}

func newSim(seed uint64) *sim.Sim {
	tiers := make([][]overlay.Tier, hosts)
	for host := range tiers {
		tiers[host] = []overlay.Tier{{}, {Cluster: clusters[1+host%3]}}
	}
	return sim.New(sim.Config{
		Design: nested, Hosts: hosts, Tiers: tiers, Seed: seed,
		RTT: func(a, b int) float64 { return float64(1 + (a*b)%60) },
	})
}

// circle returns the live hosts of a cluster in the order of their IDs.
func circle(s *sim.Sim, cluster overlay.Cluster) []int {
	members := slices.DeleteFunc(s.Live(), func(host int) bool { return !s.Node(host).In(cluster) })
	slices.SortFunc(members, func(a, b int) int { return cmp.Compare(s.Node(a).Self().ID, s.Node(b).Self().ID) })
	return members
}

// flaw compares each node's successors and arc with the true order.
func flaw(s *sim.Sim) error {
	for _, cluster := range clusters {
		members := circle(s, cluster)
		peer := func(i int) overlay.Peer { return s.Node(members[(i+len(members))%len(members)]).Self() }
		for i, host := range members {
			var want []overlay.Peer
			for ahead := range min(ring.Successors, len(members)-1) {
				want = append(want, peer(i+1+ahead))
			}
			n := s.Node(host)
			if got := n.Protocol().Heirs(cluster, 0); !slices.Equal(got, want) {
				return fmt.Errorf("in cluster %d, host %d has the successors %v, want %v", cluster, host, got, want)
			}
			if before := peer(i - 1); !n.Owns(cluster, before.ID+1) || n.Owns(cluster, before.ID) != (len(members) == 1) {
				return fmt.Errorf("in cluster %d, the arc of host %d does not start after %v", cluster, host, before)
			}
		}
	}
	return nil
}

func mend(t *rapid.T, s *sim.Sim) {
	if !s.RunUntil(time.Minute, func() bool { return flaw(s) == nil }) {
		t.Fatal(flaw(s))
	}
}

func TestAfterAnyChurnThatTheListsCanBearAllAgreeOnEachOwner(t *testing.T) {
	conformance.Seeded(t, 25, func(t *rapid.T) {
		s := newSim(rapid.Uint64().Draw(t, "seed"))
		s.Start(0)
		for range rapid.IntRange(1, 4).Draw(t, "bursts") {
			burst(t, s)
			mend(t, s)
		}
		for _, cluster := range clusters {
			everyLookupEndsAtTheSuccessor(t, s, cluster, overlay.ID(rapid.Uint64().Draw(t, "key")))
		}
	})
}

// burst starts hosts, and meanwhile kills a run of neighbours that leaves the
// last entry of a successor list alive.
func burst(t *rapid.T, s *sim.Sim) {
	victims := circle(s, rapid.SampledFrom(clusters).Draw(t, "cluster"))
	if len(victims) > 0 {
		first := rapid.IntRange(0, len(victims)-1).Draw(t, "first victim")
		victims = slices.Concat(victims[first:], victims[:first])[:min(len(victims)-1, ring.Successors-1)]
	}
	for range rapid.IntRange(10, 60).Draw(t, "changes") {
		switch host := s.Rand().IntN(hosts); {
		case s.Member(host) == nil:
			s.Start(host)
		case len(victims) > 0:
			s.Kill(victims[0])
			victims = victims[1:]
		}
		s.Run(time.Duration(rapid.IntRange(0, 200).Draw(t, "pause_ms")) * time.Millisecond)
	}
}

func everyLookupEndsAtTheSuccessor(t *rapid.T, s *sim.Sim, cluster overlay.Cluster, key overlay.ID) {
	members := circle(s, cluster)
	var lookups []sim.Lookup
	for _, host := range members {
		lookups = append(lookups, sim.Lookup{From: host, In: cluster, Key: key})
	}
	owner := max(0, slices.IndexFunc(members, func(host int) bool { return s.Node(host).Self().ID >= key }))
	for i, path := range s.LookUp(lookups) {
		if path == nil || s.Host(path.Owner()) != members[owner] {
			t.Fatalf("%+v took the path %v, but the owner is host %d", lookups[i], path, members[owner])
		}
	}
}

func TestRingsMergeAfterAnyPartitionOrLoss(t *testing.T) {
	conformance.Seeded(t, 6, func(t *rapid.T) {
		s := newSim(rapid.Uint64().Draw(t, "seed"))
		for host := range hosts {
			s.Start(host)
		}
		mend(t, s)
		sides := rapid.SliceOfN(rapid.Bool(), hosts, hosts).Draw(t, "sides")
		s.Partition(func(host int) bool { return sides[host] })
		s.Loss = rapid.Float64Range(0, 0.3).Draw(t, "loss")
		s.Run(time.Duration(rapid.IntRange(1, 30).Draw(t, "seconds")) * time.Second)
		s.Partition(nil)
		s.Loss = 0
		mend(t, s)
	})
}

func TestANodeWhoseContactsAreAllDeadFoundsARing(t *testing.T) {
	s := newSim(1)
	s.Start(0)
	s.Start(1)
	s.Kill(0)
	if s.Run(time.Second); s.Ready() {
		t.Fatal("it did not wait for its contact")
	}
	if !s.RunUntil(5*time.Second, s.Ready) {
		t.Fatal("it is still waiting")
	}
}
