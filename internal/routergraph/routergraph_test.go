package routergraph_test

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/tracecluster/tracecluster/internal/routergraph"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
)

func allRoutes(network *netsim.Network) (routes []routergraph.Route) {
	for i, from := range network.Hosts() {
		for j, to := range network.Hosts() {
			hops := network.Flow(i, j).Hops
			if (i+j)%50 == 0 && len(hops) > 0 {
				hops[j%len(hops)] = netip.Addr{} // a router skips an answer
			}
			routes = append(routes, routergraph.Route{Source: from.ID, Target: to.ID, Hops: hops})
		}
	}
	return routes
}

func TestAddressesAreJoinedOnlyWithinASwitch(t *testing.T) {
	for _, unnumbered := range []float64{0, 0.5, 1} {
		network, err := netsim.Company{Regions: 2, Sites: 2, Pods: 2, Racks: 2, Hosts: 4, Unnumbered: unnumbered}.Generate(netsim.Config{Seed: 1})
		if err != nil {
			t.Fatal(err)
		}
		graph, switches, gateways := routergraph.Build(allRoutes(network)), map[int]bool{}, 0
		ranks, err := graph.Rank(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		for _, rank := range ranks {
			router := graph.Routers[rank.Router]
			first, _ := network.SwitchAt(router.Addrs[0])
			if switches[first] = true; slices.ContainsFunc(router.Addrs, func(a netip.Addr) bool { at, _ := network.SwitchAt(a); return at != first }) {
				t.Errorf("with %v unnumbered, %v are of several switches", unnumbered, router.Addrs)
			}
			if router.Level == 1 {
				gateways++
			}
			// Only a rack's switch has no equal beside it.
			if want := 4 * max(0, 2-router.Level); len(rank.CutOff) != want {
				t.Errorf("with %v unnumbered, %v at level %d cuts off %v", unnumbered, router.Addrs, router.Level, rank.CutOff)
			}
		}
		if gateways != 16 || unnumbered == 0 && len(ranks) != len(switches) {
			t.Errorf("with %v unnumbered, %d switches are %d routers, and %d are gateways", unnumbered, len(switches), len(ranks), gateways)
		}
	}
}
