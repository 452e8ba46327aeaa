package linkage

import (
	"math"

	"github.com/tracecluster/tracecluster/clustering/internal/fabric"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/clustering/internal/tree"
)

// These choose between the scales of a network: routers, sites or regions.
const (
	// A branch is uniform if its highest merge is less than uniformity times its lowest,
	// and whatever splits it is noise. More hides weak domains (TestAUniformBranchIsOneDomain).
	uniformity = 1.5
	// A domain gains nothing from a contrast above fullContrast. With more, the hosts of one
	// router outbid the domain around them (TestADomainGainsNothingFromAVeryHighContrast).
	fullContrast = 5
	// A domain that was one before gains this share of its merit. With less, jitter picks between
	// two levels that are alike; with more, a wrong level stays (TestThePreviousLeavesDecideACloseCall).
	previousBonus = 0.5
)

// aloneCost is what a host takes from the merit of domains if it is alone, or in one of less than minContrast. Without it, noise
// would part a few hosts from a domain at no cost (TestNoiseSplitsNoDomain).
const aloneCost, minContrast = 1, 1.1

// isDust reports whether domains leave many hosts alone that have probed no other. In a
// file of traces to a few targets, such a host has more likely met no one than it is alone.
func (d *Dendrogram) isDust(domains []int32) bool {
	alone := 0
	for _, id := range domains {
		if b := d.branches[id]; b.size == 1 && b.group == nil && !d.estimator.HasPeers(b.site) {
			alone++
		}
	}
	return d.hosts >= tree.FewHosts && float64(alone) > tree.DustShare*float64(d.hosts)
}

// domains returns the network's own domains: the racks of its fabrics and, among the other
// hosts, the branches with the greatest total merit. The hosts of a site differ only by their
// access links, and stay together.
//
// A branch's merit comes from its contrast, which does not depend on the scale of the RTTs. One
// router and one continent can both have a high contrast, so merit is weighted towards
// branches that hold many sites, yet few of all there are.
func (d *Dendrogram) domains(overlap []float64) (chosen []int32) {
	var choose func(id int32) float64
	choose = func(id int32) float64 {
		b, mark := d.branches[id], len(chosen)
		if b.hasFabric && !b.isInRack() {
			return choose(b.children[0]) + choose(b.children[1])
		}
		sites, allSites := float64(b.size)/d.siteSize, float64(d.hosts)/d.siteSize
		merit := math.Log(d.contrast(b, b.above)) * (1 + previousBonus*overlap[id]) * float64(b.size) * math.Log(1+sites) * math.Log(allSites/sites)
		if b.host != index.None || d.contrast(b, b.above) < minContrast {
			merit = -aloneCost * float64(b.size)
		}
		switch {
		case b.host != index.None:
		case len(d.lengths) > 0 && b.height < fabric.Near:
			// Beside fabrics, a building whose routers are hidden is a domain, sooner than its region.
			merit += math.Abs(merit)
		case b.site == index.None && b.height >= uniformity*b.floor:
			// Parts without merit are mostly noise, even if the whole stands out no better.
			parts := choose(b.children[0]) + choose(b.children[1])
			if parts > max(merit, 0) {
				return parts
			}
			merit = max(merit, parts)
		}
		chosen = append(chosen[:mark], id)
		return merit
	}
	for _, id := range d.roots {
		choose(id)
	}
	return chosen
}

// overlaps returns, from 0 to 1, how nearly each branch is one of some previous clusters.
func (d *Dendrogram) overlaps(previous []*tree.Node) []float64 {
	// A majority is the previous cluster that most of a branch's placed hosts are from.
	type majority struct {
		cluster       *tree.Node
		hosts, placed int
	}
	clusterOf := tree.ClusterOf(previous, len(d.fleet.Hosts))
	overlap, majorities := make([]float64, len(d.branches)), make([]majority, len(d.branches))
	for id, b := range d.branches {
		t := &majorities[id]
		if b.host == index.None {
			x, y := majorities[b.children[0]], majorities[b.children[1]]
			if x.hosts < y.hosts {
				x, y = y, x
			}
			if *t = (majority{x.cluster, x.hosts, x.placed + y.placed}); x.cluster == y.cluster {
				t.hosts += y.hosts
			}
		} else if clusterOf[b.host] != nil {
			*t = majority{clusterOf[b.host], 1, 1}
		}
		if t.cluster != nil {
			overlap[id] = float64(t.hosts) / float64(t.placed+t.cluster.Size-t.hosts)
		}
	}
	return overlap
}
