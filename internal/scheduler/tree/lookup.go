package tree

import (
	"iter"
	"slices"
	"sync"

	"github.com/tracecluster/tracecluster/api"
)

// A Lookup finds the hosts and clusters of a tree. It is safe for concurrent
// use, and nothing that it returns may be changed.
type Lookup struct {
	nodes  map[string]*Node // by id
	leafOf map[string]*Node // by host
	why    map[string]string
}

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
func (t Tree) Lookup() *Lookup {
	l := &Lookup{
		nodes:  make(map[string]*Node, len(t.Clusters)),
		leafOf: make(map[string]*Node, t.Placed()),
		why:    make(map[string]string, len(t.Unplaced)),
	}
	for _, c := range t.Clusters {
		n := &Node{Cluster: c.Served(), Up: l.nodes[c.Parent], Tiers: []api.Tier{{ID: c.ID, Index: c.Index}}}
		n.Members = sync.OnceValue(n.members)
		if n.Up != nil {
			n.Tiers = slices.Concat(n.Up.Tiers, n.Tiers)
			n.Up.Children = append(n.Up.Children, n)
		}
		l.nodes[c.ID] = n
		for _, host := range c.Hosts {
			l.leafOf[host] = n
		}
	}
	for _, u := range t.Unplaced {
		l.why[u.Host] = u.Reason
	}
	return l
}

// Cluster returns the cluster with an id, or nil.
func (l *Lookup) Cluster(id string) *Node { return l.nodes[id] }

// Leaf returns a host's cluster, or nil.
func (l *Lookup) Leaf(host string) *Node { return l.leafOf[host] }

// LeafID returns the id of a host's cluster, or "".
func (l *Lookup) LeafID(host string) string {
	if leaf := l.leafOf[host]; leaf != nil {
		return leaf.ID
	}
	return ""
}

// Tiers returns a host's cluster at each tier, or nil.
func (l *Lookup) Tiers(host string) []api.Tier {
	if leaf := l.leafOf[host]; leaf != nil {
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
func (l *Lookup) Has(host string) bool {
	_, unplaced := l.why[host]
	return unplaced || l.leafOf[host] != nil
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
