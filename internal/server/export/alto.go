package export

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strconv"

	"github.com/tracecluster/tracecluster/internal/addrscope"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

// The names in the ALTO resources (RFC 7285).
const (
	networkMapID = "tracecluster-network-map"
	pidProperty  = networkMapID + ".pid"
	// catchAll is the PID of every address that is in no cluster.
	catchAll = "default"
)

type vtag struct {
	ResourceID string `json:"resource-id"`
	Tag        string `json:"tag"`
}

type costType struct {
	Mode        string `json:"cost-mode"`
	Metric      string `json:"cost-metric"`
	Description string `json:"description"`
}

var rttCost = costType{"numerical", "routingcost", "the RTT in milliseconds, measured or estimated"}

type meta struct {
	VTag           vtag     `json:"vtag,omitzero"`
	DependentVTags []vtag   `json:"dependent-vtags,omitempty"`
	CostType       costType `json:"cost-type,omitzero"`
	Notes          []string `json:"priv:tracecluster-notes,omitempty"`
	// Names has those of the PIDs that have one. A PID itself is an id, which lasts.
	Names map[string]string `json:"priv:tracecluster-names,omitempty"`
}

// A pidMap gives each address of a placed host to one leaf, and each subnet whose hosts are of one leaf.
type pidMap struct {
	leafOf  map[netip.Addr]*cluster
	addrs   []netip.Addr // in order
	subnets map[netip.Prefix]*cluster
	names   map[string]string
	vtag    vtag
	notes   []string
}

func (m *Model) assignPIDs() *pidMap {
	owners, unaddressed := map[netip.Addr][]*host{}, 0
	for _, h := range m.Hosts {
		if h.Leaf == nil {
			continue
		}
		if !h.Addr.IsValid() && !h.PublicAddr.IsValid() {
			unaddressed++
		}
		for _, addr := range slices.Compact([]netip.Addr{h.Addr, h.PublicAddr}) {
			if addr.IsValid() {
				owners[addr] = append(owners[addr], h)
			}
		}
	}

	p := &pidMap{leafOf: make(map[netip.Addr]*cluster, len(owners)), subnets: maps.Collect(m.Subnets()), names: map[string]string{}}
	var reused, contested int
	content := sha256.New()
	for _, addr := range slices.SortedFunc(maps.Keys(owners), netip.Addr.Compare) {
		hosts := owners[addr]
		leaf, agreed := commonestLeaf(hosts)
		switch {
		case agreed:
		case !addrscope.IsPublic(addr):
			reused++
			continue
		default:
			contested++
		}
		p.leafOf[addr], p.addrs = leaf, append(p.addrs, addr)
		fmt.Fprintln(content, addr, leaf.ID)
	}
	for _, prefix := range p.prefixes() {
		fmt.Fprintln(content, prefix, p.subnets[prefix].ID)
	}
	// A leaf without addresses is a PID all the same.
	var names []string
	for _, leaf := range m.Leaves {
		if names = append(names, leaf.ID); leaf.Name != "" {
			p.names[leaf.ID] = leaf.Name
		}
	}
	slices.Sort(names)
	fmt.Fprintln(content, names)
	p.vtag = vtag{networkMapID, hex.EncodeToString(content.Sum(nil)[:20])}

	count := func(n int, what string) {
		if n > 0 {
			p.notes = append(p.notes, what+": "+strconv.Itoa(n))
		}
	}
	count(unaddressed, "hosts that are in no PID, since they have no known address")
	count(reused, "private addresses that are in no PID, since hosts of several clusters use them")
	count(contested, "public addresses with hosts of several clusters behind them, each in the PID of most")
	return p
}

// commonestLeaf returns the leaf of most of the hosts, and whether it is that of all.
func commonestLeaf(hosts []*host) (leaf *cluster, agreed bool) {
	votes := map[*cluster]int{}
	for _, h := range hosts {
		if votes[h.Leaf]++; votes[h.Leaf] > votes[leaf] {
			leaf = h.Leaf
		}
	}
	return leaf, len(votes) == 1
}

func (p *pidMap) prefixes() []netip.Prefix {
	return slices.SortedFunc(maps.Keys(p.subnets), netip.Prefix.Compare)
}

