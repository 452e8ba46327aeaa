package topology_test

import (
	"errors"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/sim/evaluate"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/internal/testkit/treetest"
	"github.com/tracecluster/tracecluster/internal/topology"
	"github.com/tracecluster/tracecluster/internal/topology/label"
	"github.com/tracecluster/tracecluster/internal/topology/naming"
	"github.com/tracecluster/tracecluster/internal/topology/treeapi"
	"github.com/tracecluster/tracecluster/measure"
)

var siteAndRack = []string{"site", "rack"}

func want[V any](t *testing.T, what string, got, want V) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\ngot  %v\nwant %v", what, got, want)
	}
}

func must[V any](value V, err error) V {
	if err != nil {
		panic(err)
	}
	return value
}

// A cost scores a choice from the hosts' ids alone, whose parts are their way down the tree. Less is better.
type cost func(hosts []string) []int

func prefix(host string, tiers int) string {
	return strings.Join(strings.Split(host, "-")[:tiers], "-")
}

// groups counts the hosts in each cluster of a tier.
func groups(hosts []string, tier int) map[string]int {
	counts := map[string]int{}
	for _, host := range hosts {
		counts[prefix(host, tier)]++
	}
	return counts
}

// packCost is how high the hosts' common cluster is, and then how many of its parts they are in.
func packCost(hosts []string) []int {
	depth := strings.Count(hosts[0], "-")
	for tier := 1; tier <= depth; tier++ {
		if parts := len(groups(hosts, tier)); parts > 1 {
			return []int{depth + 1 - tier, parts}
		}
	}
	return []int{0, 0}
}

// spreadCost is the pairs that share a cluster at each tier, from the leaves up.
func spreadCost(hosts []string) (pairs []int) {
	for tier := strings.Count(hosts[0], "-"); tier > 0; tier-- {
		sum := 0
		for _, n := range groups(hosts, tier) {
			sum += n * (n - 1) / 2
		}
		pairs = append(pairs, sum)
	}
	return pairs
}

// leastCosts tries every choice, and returns the least cost for each count.
func leastCosts(among []string, of cost) map[int][]int {
	least := map[int][]int{}
	for set := uint(1); set < 1<<len(among); set++ {
		var hosts []string
		for i, host := range among {
			if set>>i&1 == 1 {
				hosts = append(hosts, host)
			}
		}
		if c, n := of(hosts), bits.OnesCount(set); least[n] == nil || slices.Compare(c, least[n]) < 0 {
			least[n] = c
		}
	}
	return least
}

func TestPackAndSpreadMatchBruteForce(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		f := treetest.Shaped([]string{"region", "site", "pod", "rack"}[:1+random.IntN(4)], func(int) int { return 1 + random.IntN(3) })
		tree := f.Tree(t)
		var among []string
		for _, i := range random.Perm(len(f.Hosts))[:min(10, len(f.Hosts))] {
			among = append(among, f.Hosts[i].ID)
		}
		for name, question := range map[string]struct {
			ask  func(treeapi.Question) (treeapi.Choice, error)
			cost cost
		}{"pack": {tree.Pack, packCost}, "spread": {tree.Spread, spreadCost}} {
			for count, least := range leastCosts(among, question.cost) {
				got := must(question.ask(treeapi.Question{Count: count, Among: among})).Hosts
				chosen := slices.DeleteFunc(slices.Clone(among), func(host string) bool { return !slices.Contains(got, host) })
				if len(got) != count || len(chosen) != count || !slices.Equal(question.cost(got), least) {
					t.Fatalf("seed %d: %s %d of %v gives %v, at the cost %v; the least is %v", seed, name, count, among, got, question.cost(got), least)
				}
			}
		}
	}
}

func TestPackPrefersTheTighterClusterAndThenTheBestFit(t *testing.T) {
	f := treetest.Even([]string{"site"}, 3, 4)
	for i, ms := range []float64{9, 0.2, 0.4} {
		f.Result.Clusters[1+i].RTT = measure.Millis(ms)
	}
	among := []string{"h1-1", "h1-2", "site=site-2", "h3-4", "h3-2", "h3-3"}
	want(t, "hosts", must(f.Tree(t).Pack(treeapi.Question{Count: 2, Among: among})).Hosts, []string{"h3-4", "h3-2"})
}

