package plan_test

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/addrscope"
	"github.com/tracecluster/tracecluster/internal/routergraph"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/internal/scheduler/watch/plan"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func clustered(t *testing.T, company netsim.Company) (network *netsim.Network, hosts []plan.Host, clusters tree.Tree) {
	t.Helper()
	network, err := company.Generate(netsim.Config{ReplyTTLs: true})
	check(t, err)
	evidence, err := network.Evidence()
	check(t, err)
	result, err := clustering.Run(t.Context(), evidence, clustering.Options{}, network.Probe)
	check(t, err)
	for _, h := range network.Hosts() {
		hosts = append(hosts, plan.Host{ID: h.ID, Host: addrscope.Host{Addr: h.Addr}, Live: true})
	}
	return network, hosts, tree.Of(result)
}

func TestEveryBoundaryIsCrossedAndThePlanLasts(t *testing.T) {
	_, hosts, clusters := clustered(t, netsim.CompanyOf(300))
	lookup := clusters.Lookup()
	unvouched := hosts[0].ID
	hosts[0].Addr = netip.Addr{}
	first, leaving, watchers := plan.Next(nil, hosts, clusters, lookup), map[string]int{}, map[string]int{}
	for source, watches := range first {
		for _, w := range watches {
			watchers[w.Target]++
			for _, tier := range lookup.Tiers(source) {
				if !slices.Contains(lookup.Tiers(w.Target), tier) {
					leaving[tier.ID]++
				}
			}
		}
	}
	for _, c := range clusters.Clusters[1:] {
		if leaving[c.ID] < 3 {
			t.Errorf("%d watches leave %s", leaving[c.ID], c.ID)
		}
	}
	for _, h := range hosts {
		if n := len(first[h.ID]); n < 3 || n > 6 || watchers[h.ID] > 9 || (watchers[h.ID] < 2) != (h.ID == unvouched) {
			t.Errorf("%s has %d watches and %d watchers", h.ID, n, watchers[h.ID])
		}
	}
	hosts[1].Live = false
	for source, watches := range plan.Next(first, hosts, clusters, lookup) {
		if slices.ContainsFunc(first[source], func(w plan.Watch) bool { return !slices.Contains(watches, w) }) {
			t.Errorf("%s has gone from %v to %v", source, first[source], watches)
		}
	}
}

func TestRoutersThatFewWatchesCrossGetMore(t *testing.T) {
	network, hosts, clusters := clustered(t, netsim.Company{Regions: 1, Sites: 1, Pods: 2, Racks: 3, Hosts: 8, Spines: 32, Unnumbered: 1})
	var routes []routergraph.Route
	for i, from := range hosts {
		for j, to := range hosts {
			routes = append(routes, routergraph.Route{Source: from.ID, Target: to.ID, Hops: network.Flow(i, j).Hops})
		}
	}
	routers, err := plan.Rank(t.Context(), routergraph.Build(routes))
	check(t, err)
	hopsOf := func(source string, w plan.Watch) []netip.Addr {
		i, _ := network.Index(source)
		j, _ := network.Index(w.Target)
		return network.Flow(i, j).Hops
	}
	p := plan.Next(nil, hosts, clusters, clusters.Lookup())
	scarce := func() (n int) {
		crossings := make([]int, len(routers.Graph.Routers))
		for source, watches := range p {
			for _, w := range watches {
				for _, addr := range hopsOf(source, w) {
					router, _ := routers.Graph.Find(addr, addrscope.Space{})
					crossings[router]++
				}
			}
		}
		return len(slices.DeleteFunc(crossings, func(n int) bool { return n >= 3 }))
	}
	before := scarce()
	if p.CoverRouters(hosts, routers, hopsOf, 0); before == 0 || scarce() > 0 {
		t.Errorf("%d routers had too few watches, and %d still have", before, scarce())
	}
}