// pidOf goes by the longest prefix, as a client of the network map would.
func (p *pidMap) pidOf(addr netip.Addr) string {
	if leaf := p.leafOf[addr]; leaf != nil {
		return leaf.ID
	}
	for bits := addr.BitLen() - 1; bits > 0; bits-- {
		if leaf := p.subnets[netip.PrefixFrom(addr, bits).Masked()]; leaf != nil {
			return leaf.ID
		}
	}
	return catchAll
}

type addrGroup struct {
	IPv4 []netip.Prefix `json:"ipv4,omitempty"`
	IPv6 []netip.Prefix `json:"ipv6,omitempty"`
}

func (g *addrGroup) add(prefix netip.Prefix) {
	if prefix.Addr().Is4() {
		g.IPv4 = append(g.IPv4, prefix)
	} else {
		g.IPv6 = append(g.IPv6, prefix)
	}
}

func (m *Model) networkMap(_ context.Context, p *output) error {
	pids := m.pids()
	groups := map[string]*addrGroup{catchAll: {}}
	groups[catchAll].add(netip.PrefixFrom(netip.IPv4Unspecified(), 0))
	groups[catchAll].add(netip.PrefixFrom(netip.IPv6Unspecified(), 0))
	for _, leaf := range m.Leaves {
		groups[leaf.ID] = &addrGroup{}
	}
	for _, addr := range pids.addrs {
		groups[pids.pidOf(addr)].add(netip.PrefixFrom(addr, addr.BitLen()))
	}
	for _, prefix := range pids.prefixes() {
		groups[pids.subnets[prefix].ID].add(prefix)
	}
	p.note(pids.notes...)
	return writeJSON(p.out, struct {
		Meta meta                  `json:"meta"`
		Map  map[string]*addrGroup `json:"network-map"`
	}{meta{VTag: pids.vtag, Notes: pids.notes, Names: pids.names}, groups})
}

// costMap writes row by row, since the whole grows with the square of the leaves.
func (m *Model) costMap(ctx context.Context, p *output) error {
	p.printf(`{"meta":`)
	if err := writeJSON(p.out, meta{DependentVTags: []vtag{m.pids().vtag}, CostType: rttCost, Names: m.pids().names}); err != nil {
		return err
	}
	p.printf(`,"cost-map":{`)
	costs := make([]cost, len(m.Leaves))
	var line []byte
	for i, from := range m.Leaves {
		if err := ctx.Err(); err != nil {
			return err
		}
		parallel.For(len(costs), func(j int) { costs[j] = m.cost(m.Leaves[min(i, j)], m.Leaves[max(i, j)]) })
		line = line[:0]
		for j, c := range costs {
			if c.known {
				line = append(append(append(line, `,"`...), m.Leaves[j].ID...), `":`...)
				line = strconv.AppendFloat(line, c.ms, 'f', 3, 64)
			}
		}
		if i > 0 {
			p.printf(",")
		}
		if _, err := fmt.Fprintf(p.out, "\n%q:{%s}", from.ID, line[min(1, len(line)):]); err != nil {
			return err
		}
	}
	p.printf("\n}}\n")
	return nil
}

type cost struct {
	ms    float64
	known bool
}

// A cost is the median of mostPairs pairs of hosts, or that of one pair in a map
// of more than fewLeaves. More pairs steady it, and the time goes with their number
// times the square of the leaves.
const mostPairs, fewLeaves = 5, 300

func (m *Model) cost(a, b *cluster) cost {
	if a == b && len(a.Members) == 1 {
		return cost{0, true}
	}
	if ms, known := a.RTT.Millis(); a == b && known {
		return cost{ms, true}
	}
	pairs := min(mostPairs, max(len(a.Members), len(b.Members)))
	if len(m.Leaves) > fewLeaves {
		pairs = 1
	}
	found := make([]float64, 0, mostPairs)
	for k := range pairs {
		// Offset by one, a leaf's own pairs are of two hosts.
		from, to := a.Members[k*len(a.Members)/pairs], b.Members[(k*len(b.Members)/pairs+1)%len(b.Members)]
		if ms, known := m.RTT(from, to).Millis(); known {
			found = append(found, ms)
		}
	}
	if len(found) == 0 {
		return cost{}
	}
	slices.Sort(found)
	return cost{(found[(len(found)-1)/2] + found[len(found)/2]) / 2, true}
}