func TestCandidatesAreIDsAddressesAndLabelsEachOnce(t *testing.T) {
	f := treetest.Even(siteAndRack, 2, 2, 3)
	delete(f.Labels, "h2-2-3")
	f.Labels["h2-2-2"]["rack"] = "rack-1-1"
	f.Labels["h1-2-1"]["role"], f.Labels["h2-1-1"]["role"] = "db", "db"
	tree := f.Tree(t)
	q := treeapi.Question{From: "10.0.2.200", Among: []string{"nobody", "h1-1-1", "10.0.0.11", "Rack=rack-2-2", "role=db", "h2-1-1"}}
	ranked := must(tree.Rank(q))
	want(t, "hosts", ranked.Hosts, []string{"h2-1-1", "h2-2-1", "h2-2-2", "h2-2-3", "h1-1-1", "h1-2-1", "nobody"})
	want(t, "reasons", []string{ranked.Places[0].Reason, ranked.Places[1].Reason, ranked.Places[6].Reason},
		[]string{`shares rack "rack-2-1"`, `shares site "site-2"`, "unknown: no host has this id, and it is not an address"})

	q.Count = 6
	want(t, "left out", must(tree.Spread(q)).LeftOut[0].Host, "nobody")
	want(t, "by labels", must(tree.LookUp(treeapi.Question{Labels: label.Set{"role": "db", "site": "site-2"}})).Hosts, []string{"h2-1-1"})
}

func TestQuestionsWithNoAnswerAreRefused(t *testing.T) {
	tree, empty := treetest.Even(siteAndRack, 2, 2, 1).Tree(t), must(topology.New(treeapi.Topology{}, nil))
	status := func(_ treeapi.Choice, err error) int {
		problem, _ := errors.AsType[*api.Problem](err)
		return problem.Status
	}
	want(t, "statuses", []int{
		status(tree.Pack(treeapi.Question{})), status(tree.Rank(treeapi.Question{})), status(tree.LookUp(treeapi.Question{Among: []string{"=x"}})),
		status(tree.Spread(treeapi.Question{Count: 5})), status(tree.Pack(treeapi.Question{Count: 1, Among: []string{}})), status(empty.Pack(treeapi.Question{Count: 1})),
		status(tree.Rank(treeapi.Question{From: "192.0.2.1"})), status(empty.Rank(treeapi.Question{From: "192.0.2.1"})),
	}, []int{400, 400, 400, 422, 422, 422, 404, 404})
}

func TestAnAddressIsPlacedOnlyAsFarAsItsSubnetTells(t *testing.T) {
	f := treetest.Even(siteAndRack, 2, 4, 2)
	for i, text := range []string{
		"10.1.0.5", "10.1.0.60", "10.1.0.70", "10.1.0.100", // two racks with a /26 each
		"10.2.0.1", "10.2.0.3", "10.2.0.2", "10.2.0.4", // two racks in one subnet
		"2001:db8::1", "2001:db8::2", "10.3.0.1", "10.3.0.2",
		"192.168.1.10@a", "192.168.1.11@a", "192.168.1.10@b", "192.168.1.200@b",
	} {
		addr, network, _ := strings.Cut(text, "@")
		f.Hosts[i] = clustering.Host{ID: f.Hosts[i].ID, Addr: netip.MustParseAddr(addr), Network: network}
	}
	tree := f.Tree(t)
	for addr, place := range map[string]string{
		"10.1.0.30": "rack-1-1", "::ffff:10.1.0.127": "rack-1-2", "10.1.0.200": "site-1", "10.2.0.3": "rack-1-3", "10.2.0.0": "site-1",
		"2001:db8::ffff": "rack-2-1", "10.3.0.99": "rack-2-2", "192.168.1.99@b": "rack-2-4", "192.168.1.10@a": "rack-2-3",
		"10.3.1.1": "", "2001:db8:0:1::1": "", "192.168.1.10": "", "192.168.1.12": "", "10.3.0.1@c": "",
	} {
		at, got := tree.Locate(addr), ""
		if at.Cluster != nil {
			got = at.Cluster.Name
		}
		want(t, addr+", since "+at.Basis, got, place)
	}
	subnets := map[string]string{}
	for prefix, leaf := range tree.Subnets() {
		subnets[prefix.String()] = leaf.Name
	}
	want(t, "subnets", subnets, map[string]string{"10.1.0.0/26": "rack-1-1", "10.1.0.64/26": "rack-1-2", "2001:db8::/64": "rack-2-1", "10.3.0.0/24": "rack-2-2"})
}

