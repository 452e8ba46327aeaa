package conformance

import (
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/member"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/sim"
)

// hosts is the size of every testbed.
const hosts = 16

// tiersOf puts hosts in a tree of uneven depth: the root, cluster 1 with the
// leaves 11, 12 and 13, and the leaf 2.
func tiersOf(host int) []overlay.Tier {
	root, leaf := overlay.Tier{Cluster: overlay.Root}, host%4
	if leaf == 3 {
		return []overlay.Tier{root, {Cluster: 2, Index: 1}}
	}
	return []overlay.Tier{root, {Cluster: 1}, {Cluster: overlay.Cluster(11 + leaf), Index: leaf}}
}

// A testbed is a world for members to run in.
type testbed interface {
	start(host int, tiers []overlay.Tier)
	kill(host int)
	leave(host int)
	// do calls f between the events of a host's member.
	do(host int, f func(*member.Member))
	// wait lets time pass until done is true, and reports whether it came to be.
	wait(limit time.Duration, done func() bool) bool
}

// simulation is a testbed in the simulator.
type simulation struct{ *sim.Sim }

func simulated(t reporter, design overlay.Design, seed uint64, encode bool) *fleet {
	s := sim.New(sim.Config{
		Design: design, Hosts: hosts, Seed: seed, Encode: encode, Store: sim.InMemory,
		RTT: func(a, b int) float64 { return float64(2 + (a^b)%4*20 + (a+b)%5) },
	})
	return newFleet(t, design, simulation{s}, mendPeriods, s.Timing().Period)
}

func (s simulation) start(host int, tiers []overlay.Tier) {
	s.Move(host, tiers)
	s.Start(host)
}

func (s simulation) kill(host int)                       { s.Kill(host) }
func (s simulation) leave(host int)                      { s.Leave(host) }
func (s simulation) do(host int, f func(*member.Member)) { f(s.Member(host)) }

func (s simulation) wait(limit time.Duration, done func() bool) bool { return s.RunUntil(limit, done) }
