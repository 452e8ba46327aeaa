package linkage

import (
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/fabric"
)

// rankOf places a fabric's level below every RTT between buildings, and above the noise within one.
func rankOf(length fabric.Length) evidence.Millis {
	return fabric.Near * (256 + evidence.Millis(length)) / 512
}

// addGroup makes a branch of a fabric's group, as its structure has it, and returns that.
func (m *merger) addGroup(g *fabric.Group, site int32) int32 {
	var parts []int32
	for _, child := range g.Children {
		parts = append(parts, m.addGroup(child, site))
	}
	if len(g.Children) == 0 {
		for _, h := range g.Hosts {
			id := m.addHost(h, site, h == m.Sites[site].Hosts[0])
			m.branches[id].group, m.branches[id].hasFabric, m.branches[id].sure = g, true, true
			parts = append(parts, id)
		}
	}
	if len(g.Children) > 1 && !slices.Contains(m.lengths, g.Length) {
		m.lengths = append(m.lengths, g.Length)
	}
	rtt := 2 * m.Access[g.Hosts[0]]
	id := m.joinAll(parts, func(a, b int32) int32 {
		id := m.join(link{a: a, b: b, span: span{rtt, rtt, rtt}})
		m.branches[id].group, m.branches[id].rank, m.branches[id].sure = g, rankOf(g.Length), true
		return id
	})
	m.branches[id].sure = m.branches[id].sure && g.Sure
	return id
}

// joinAll joins some branches by halves, so that a limit on size splits them evenly.
func (m *merger) joinAll(parts []int32, join func(a, b int32) int32) int32 {
	if len(parts) == 1 {
		return parts[0]
	}
	return join(m.joinAll(parts[:len(parts)/2], join), m.joinAll(parts[len(parts)/2:], join))
}

// isInRack reports whether a branch is a rack, or some of one.
func (b branch) isInRack() bool { return b.group != nil && len(b.group.Children) == 0 }

// isArbitrary reports whether a branch is some of a rack or of a pod, with nothing to set it apart.
func (b branch) isArbitrary() bool { return b.group != nil && int(b.size) < len(b.group.Hosts) }
