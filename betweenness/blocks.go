package betweenness

import "iter"

// A block is a part of a graph that no single node's removal disconnects. A
// shortest path between two of its nodes never leaves it, and the rest of the
// graph matters only as so many more ends of paths at each of its nodes.
type block struct {
	graph
	nodes []int32 // their numbers in the whole graph
	// behind counts, for each node, the nodes whose paths enter the block there,
	// itself included.
	behind []float64
}

// A visit is what the depth-first search knows of a node.
type visit struct {
	order, low int32 // when it was found, from 1, and the earliest node that its subtree links to
	arc        int32 // the next to follow
	subtree    int32 // nodes in its subtree
	cutOff     int32 // nodes in the blocks below it, which reach the rest only through it
	local      int32 // its number in the block being built
}

// A splitter finds blocks by the depth-first search of Hopcroft and Tarjan.
type splitter struct {
	graph
	scores    []float64
	visits    []visit
	clock     int32
	component int32   // the number of nodes that the root reaches
	path      []int32 // from the root to the current node
	open      []int32 // nodes found, and not yet given to a block
}

// splitBlocks yields the blocks of g that have a cycle, and adds to scores
// the pairs that each cut vertex separates. Every edge of a tree or chain that
// hangs from the graph is a block without a cycle, so these need nothing more.
func splitBlocks(g graph, scores []float64) iter.Seq[block] {
	return func(yield func(block) bool) {
		n := g.size()
		s := splitter{graph: g, scores: scores, visits: make([]visit, n), path: make([]int32, 0, n), open: make([]int32, 0, n)}
		seen := make([]bool, n)
		for root := range n {
			if seen[root] {
				continue
			}
			s.component = int32(len(g.appendReachable(s.open[:0], root, seen)))
			if !s.search(root, yield) {
				return
			}
		}
	}
}

func (s *splitter) search(root int32, yield func(block) bool) bool {
	s.open = s.open[:0]
	s.enter(root)
	for {
		v := s.path[len(s.path)-1]
		if at := &s.visits[v]; at.arc < s.start[v+1] {
			w := s.heads[at.arc]
			at.arc++
			if found := s.visits[w].order; found == 0 {
				s.enter(w)
			} else {
				at.low = min(at.low, found)
			}
			continue
		}
		if s.path = s.path[:len(s.path)-1]; len(s.path) == 0 {
			return true
		}
		if members := s.leave(v, s.path[len(s.path)-1]); len(members) > 1 && !yield(s.newBlock(members)) {
			return false
		}
	}
}

func (s *splitter) enter(v int32) {
	s.clock++
	s.visits[v] = visit{order: s.clock, low: s.clock, arc: s.start[v], subtree: 1}
	s.path, s.open = append(s.path, v), append(s.open, v)
}

// leave returns from v to parent. If that completes a block, it returns the
// block's nodes other than parent.
func (s *splitter) leave(v, parent int32) []int32 {
	child, above := &s.visits[v], &s.visits[parent]
	above.subtree += child.subtree
	above.low = min(above.low, child.low)
	if child.low < above.order {
		return nil
	}
	// Pairs with the subtrees that parent cut off earlier were counted then.
	above.cutOff += child.subtree
	s.scores[parent] += float64(child.subtree) * float64(s.component-1-above.cutOff)

	first := len(s.open) - 1
	for s.open[first] != v {
		first--
	}
	members := s.open[first:]
	s.open = s.open[:first]
	return members
}

// newBlock builds the block of members and the current node, which becomes its node 0.
func (s *splitter) newBlock(members []int32) block {
	top := s.path[len(s.path)-1]
	b := block{nodes: append([]int32{top}, members...), behind: make([]float64, len(members)+1)}
	for i, v := range b.nodes {
		s.visits[v].local = int32(i)
		b.behind[i] = float64(1 + s.visits[v].cutOff)
	}
	b.behind[0] = float64(s.component - s.visits[members[0]].subtree)

	// A link to a node that was found earlier leads up the search tree, so it is in this block.
	links := make([]link, 0, 2*len(members))
	for _, v := range members {
		for arc := s.start[v]; arc < s.start[v+1]; arc++ {
			if from, to := &s.visits[v], &s.visits[s.heads[arc]]; to.order < from.order {
				links = append(links, link{from.local, to.local, s.length(arc)})
			}
		}
	}
	b.graph = newGraph(len(b.nodes), links, s.weighted())
	return b
}
