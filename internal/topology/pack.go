package topology

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/tracecluster/tracecluster/internal/topology/treeapi"
)

// Pack chooses hosts within the lowest cluster that has enough candidates, from as few of its
// parts as can be. Of several such clusters it takes the one with the least RTT in whole
// milliseconds, then the one that needs the fewest parts, and then the one that it fills best.
func (t *Tree) Pack(q treeapi.Question) (treeapi.Choice, error) {
	candidates, choice, err := t.inLeaves(q)
	if err != nil {
		return choice, err
	}
	p := packing{room: make([]int, len(t.Clusters)), first: make([]int, len(t.Clusters)), taken: make([]int, len(t.Clusters))}
	for i, l := range slices.Backward(candidates) {
		for _, c := range l.Cluster.Path {
			p.room[c.index]++
			p.first[c.index] = i
		}
	}
	best := p.lowest(t.Clusters[:1], q.Count)
	p.fill(best, q.Count)
	for _, l := range candidates {
		if p.taken[l.Cluster.index] > 0 {
			p.taken[l.Cluster.index]--
			choose(&choice, l.place("in "+l.Cluster.phrase))
		}
	}
	choice.Reason = fmt.Sprintf("%s is the lowest cluster with room for %d: it has %d of the %d candidates", best.phrase, q.Count, p.room[best.index], len(candidates))
	return choice, nil
}

// A packing has, for each cluster, the number of its candidates, the position of the
// first of them in the question, and how many are chosen if it is a leaf.
type packing struct{ room, first, taken []int }

// lowest returns the best cluster with room for n, in or below some clusters. One of them must have it.
func (p packing) lowest(clusters []*Cluster, n int) *Cluster {
	var roomy []*Cluster
	for len(clusters) > 0 {
		clusters = slices.DeleteFunc(slices.Clone(clusters), func(c *Cluster) bool { return p.room[c.index] < n })
		if len(clusters) > 0 {
			roomy, clusters = clusters, childrenOf(clusters)
		}
	}
	type option struct {
		*Cluster
		ms    float64
		parts int
	}
	options := make([]option, len(roomy))
	for i, c := range roomy {
		whole, _, _ := p.divide(c, n)
		options[i] = option{c, math.Floor(millis(c.RTT)), len(whole)}
	}
	return slices.MinFunc(options, func(a, b option) int {
		return cmp.Or(cmp.Compare(a.ms, b.ms), a.parts-b.parts, p.room[a.index]-p.room[b.index], p.first[a.index]-p.first[b.index])
	}).Cluster
}

func childrenOf(clusters []*Cluster) (children []*Cluster) {
	for _, c := range clusters {
		children = append(children, c.Children...)
	}
	return children
}

// divide returns the largest parts of c, which n hosts fill whole, and how many are left for one of the others.
func (p packing) divide(c *Cluster, n int) (whole, others []*Cluster, left int) {
	parts := slices.SortedFunc(slices.Values(c.Children), func(a, b *Cluster) int {
		return cmp.Or(p.room[b.index]-p.room[a.index], p.first[a.index]-p.first[b.index])
	})
	i := 0
	for ; i < len(parts) && p.room[parts[i].index] < n; i++ {
		n -= p.room[parts[i].index]
	}
	return parts[:i], parts[i:], n
}

// fill chooses n hosts in a cluster that has room for them.
func (p packing) fill(c *Cluster, n int) {
	if len(c.Children) == 0 {
		p.taken[c.index] = n
		return
	}
	whole, others, left := p.divide(c, n)
	for _, part := range whole {
		p.fill(part, p.room[part.index])
	}
	p.fill(p.lowest(others, left), left)
}
