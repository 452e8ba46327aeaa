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
}

// A pidMap gives each address of a placed host to one leaf.
type pidMap struct {
	leafOf map[netip.Addr]*cluster
	addrs  []netip.Addr // in order
	vtag   vtag
	notes  []string
}

func (m *Model) assignPIDs() *pidMap {
	owners, unaddressed := map[netip.Addr][]*host{}, 0
	for _, h := range m.hosts {
		if h.leaf == nil {
			continue
		}
		if !h.addr().IsValid() {
			unaddressed++
		}
		for _, addr := range slices.Compact([]netip.Addr{h.Addr, h.PublicAddr}) {
			if addr.IsValid() {
				owners[addr] = append(owners[addr], h)
			}
		}
	}

	p := &pidMap{leafOf: make(map[netip.Addr]*cluster, len(owners))}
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
	// A leaf without addresses is a PID all the same.
	var names []string
	for _, leaf := range m.leaves {
		names = append(names, leaf.ID)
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
		if votes[h.leaf]++; votes[h.leaf] > votes[leaf] {
			leaf = h.leaf
		}
	}
	return leaf, len(votes) == 1
}

func (p *pidMap) pidOf(addr netip.Addr) string {
	if leaf := p.leafOf[addr]; leaf != nil {
		return leaf.ID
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
	for _, leaf := range m.leaves {
		groups[leaf.ID] = &addrGroup{}
	}
	for _, addr := range pids.addrs {
		groups[pids.pidOf(addr)].add(netip.PrefixFrom(addr, addr.BitLen()))
	}
	p.note(pids.notes...)
	return writeJSON(p.out, struct {
		Meta meta                  `json:"meta"`
		Map  map[string]*addrGroup `json:"network-map"`
	}{meta{VTag: pids.vtag, Notes: pids.notes}, groups})
}

// costMap writes row by row, since the whole grows with the square of the leaves.
func (m *Model) costMap(ctx context.Context, p *output) error {
	p.printf(`{"meta":`)
	if err := writeJSON(p.out, meta{DependentVTags: []vtag{m.pids().vtag}, CostType: rttCost}); err != nil {
		return err
	}
	p.printf(`,"cost-map":{`)
	costs := make([]cost, len(m.leaves))
	var line []byte
	for i, from := range m.leaves {
		if err := ctx.Err(); err != nil {
			return err
		}
		parallel.For(len(costs), func(j int) { costs[j] = m.cost(m.leaves[min(i, j)], m.leaves[max(i, j)]) })
		line = line[:0]
		for j, c := range costs {
			if c.known {
				line = append(append(append(line, `,"`...), m.leaves[j].ID...), `":`...)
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
	if a == b && len(a.members) == 1 {
		return cost{0, true}
	}
	if ms, known := a.RTT.Millis(); a == b && known || m.source.RTT == nil {
		return cost{ms, a == b && known}
	}
	pairs := min(mostPairs, max(len(a.members), len(b.members)))
	if len(m.leaves) > fewLeaves {
		pairs = 1
	}
	found := make([]float64, 0, mostPairs)
	for k := range pairs {
		// Offset by one, a leaf's own pairs are of two hosts.
		from, to := a.members[k*len(a.members)/pairs], b.members[(k*len(b.members)/pairs+1)%len(b.members)]
		estimate, err := m.source.RTT(from.ID, to.ID)
		if ms, known := estimate.RTT.Millis(); known && err == nil {
			found = append(found, ms)
		}
	}
	if len(found) == 0 {
		return cost{}
	}
	slices.Sort(found)
	return cost{(found[(len(found)-1)/2] + found[len(found)/2]) / 2, true}
}
