package rtt

import (
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/fabric"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
)

// A fabricOrder lists the hosts of all fabrics so that each group's are side by side.
type fabricOrder struct {
	hosts []evidence.HostID
	// steps has the number of levels between each host and the one before, or outside.
	steps []uint8
	// position leads from a host to its place in hosts, or None. It is nil if there are none.
	position []int32
}

const outside = 255

func orderOf(fabrics []fabric.Building, hosts int) (o fabricOrder) {
	var add func(g *fabric.Group, step, level uint8)
	add = func(g *fabric.Group, step, level uint8) {
		for _, child := range g.Children {
			add(child, step, level-1)
			step = level
		}
		if len(g.Children) == 0 {
			o.hosts = append(o.hosts, g.Hosts...)
			o.steps = append(append(o.steps, step), make([]uint8, len(g.Hosts)-1)...)
		}
	}
	for _, b := range fabrics {
		add(b.Group, outside, outside-1)
	}
	o.index(hosts)
	return o
}

func (o *fabricOrder) index(hosts int) {
	if len(o.hosts) > 0 {
		o.position = slices.Repeat([]int32{index.None}, hosts)
	}
	for i, h := range o.hosts {
		o.position[h] = int32(i)
	}
}

// rings yields the others in a host's rack, then the others in its pod, and so on up to its fabric.
func (o *fabricOrder) rings(h evidence.HostID, yield func([]evidence.HostID) bool) {
	if o.position == nil || o.position[h] == index.None {
		return
	}
	stepAt := func(i int) uint8 {
		if i == len(o.steps) {
			return outside
		}
		return o.steps[i]
	}
	for from, to := int(o.position[h]), int(o.position[h])+1; ; {
		step, first, last := min(stepAt(from), stepAt(to)), from, to
		if step == outside {
			return
		}
		for stepAt(first) <= step {
			first--
		}
		for stepAt(last) <= step {
			last++
		}
		if !yield(slices.Concat(o.hosts[first:from], o.hosts[to:last])) {
			return
		}
		from, to = first, last
	}
}
