package clustering_test

import (
	"fmt"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/measure"
)

// tracedByAll returns the hosts that most of the fleet was asked to trace.
func tracedByAll(s *service, probes []measure.Probe) (hosts []int) {
	tracers := map[netip.Addr]int{}
	for _, p := range probes {
		if p.Kind == measure.ProbeTrace {
			tracers[p.Target]++
		}
	}
	for i, host := range s.Hosts {
		if 2*tracers[host.Addr] > len(s.Hosts) {
			hosts = append(hosts, i)
		}
	}
	return hosts
}

func TestLandmarksStayUntilTheyDie(t *testing.T) {
	s := newService(t, newFleet(t, twelveStubs, 100, awkward(1)).Network, 20, clustering.Options{})
	landmarks := tracedByAll(s, probesOf(s.Measurements))
	s.Join(80)
	if now := tracedByAll(s, s.settle()); len(now) != 4 || !slices.Equal(now, landmarks) {
		t.Fatalf("the landmarks went from %v to %v as the fleet grew", landmarks, now)
	}
	s.NextDay()
	if now := tracedByAll(s, s.settle()); !slices.Equal(now, landmarks) {
		t.Fatalf("the landmarks went from %v to %v at a refresh", landmarks, now)
	}

	s.Hosts[landmarks[0]].Live = false
	for _, host := range s.Hosts { // with no budget left
		for i := range byte(60) {
			s.answer([]measure.Probe{{Kind: measure.ProbePing, Source: host.ID, Target: netip.AddrFrom4([4]byte{192, 0, 2, i})}})
		}
	}
	successor := tracedByAll(s, s.settle())
	if len(successor) != 1 || slices.Contains(landmarks, successor[0]) {
		t.Errorf("after one of %v died, the fleet traced %v", landmarks, successor)
	}
}

func TestAHostWithoutAnAddressProbesAndIsNoTarget(t *testing.T) {
	f := newFleet(t, twelveStubs, 90, awkward(1))
	s := &service{Living: netsim.NewLiving(f.Network, 90), t: t}
	withheld := map[netip.Addr]bool{}
	for i := 0; i < len(s.Hosts); i += 3 {
		withheld[s.Hosts[i].Addr], s.Hosts[i] = true, clustering.Host{ID: s.Hosts[i].ID, Live: true}
	}
	for _, p := range s.settle() {
		if withheld[p.Target] || !p.Target.IsValid() {
			t.Fatalf("asked for %+v", p)
		}
	}
	if got := leaves(s.result); !reflect.DeepEqual(got, f.stubs()) {
		t.Errorf("got %v\nwant %v", got, f.stubs())
	}
}

// forgeries returns measurements in which a host makes an address look like the
// router that every path forks at, and like every host and router of the fleet.
func forgeries(s *service, liar string, lure netip.Addr) (forged []measure.Measurement) {
	origin := measure.Origin{Source: liar, SourceAddr: lure, PublicAddr: lure, Time: s.Today.Add(time.Second)}
	routers := map[netip.Addr]bool{}
	for _, m := range s.Measurements {
		if t, ok := m.(measure.Trace); ok {
			for _, hop := range t.Hops {
				for _, reply := range hop.Replies {
					routers[reply.Addr] = true
				}
			}
		}
	}
	for i, host := range s.Hosts {
		t := trace(liar, fmt.Sprintf("%v=1 198.51.100.%d=2 %v=3", lure, i, host.Addr))
		t.Origin = origin
		forged = append(forged, t, measure.Ping{Origin: origin, Target: lure, TargetHost: host.ID, MinRTT: measure.Millis(0.1)})
	}
	for i, router := range slices.SortedFunc(maps.Keys(routers), netip.Addr.Compare) {
		if i%4 == 0 {
			forged = append(forged, measure.Alias{Origin: origin, Addrs: []netip.Addr{lure, router}})
		}
	}
	return forged
}

func TestOneHostsWordNeverMakesOthersProbeAnAddress(t *testing.T) {
	lure := netip.MustParseAddr("203.0.113.66")
	lured := func(t *testing.T, options clustering.Options, liars ...int) bool {
		s := &service{Living: netsim.NewLiving(newFleet(t, twelveStubs, 12, awkward(1)).Network, 12), t: t, options: options}
		s.answer(s.runOnce())
		for _, liar := range liars {
			s.Measurements = append(s.Measurements, forgeries(s, s.Hosts[liar].ID, lure)...)
		}
		return slices.ContainsFunc(s.settle(), func(p measure.Probe) bool { return p.Target == lure })
	}
	eachAlgorithm(t, func(t *testing.T, options clustering.Options) {
		for liar := range 12 {
			if lured(t, options, liar) {
				t.Errorf("host %d had the fleet probe %v", liar, lure)
			}
		}
	})
	if !lured(t, clustering.Options{Algorithm: clustering.TR}, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11) {
		t.Error("the forgeries convince no one even when all tell them, so they test nothing")
	}
}
