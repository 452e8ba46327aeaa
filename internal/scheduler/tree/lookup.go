package tree

import (
	"iter"
	"maps"
	"slices"
	"sync"

	"github.com/tracecluster/tracecluster/api"
)

// A Lookup finds the hosts and clusters of a tree. It is safe for concurrent
// use, and nothing that it returns may be changed.
type Lookup struct {
	tree  Tree
	nodes map[string]*Node // by id
	// leafIDs goes by host, and is shared with earlier versions. Amended overrides
	// it, with "" for a host that has left.
	leafIDs, amended map[string]string
	why              map[string]string
}

// maxAmended trades the copying of amendments for each version against how often all
// hosts are indexed afresh (BenchmarkLiveFleets, among the end-to-end tests).
const maxAmended = 1000

// A Node is a cluster and its place in the tree.
type Node struct {
	api.Cluster
	Up       *Node // nil at the root
	Children []*Node
	// Tiers is the way from the root to the cluster itself.
	Tiers []api.Tier
	// Members returns the hosts in or below the cluster, in byte order.
	Members func() []string
}

// Lookup indexes the tree.
func (t Tree) Lookup() *Lookup { return new(Lookup).Next(t) }

// Next indexes a later tree. It spends no time on the hosts of leaves that have not changed.
func (l *Lookup) Next(t Tree) *Lookup {
	next := &Lookup{tree: t, nodes: nodesOf(t), leafIDs: l.leafIDs, amended: make(map[string]string), why: l.why}
	if !sameList(l.tree.Unplaced, t.Unplaced) {
		next.why = make(map[string]string, len(t.Unplaced))
		for _, u := range t.Unplaced {
			next.why[u.Host] = u.Reason
		}
	}
	maps.Copy(next.amended, l.amended)
	if !next.amend(l) {
		next.leafIDs, next.amended = make(map[string]string, t.Placed()), nil
		for _, c := range t.Clusters {
			for _, host := range c.Hosts {
				next.leafIDs[host] = c.ID
			}
		}
	}
	return next
}

func nodesOf(t Tree) map[string]*Node {
	nodes := make(map[string]*Node, len(t.Clusters))
	for _, c := range t.Clusters {
		n := &Node{Cluster: c.Served(), Up: nodes[c.Parent], Tiers: []api.Tier{{ID: c.ID, Index: c.Index}}}
		n.Members = sync.OnceValue(n.members)
		if n.Up != nil {
			n.Tiers = slices.Concat(n.Up.Tiers, n.Tiers)
			n.Up.Children = append(n.Up.Children, n)
		}
		nodes[c.ID] = n
	}
	return nodes
}

// amend notes the hosts whose leaf is not the one that they had before, unless they are too many.
func (l *Lookup) amend(before *Lookup) (done bool) {
	for _, c := range before.tree.Clusters {
		for host := range missingFrom(l.hostsOf(c.ID), c.Hosts) {
			l.amended[host] = ""
		}
	}
	for _, c := range l.tree.Clusters {
		for host := range missingFrom(before.hostsOf(c.ID), c.Hosts) {
			if l.amended[host] = c.ID; len(l.amended) > maxAmended {
				return false
			}
		}
	}
	return len(l.amended) <= maxAmended
}

func (l *Lookup) hostsOf(id string) []string {
	if n := l.nodes[id]; n != nil {
		return n.Hosts
	}
	return nil
}

// missingFrom yields those of hosts that a leaf's members, which are in byte order, lack.
func missingFrom(members, hosts []string) iter.Seq[string] {
	return func(yield func(string) bool) {
		if sameList(members, hosts) {
			return
		}
		for _, host := range hosts {
			if _, found := slices.BinarySearch(members, host); !found && !yield(host) {
				return
			}
		}
	}
}

// sameList is [slices.Equal], but need not read a list that two versions share.
func sameList[T comparable](a, b []T) bool {
	return len(a) == len(b) && (len(a) == 0 || &a[0] == &b[0] || slices.Equal(a, b))
}

// Tree returns the tree that is indexed.
func (l *Lookup) Tree() Tree { return l.tree }

// Cluster returns the cluster with an id, or nil.
func (l *Lookup) Cluster(id string) *Node { return l.nodes[id] }

// Leaf returns a host's cluster, or nil.
func (l *Lookup) Leaf(host string) *Node { return l.nodes[l.LeafID(host)] }

// LeafID returns the id of a host's cluster, or "".
func (l *Lookup) LeafID(host string) string {
	if id, ok := l.amended[host]; ok {
		return id
	}
	return l.leafIDs[host]
}

// Tiers returns a host's cluster at each tier, or nil.
func (l *Lookup) Tiers(host string) []api.Tier {
	if leaf := l.Leaf(host); leaf != nil {
		return leaf.Tiers
	}
	return nil
}

// WhyUnplaced returns the reason why the tree leaves a host out, if it does.
func (l *Lookup) WhyUnplaced(host string) (reason string, unplaced bool) {
	reason, unplaced = l.why[host]
	return reason, unplaced
}

// Has reports whether the tree knows a host, placed or not.
func (l *Lookup) Has(host string) bool { return l.isUnplaced(host) || l.LeafID(host) != "" }

func (l *Lookup) isUnplaced(host string) bool {
	_, unplaced := l.why[host]
	return unplaced
}

// Outline returns the cluster without its members.
func (n *Node) Outline() api.Cluster {
	c := n.Cluster
	c.Hosts = nil
	return c
}

// Upwards yields the node and its ancestors, the root last. A nil node yields nothing.
func (n *Node) Upwards() iter.Seq[*Node] {
	return func(yield func(*Node) bool) {
		for at := n; at != nil && yield(at); at = at.Up {
			continue
		}
	}
}

// Subtree returns the node and all below it, each followed by its parts. A nil node has none.
func (n *Node) Subtree() []*Node {
	if n == nil {
		return nil
	}
	nodes := []*Node{n}
	for _, child := range n.Children {
		nodes = append(nodes, child.Subtree()...)
	}
	return nodes
}

// Leaves returns those of the subtree, in its order.
func (n *Node) Leaves() []*Node {
	return slices.DeleteFunc(n.Subtree(), func(below *Node) bool { return len(below.Children) > 0 })
}

func (n *Node) members() (hosts []string) {
	for _, leaf := range n.Leaves() {
		hosts = append(hosts, leaf.Hosts...)
	}
	slices.Sort(hosts)
	return hosts
}
