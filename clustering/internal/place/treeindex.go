package place

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/clustering/internal/plan"
	"github.com/tracecluster/tracecluster/clustering/internal/tree"
	"github.com/tracecluster/tracecluster/internal/addrscope"
)

// A treeIndex is a tree, with what a newcomer needs to find its way in it.
type treeIndex struct {
	fleet  *evidence.Fleet
	root   *tree.Node
	leafOf []*tree.Node
	first  []plan.Landmark
	// contacts are the hosts at which each cluster is pinged.
	contacts map[*tree.Node][]evidence.HostID
	byRouter map[netip.Addr][]*tree.Node
	// byAddr has the hosts of the tree, by their outward address.
	byAddr []evidence.HostID
	// typicalWidth is the median RTT in a leaf, or Unknown if leaves have none.
	typicalWidth evidence.Millis
}

func newTreeIndex(s *plan.Session, root *tree.Node) *treeIndex {
	x := &treeIndex{
		fleet: s.Fleet, root: root, leafOf: root.LeafOf(len(s.Fleet.Hosts)),
		contacts: map[*tree.Node][]evidence.HostID{}, byRouter: map[netip.Addr][]*tree.Node{}, typicalWidth: evidence.Unknown,
	}
	for _, h := range s.Fleet.TargetsAmong(s.Fleet.Shuffled) {
		if x.leafOf[h] != nil {
			x.byAddr = append(x.byAddr, h)
		}
		for c := x.leafOf[h]; c != nil && len(x.contacts[c]) < maxContacts; c = c.Parent {
			x.contacts[c] = append(x.contacts[c], h)
		}
	}
	// As a rule these are first landmarks, which the next Run wants traced anyway.
	if x.first = s.Landmarks; len(x.first) == 0 {
		x.first = plan.HostLandmarks(x.contacts[root])
	}
	x.first = index.Head(x.first, traces)
	slices.SortFunc(x.byAddr, func(a, b evidence.HostID) int { return cmp.Or(x.fleet.CompareAddrs(a, b), cmp.Compare(a, b)) })

	var widths []evidence.Millis
	x.root.Walk(func(c *tree.Node) {
		for _, addr := range c.Routers {
			x.byRouter[addr] = append(x.byRouter[addr], c)
		}
		if c.IsLeaf() && c.RTT < evidence.Unknown {
			widths = append(widths, c.RTT)
		}
	})
	if slices.Sort(widths); len(widths) > 0 {
		x.typicalWidth = widths[len(widths)/2]
	}
	return x
}

// width returns the longest RTT to a leaf's contact from a host that belongs in it.
func (x *treeIndex) width(leaf *tree.Node) evidence.Millis {
	switch {
	case x.typicalWidth == evidence.Unknown:
		return 0
	case leaf.RTT == evidence.Unknown:
		return stretch * x.typicalWidth
	default:
		return stretch * max(leaf.RTT, x.typicalWidth)
	}
}

// neighboursOf returns the hosts with the addresses next to one's, if they are in its subnet.
func (x *treeIndex) neighboursOf(h evidence.HostID) []evidence.HostID {
	subnet := evidence.SubnetOf(x.fleet.Hosts[h].Outward())
	i, _ := slices.BinarySearchFunc(x.byAddr, h, x.fleet.CompareAddrs)
	return slices.DeleteFunc(slices.Clone(index.Head(x.byAddr[max(0, i-1):], 2)), func(other evidence.HostID) bool {
		return !subnet.Contains(x.fleet.Hosts[other].Outward())
	})
}

// hintsFor returns the clusters whose routers are on a host's paths: those of the
// nearest hops first and, for one hop, the smallest.
func (x *treeIndex) hintsFor(h evidence.HostID) (hints []*tree.Node) {
	var hops []evidence.Hop
	for _, o := range x.fleet.Hosts[h].Observations {
		hops = append(hops, o.Hops...)
	}
	slices.SortStableFunc(hops, func(a, b evidence.Hop) int { return cmp.Compare(a.TTL, b.TTL) })
	for _, hop := range hops {
		for _, c := range slices.Backward(x.byRouter[x.fleet.Routers.Addr(hop.At)]) {
			if len(hints) < maxHints && !slices.Contains(hints, c) {
				hints = append(hints, c)
			}
		}
	}
	return hints
}

// hasGatewayIn reports whether one of a host's first hops is a router of a leaf
// that means the same to both. That alone places a host where pings are blocked.
func (x *treeIndex) hasGatewayIn(h evidence.HostID, leaf *tree.Node) bool {
	sameSpace := len(leaf.Hosts) > 0 && x.fleet.SameSpace(h, leaf.Hosts[0])
	return slices.ContainsFunc(x.fleet.Hosts[h].Observations, func(o evidence.Observation) bool {
		return slices.ContainsFunc(o.Hops, func(hop evidence.Hop) bool {
			addr := x.fleet.Routers.Addr(hop.At)
			return hop.TTL <= evidence.GatewayDepth && (sameSpace || addrscope.IsPublic(addr)) && slices.Contains(leaf.Routers, addr)
		})
	})
}
