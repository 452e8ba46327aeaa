package export

import (
	"context"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/input/linkgraph"
	"github.com/tracecluster/tracecluster/measure"
)

// A Source is what a [Model] is made of. Its functions may be nil, and are
// called from several goroutines at once.
type Source struct {
	// Result needs only its exported fields.
	Result *clustering.Result
	// Hosts gives the addresses of the result's hosts, where they are known.
	Hosts []clustering.Host
	// RTT is that of a result or of its stored estimates. A cost map calls it for each pair of
	// leaves, and takes an error to mean that the RTT is unknown.
	RTT func(from, to string) (clustering.Estimate, error)
	// Routers returns the graph of the hosts' traces. It is called when a
	// format first needs it, and not again unless it fails.
	Routers func(context.Context) (*linkgraph.Graph, error)
}

// A Model is one clustering, ready to be written in any [Format]. It is safe
// for concurrent use.
type Model struct {
	source   Source
	clusters []*cluster // parents before their children
	leaves   []*cluster
	hosts    []*host // by id
	unplaced []*host
	// depth is the tier of the deepest leaf.
	depth int

	pids func() *pidMap

	graphLock chan struct{} // holds a token while graph is in use
	graph     *routerGraph
}

type cluster struct {
	clustering.Cluster
	// path has the id at each tier, from the root to the cluster itself.
	path     []string
	children []*cluster
	members  []*host
}

type host struct {
	clustering.Host
	leaf *cluster // nil if it is unplaced
}

// clusterID is what can be a label value, a PID, a switch and a group alike.
var clusterID = regexp.MustCompile(`^[A-Za-z0-9]([A-Za-z0-9_-]{0,61}[A-Za-z0-9])?$`)

// plainName is a host id that looks like the name of a machine.
var plainName = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.-]*$`)

// New returns the model of a clustering.
func New(source Source) *Model {
	if source.Result == nil {
		source.Result = &clustering.Result{}
	}
	m := &Model{source: source, graphLock: make(chan struct{}, 1)}
	m.pids = sync.OnceValue(m.assignPIDs)

	listed := make(map[string]clustering.Host, len(source.Hosts))
	for _, h := range source.Hosts {
		listed[h.ID] = h
	}
	add := func(id string, leaf *cluster) *host {
		h := &host{listed[id], leaf}
		h.ID, h.Addr, h.PublicAddr = id, measure.Canonical(h.Addr), measure.Canonical(h.PublicAddr)
		m.hosts = append(m.hosts, h)
		return h
	}

	byID := map[string]*cluster{}
	for _, given := range source.Result.Clusters {
		c := &cluster{Cluster: given, path: []string{given.ID}}
		if parent := byID[c.Parent]; parent != nil {
			c.path, parent.children = slices.Concat(parent.path, c.path), append(parent.children, c)
		}
		for _, id := range c.Hosts {
			c.members = append(c.members, add(id, c))
		}
		if len(c.members) > 0 {
			m.leaves, m.depth = append(m.leaves, c), max(m.depth, len(c.path)-1)
		}
		byID[c.ID], m.clusters = c, append(m.clusters, c)
	}
	for _, u := range source.Result.Unplaced {
		m.unplaced = append(m.unplaced, add(u.Host, nil))
	}
	slices.SortFunc(m.hosts, func(a, b *host) int { return strings.Compare(a.ID, b.ID) })
	return m
}

// at returns a leaf's cluster at a tier. Below its own tier that is the leaf
// itself, so that the label of each tier divides all the hosts.
func (c *cluster) at(tier int) string { return c.path[min(tier, len(c.path)-1)] }

// addr returns the address at which the host's own network reaches it.
func (h *host) addr() netip.Addr {
	if h.Addr.IsValid() {
		return h.Addr
	}
	return h.PublicAddr
}