func TestClustersWithOneNameAreToldApartByTheirAncestors(t *testing.T) {
	f := treetest.Even(siteAndRack, 2, 3, 1)
	f.Given.Clusters = map[string]string{"c1": "oslo", "c2": "r1", "c3": "Rack 2", "c4": "oslo", "c5": "rome", "c6": "r1", "c7": "c0", "c8": "r1"}
	tree := f.Tree(t)
	identifiers := topology.Syntax{Punctuation: "-.", MaxLength: 63}.Clusters(tree.Clusters, nil)
	var got []string
	for _, c := range tree.Clusters {
		got = append(got, identifiers[c])
	}
	want(t, "identifiers", got, []string{"cluster-c0", "oslo", "oslo.r1", "Rack-2", "oslo.oslo", "rome", "rome.r1.c6", "c0", "rome.r1.c8"})
}

// processorTime is that of the whole process, so it has the garbage collector's too.
func processorTime() time.Duration {
	var usage syscall.Rusage
	must(0, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkQuestions asks about 10,000 of 100,000 hosts, which a simulated company's probes have clustered.
func BenchmarkQuestions(b *testing.B) {
	network := must(netsim.CompanyOf(100_000).Generate(netsim.Config{Noise: netsim.DataCentre()}))
	result, random := must(evaluate.Run(b.Context(), network, clustering.Options{}, nil)).Result, rand.New(rand.NewPCG(1, 1))
	hosts, labels := network.Hosts(), map[string]label.Set{}
	var ids, addrs []string
	for _, i := range random.Perm(len(hosts))[:10_000] {
		ids, addrs, labels[hosts[i].ID] = append(ids, hosts[i].ID), append(addrs, hosts[i].Addr.String()), label.Set{"role": "db"}
	}
	tree := must(topology.New(naming.Of(result, labels, naming.Given{}).Describe(hosts, nil), naming.RTTs(result.RTT)))
	for by, among := range map[string][]string{"ids": ids, "addresses": addrs, "label": {"role=db"}} {
		for _, question := range []struct {
			name  string
			ask   func(treeapi.Question) (treeapi.Choice, error)
			count int
		}{{"pack", tree.Pack, 64}, {"pack", tree.Pack, 5000}, {"spread", tree.Spread, 3}, {"spread", tree.Spread, 5000}, {"rank", tree.Rank, 10_000}, {"locate", tree.LookUp, 10_000}} {
			q := treeapi.Question{Among: among, Count: question.count, From: hosts[0].ID}
			must(question.ask(q)) // which builds the indexes
			b.Run(fmt.Sprint(question.name, "-", question.count, "/", by), func(b *testing.B) {
				before := processorTime()
				for b.Loop() {
					if got := must(question.ask(q)); len(got.Hosts) != question.count {
						b.Fatalf("%d hosts", len(got.Hosts))
					}
				}
				b.ReportMetric((processorTime()-before).Seconds()*1000/float64(b.N), "cpu-ms/op")
			})
		}
	}
}

func TestSilentHostsAreChosenOnlyIfNoOthersWillDo(t *testing.T) {
	tree := treetest.Even([]string{"rack"}, 2, 2).Tree(t).WithSilent([]string{"h1-1", "h1-2", "gone"})
	want(t, "pack", must(tree.Pack(treeapi.Question{Count: 2})).Hosts, []string{"h2-1", "h2-2"})
	three := must(tree.Spread(treeapi.Question{Count: 3}))
	want(t, "spread", three.Hosts, []string{"h1-1", "h2-1", "h2-2"})
	want(t, "left out", three.LeftOut[0].Reason, `in rack "rack-1"; its agent is silent`)
	want(t, "rank", must(tree.Rank(treeapi.Question{From: "h1-2", Among: []string{"nobody", "h1-1", "h2-1"}})).Hosts, []string{"h2-1", "h1-1", "nobody"})
}

// BenchmarkFirstQuestion is what the first question about a new version of 100,000 labelled hosts waits for.
func BenchmarkFirstQuestion(b *testing.B) {
	f, before := treetest.Even([]string{"region", "site", "pod", "rack"}, 4, 5, 10, 20, 25), processorTime()
	for b.Loop() {
		f.Tree(b)
	}
	b.ReportMetric((processorTime()-before).Seconds()*1000/float64(b.N), "cpu-ms/op")
}
