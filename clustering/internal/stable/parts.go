package stable

import (
	"cmp"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/clustering/internal/tree"
)

// A part is the hosts that share both a previous and a proposed leaf: no one
// doubts that they belong together, so they stay or move as one.
type part struct {
	hosts    []evidence.HostID // in the sample order
	proposed *tree.Node
	cluster  *cluster
}

func byHosts(a, b *part) int {
	return cmp.Or(cmp.Compare(len(b.hosts), len(a.hosts)), cmp.Compare(a.hosts[0], b.hosts[0]))
}

// A cluster is a leaf of the next tree in the making.
type cluster struct {
	parts []*part // the largest first, which is its core
	size  int
}

func (c *cluster) core() *part { return c.parts[0] }

func (r *reconciler) newCluster() *cluster {
	r.clusters = append(r.clusters, &cluster{})
	return r.clusters[len(r.clusters)-1]
}

// add puts hosts of one proposed leaf into a cluster.
func (r *reconciler) add(c *cluster, proposed *tree.Node, hosts []evidence.HostID) {
	if len(hosts) == 0 {
		return
	}
	i := slices.IndexFunc(c.parts, func(p *part) bool { return p.proposed == proposed })
	if i < 0 {
		i, c.parts = len(c.parts), append(c.parts, &part{proposed: proposed, cluster: c})
		r.partsOf[proposed] = append(r.partsOf[proposed], c.parts[i])
	}
	c.parts[i].hosts, c.size = r.fleet.Shuffle(append(c.parts[i].hosts, hosts...)), c.size+len(hosts)
	slices.SortFunc(c.parts, byHosts)
	slices.SortFunc(r.partsOf[proposed], byHosts)
}

func (r *reconciler) move(to *cluster, parts ...*part) {
	for _, p := range slices.Clone(parts) {
		isMoved := func(other *part) bool { return other == p }
		p.cluster.parts, p.cluster.size = slices.DeleteFunc(p.cluster.parts, isMoved), p.cluster.size-len(p.hosts)
		r.partsOf[p.proposed] = slices.DeleteFunc(r.partsOf[p.proposed], isMoved)
		r.add(to, p.proposed, p.hosts)
	}
}

// liesIn reports whether hosts are about as near to a cluster as its own are to
// each other.
func (r *reconciler) liesIn(hosts []evidence.HostID, c *cluster) bool {
	width := r.within(r.sampleOfCluster(c, nil))
	return width < evidence.Unknown && r.toCluster(hosts, c, nil) <= tree.TierContrast*width+r.slack
}

func (r *reconciler) sampleOfCluster(c *cluster, but *part) (hosts []evidence.HostID) {
	for _, p := range c.parts {
		if p != but {
			hosts = append(hosts, index.Head(p.hosts, sampleSize)...)
		}
	}
	return r.fleet.Shuffle(hosts)
}

// hasRoom reports whether the granularity lets parts join a cluster.
func (r *reconciler) hasRoom(c *cluster, parts ...*part) bool {
	size := c.size
	for _, p := range parts {
		if size += len(p.hosts); r.isTooWide(p, c) {
			return false
		}
	}
	return r.Granularity.MaxSize == 0 || size <= r.Granularity.MaxSize
}

// isTooWide reports whether a part is over MaxRTT from any other in a cluster.
// Those of one proposed leaf are known not to be.
func (r *reconciler) isTooWide(p *part, c *cluster) bool {
	return r.Granularity.MaxRTT > 0 && slices.ContainsFunc(c.parts, func(other *part) bool {
		if other.proposed == p.proposed {
			return false
		}
		_, longest := r.span(p.hosts, other.hosts)
		return longest > r.Granularity.MaxMillis()
	})
}

// toCluster returns the mean distance from hosts to a cluster, leaving one part out.
func (r *reconciler) toCluster(hosts []evidence.HostID, c *cluster, but *part) evidence.Millis {
	var sum, weight evidence.Millis
	for _, p := range index.Head(c.parts, maxRivals) {
		if p == but {
			continue
		}
		if apart := r.between(hosts, p.hosts); apart < evidence.Unknown {
			sum, weight = sum+apart*evidence.Millis(len(p.hosts)), weight+evidence.Millis(len(p.hosts))
		}
	}
	if weight == 0 {
		return evidence.Unknown
	}
	return sum / weight
}
