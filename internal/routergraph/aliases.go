package routergraph

import "slices"

// aliases are disjoint sets of interfaces, with the links between those.
//
// A router answers from the interface that a packet came in by. So the addresses
// that precede one end of a link are all of the router at its other end.
type aliases struct {
	graph         *Graph
	parent        []InterfaceID
	before, after [][]InterfaceID
	// twoWay counts each interface's routes between hosts that both trace. Only
	// on those would an unnumbered one have shown itself.
	twoWay []int
}

func (g *Graph) resolveAliases() *aliases {
	n := len(g.Interfaces)
	a := &aliases{graph: g, parent: make([]InterfaceID, n), before: make([][]InterfaceID, n), after: make([][]InterfaceID, n), twoWay: make([]int, n)}
	for id := range a.parent {
		a.parent[id] = InterfaceID(id)
	}
	firstHops := a.readRoutes()
	a.joinGateways(firstHops)
	a.markUnnumbered()
	a.joinPredecessors()
	for a.joinDirections() {
		continue
	}
	return a
}

func (a *aliases) find(id InterfaceID) InterfaceID {
	for a.parent[id] != id {
		a.parent[id] = a.parent[a.parent[id]]
		id = a.parent[id]
	}
	return id
}

func (a *aliases) join(x, y InterfaceID) {
	x, y = a.find(x), a.find(y)
	a.parent[max(x, y)] = min(x, y)
}

func (a *aliases) setsOf(ids []InterfaceID) (sets []InterfaceID) {
	for _, id := range ids {
		sets = append(sets, a.find(id))
	}
	return distinct(sets)
}

func (a *aliases) isUnnumbered(id InterfaceID) bool { return a.graph.Interfaces[id].Unnumbered }

// readRoutes notes the links, and returns each host's first hops.
func (a *aliases) readRoutes() map[string][]InterfaceID {
	firstHops := map[string][]InterfaceID{}
	for i, hops := range a.graph.Hops {
		if source := a.graph.Routes[i].Source; len(hops) > 0 && hops[0] != Silent {
			firstHops[source] = including(firstHops[source], hops[0])
		}
	}
	for i, hops := range a.graph.Hops {
		_, targetTraces := firstHops[a.graph.Routes[i].Target]
		for ttl := 1; ttl < len(hops); ttl++ {
			if from, to := hops[ttl-1], hops[ttl]; from != Silent && to != Silent && from != to {
				a.after[from], a.before[to] = including(a.after[from], to), including(a.before[to], from)
				if targetTraces {
					a.twoWay[to]++
				}
			}
		}
	}
	return firstHops
}

// joinGateways takes the last router before a host for the first after it, where
// the hosts behind that have only one. Twin switches stay apart.
func (a *aliases) joinGateways(firstHops map[string][]InterfaceID) {
	hasTwin := map[InterfaceID]bool{}
	for _, hops := range firstHops {
		for _, id := range hops {
			hasTwin[id] = hasTwin[id] || len(hops) > 1
		}
	}
	for i, hops := range a.graph.Hops {
		first := firstHops[a.graph.Routes[i].Target]
		if len(hops) == 0 || len(first) != 1 || hasTwin[first[0]] {
			continue
		}
		last := hops[len(hops)-1]
		if _, isFirstHop := hasTwin[last]; last != Silent && !isFirstHop {
			a.join(last, first[0])
		}
	}
}

// markUnnumbered finds the addresses that are passed in both directions, and those
// that several of these lead to.
func (a *aliases) markUnnumbered() {
	interfaces := a.graph.Interfaces
	for id := range interfaces {
		interfaces[id].Unnumbered = Overlap(a.setsOf(a.before[id]), a.setsOf(a.after[id]))
	}
	var more []int
	for id, before := range a.before {
		if len(before) > 1 && slices.ContainsFunc(before, a.isUnnumbered) {
			more = append(more, id)
		}
	}
	for _, id := range more {
		interfaces[id].Unnumbered = true
	}
}

// joinPredecessors takes the best-known links first. A router has one link from each
// neighbour, so an address whose predecessors have a neighbour in common is unnumbered after all.
func (a *aliases) joinPredecessors() {
	var ends []InterfaceID
	neighbours := map[InterfaceID][]InterfaceID{} // before each set
	for id, before := range a.before {
		set := a.find(InterfaceID(id))
		neighbours[set] = append(neighbours[set], before...)
		if a.twoWay[id] > 0 && len(before) > 1 && !a.isUnnumbered(InterfaceID(id)) {
			ends = append(ends, InterfaceID(id))
		}
	}
	slices.SortStableFunc(ends, func(x, y InterfaceID) int { return a.twoWay[y] - a.twoWay[x] })
	for _, end := range ends {
		sets := a.setsOf(a.before[end])
		var all []InterfaceID
		for _, set := range sets {
			all = append(all, a.setsOf(neighbours[set])...)
		}
		if n := len(all); len(distinct(slices.Clone(all))) < n {
			a.graph.Interfaces[end].Unnumbered = true
			continue
		}
		for _, set := range sets {
			a.join(sets[0], set)
		}
		neighbours[sets[0]] = all
	}
}

// A direction is a set of aliases that traffic has passed one way only.
type direction struct{ before, after []InterfaceID }

func (a *aliases) directions() map[InterfaceID]*direction {
	all := map[InterfaceID]*direction{}
	for id := range a.parent {
		set := a.find(InterfaceID(id))
		if all[set] == nil {
			all[set] = &direction{}
		}
		all[set].before, all[set].after = append(all[set].before, a.before[id]...), append(all[set].after, a.after[id]...)
	}
	for set, d := range all {
		if d.before, d.after = a.setsOf(d.before), a.setsOf(d.after); Overlap(d.before, d.after) || a.isUnnumbered(set) {
			delete(all, set)
		}
	}
	return all
}

// joinDirections mends routers at which no route turns, such as a site's border. The
// way in and the way out are one router if they mirror each other, and the addresses
// of one are next to those at the far ends of the other's links. It reports any change.
func (a *aliases) joinDirections() (changed bool) {
	directions, votes := a.directions(), map[[2]InterfaceID]int{}
	for at, id := range a.graph.ids {
		next, known := a.graph.ids[scopedAddr{at.addr.Next(), at.space}]
		if !known {
			continue
		}
		for _, ends := range [][2]InterfaceID{{id, next}, {next, id}} {
			if before := a.before[ends[0]]; len(before) > 0 {
				x, y := a.find(before[0]), a.find(ends[1])
				if p, q := directions[x], directions[y]; p != nil && q != nil && (Overlap(p.before, q.after) || Overlap(p.after, q.before)) {
					votes[[2]InterfaceID{x, y}]++
					votes[[2]InterfaceID{y, x}]++
				}
			}
		}
	}
	best := favourites(votes)
	for x, y := range best {
		if other, decided := best[y]; decided && other == x {
			a.join(x, y)
			changed = true
		}
	}
	return changed
}

// favourites returns whom each voted for the most, unless that is a tie.
func favourites(votes map[[2]InterfaceID]int) map[InterfaceID]InterfaceID {
	best, most := map[InterfaceID]InterfaceID{}, map[InterfaceID]int{}
	for pair, n := range votes {
		if n > most[pair[0]] {
			best[pair[0]], most[pair[0]] = pair[1], n
		} else if n == most[pair[0]] {
			delete(best, pair[0])
		}
	}
	return best
}
