package web

import (
	"slices"

	"github.com/tracecluster/tracecluster/internal/chart"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/measure"
)

// The chart's measures, in pixels. style.css has the same height.
const (
	chartHeight   = 520
	thinnestBox   = 2
	labelledAbove = 12
	shownTiers    = 4
	// shownMembers of a leaf have room for their names.
	shownMembers = 36
	// heatMapHosts gives each row of the heat map four pixels. Its cost is their square.
	heatMapHosts = 130
)

// A treeChart shows the tree below one cluster beside a heat map of its hosts. Both
// have the hosts in the same order from top to bottom, and one scale of colour.
type treeChart struct {
	Root  *tree.Node
	Boxes []box
	// Members stand in for the tree of a leaf.
	Members []memberBar
	Heat    chart.HeatMap
	// Axis names the rows of the heat map, and so its columns.
	Axis []axisLabel
	// Deeper says that there are tiers below those drawn.
	Deeper bool

	columns int
}

// A box is a cluster, or some clusters that are too small to draw.
type box struct {
	Cluster string
	Grouped int
	Size    int
	RTT     measure.RTT
	Shade   int

	// A leaf is in the last column, and a line leads there from its own tier.
	TierX, X, Width chart.Percent
	Y, Height       float64
}

// A memberBar shows a host's mean RTT to the others of the heat map.
type memberBar struct {
	Host      string
	RTT       measure.RTT
	Length    chart.Percent
	Y, Height float64
}

func (b box) Middle() float64 { return b.Y + b.Height/2 }

func (b box) Labelled() bool { return b.Height >= labelledAbove }

func (b box) HasConnector() bool { return b.X-b.TierX > b.Width/2 }

func (b box) FitsTwoLines() bool { return b.Height >= 3*labelledAbove }

func newTreeChart(root *tree.Node, estimates Estimates) treeChart {
	if len(root.Children) == 0 {
		return leafChart(root, estimates)
	}
	c := treeChart{Root: root, Heat: chart.NewHeatMap(evenSample(root, heatMapHosts), estimates.RTT)}
	depth := 0
	for _, leaf := range root.Leaves() {
		depth = max(depth, leaf.Tier-root.Tier)
	}
	c.columns, c.Deeper = min(depth, shownTiers), depth > shownTiers
	c.addChildren(root, 0, 0)
	c.Axis = axisOf(root)
	return c
}

func leafChart(leaf *tree.Node, estimates Estimates) treeChart {
	const longestBar = 0.42 // names are to the left of the bars, and figures to the right
	hosts := evenSample(leaf, shownMembers)
	c := treeChart{Root: leaf, Heat: chart.NewHeatMap(hosts, estimates.RTT)}
	means, longest := c.Heat.Means(), 0.0
	for _, mean := range means {
		ms, _ := mean.Millis()
		longest = max(longest, ms)
	}
	for i, host := range hosts {
		bar := memberBar{Host: host, RTT: means[i], Height: chartHeight / float64(len(hosts))}
		if ms, _ := bar.RTT.Millis(); ms > 0 {
			bar.Length = chart.Percent(longestBar * ms / longest)
		}
		bar.Y = float64(i) * bar.Height
		c.Members = append(c.Members, bar)
		c.Axis = append(c.Axis, axisLabel{Host: host, From: chart.Percent(i) / chart.Percent(len(hosts)), Length: 1 / chart.Percent(len(hosts))})
	}
	return c
}

// An axisLabel is the stretch of a cluster or a host along the heat map.
type axisLabel struct {
	Cluster, Host string
	From, Length  chart.Percent
}

// axisOf names the lowest tier whose clusters have room for that, or else those of the first that do.
func axisOf(root *tree.Node) (labels []axisLabel) {
	hasRoom := func(n *tree.Node) bool { return chartHeight*n.Size >= labelledAbove*root.Size }
	named := root.Children
	for {
		var below []*tree.Node
		for _, n := range named {
			if below = append(below, n.Children...); len(n.Children) == 0 {
				below = append(below, n)
			}
		}
		if slices.Equal(below, named) || 2*labelledAbove*len(below) > chartHeight {
			break
		}
		named = below
	}
	from := chart.Percent(0)
	for _, n := range named {
		length := chart.Percent(n.Size) / chart.Percent(root.Size)
		if hasRoom(n) {
			labels = append(labels, axisLabel{Cluster: n.ID, From: from, Length: length})
		}
		from += length
	}
	return labels
}

// addChildren stacks a cluster's children in a column, from the given height down.
func (c *treeChart) addChildren(parent *tree.Node, column int, y float64) {
	perHost, width := chartHeight/float64(c.Root.Size), 1/chart.Percent(c.columns)
	end := box{TierX: chart.Percent(column) * width, X: 1 - width, Width: width}
	group := end
	flush := func() {
		if group.Height >= thinnestBox {
			c.Boxes = append(c.Boxes, group)
		}
		group = end
	}
	for _, child := range parent.Children {
		height := perHost * float64(child.Size)
		if height < thinnestBox {
			if group.Grouped == 0 {
				group.Y = y
			}
			group.Grouped, group.Size, group.Height, y = group.Grouped+1, group.Size+child.Size, group.Height+height, y+height
			continue
		}
		flush()
		b := end
		b.Cluster, b.Size, b.RTT, b.Shade, b.Y, b.Height = child.ID, child.Size, child.RTT, c.Heat.Scale.Shade(child.RTT), y, height
		if len(child.Children) > 0 && column+1 < c.columns {
			b.X = b.TierX
			c.addChildren(child, column+1, y)
		}
		c.Boxes, y = append(c.Boxes, b), y+height
	}
	flush()
}

// root is nil if no host is placed.
func (f Fleet) root() *tree.Node {
	if len(f.Tree.Clusters) == 0 {
		return nil
	}
	return f.Lookup.Cluster(f.Tree.Clusters[0].ID)
}

// evenSample returns up to n of a cluster's hosts, evenly spaced along the tree.
func evenSample(node *tree.Node, n int) (hosts []string) {
	n = min(n, node.Size)
	passed := 0
	for _, leaf := range node.Leaves() {
		for len(hosts) < n {
			next := (2*len(hosts)+1)*node.Size/(2*n) - passed
			if next >= len(leaf.Hosts) {
				break
			}
			hosts = append(hosts, leaf.Hosts[next])
		}
		passed += len(leaf.Hosts)
	}
	return hosts
}
