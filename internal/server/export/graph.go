package export

import (
	"cmp"
	"context"
	"encoding/xml"
	"fmt"
	"html"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/tracecluster/tracecluster/internal/input/linkgraph"
)

// Exact betweenness takes time in the square of the nodes that have several
// links. Beyond exactNodes of them it is estimated from sampledSources.
const exactNodes, sampledSources = 10_000, 1000

// A routerGraph has its nodes by falling betweenness.
type routerGraph struct {
	nodes []node
	links [][2]int
	notes []string
}

type node struct {
	name, kind  string
	leaf        *cluster // of a placed host
	betweenness float64
}

// routerGraph ranks the graph once. Callers that wait for it can give up.
func (m *Model) routerGraph(ctx context.Context) (*routerGraph, error) {
	select {
	case m.graphLock <- struct{}{}:
		defer func() { <-m.graphLock }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if m.graph != nil {
		return m.graph, nil
	}
	links, err := &linkgraph.Graph{}, error(nil)
	if m.routers != nil {
		links, err = m.routers(ctx)
	}
	if err == nil {
		m.graph, err = m.rank(ctx, links)
	}
	return m.graph, err
}

func (m *Model) rank(ctx context.Context, links *linkgraph.Graph) (*routerGraph, error) {
	g := &routerGraph{}
	degrees, branching := map[string]int{}, 0
	for a, b := range links.Links() {
		for _, end := range [...]string{a, b} {
			if degrees[end]++; degrees[end] == 2 {
				branching++
			}
		}
	}
	if len(degrees) == 0 {
		g.notes = append(g.notes, "the graph has no links: they come from traces, where a private address counts only in a named network or on the way to another")
	}
	if links.Nodes() == 0 {
		return g, nil
	}
	var method linkgraph.Method
	if branching > exactNodes {
		method.Samples = sampledSources
		g.notes = append(g.notes, fmt.Sprintf("the graph is large, so betweenness is estimated from %d sources", sampledSources))
	}
	scores, err := links.Rank(ctx, method)
	if err != nil {
		return nil, err
	}

	place, quoted := make(map[string]int, len(scores)), 0
	for i, score := range scores {
		n := m.nodeOf(score)
		if n.name != score.Node {
			quoted++
		}
		place[score.Node], g.nodes = i, append(g.nodes, n)
	}
	if quoted > 0 {
		g.notes = append(g.notes, fmt.Sprintf("the format cannot hold some characters in %d of the names, so those are in quotes, with backslash escapes", quoted))
	}
	for a, b := range links.Links() {
		g.links = append(g.links, [2]int{min(place[a], place[b]), max(place[a], place[b])})
	}
	slices.SortFunc(g.links, func(x, y [2]int) int { return cmp.Or(x[0]-y[0], x[1]-y[1]) })
	return g, nil
}

func (m *Model) nodeOf(score linkgraph.Score) node {
	n := node{name: score.Node, kind: "router", betweenness: score.Betweenness}
	if h := m.Host(n.name); h != nil {
		n.kind, n.leaf = "host", h.Leaf
	}
	n.name = forXML(n.name)
	return n
}

// forXML quotes a name that XML has no way to write. Graphviz draws in XML too.
func forXML(name string) string {
	unwritable := func(r rune) bool { return unicode.IsControl(r) || r == 0xfffe || r == 0xffff }
	if !utf8.ValidString(name) || strings.ContainsFunc(name, unwritable) {
		return strconv.QuoteToGraphic(name)
	}
	return name
}

func (n node) score() string { return strconv.FormatFloat(n.betweenness, 'f', -1, 64) }

func (m *Model) graphML(ctx context.Context, p *output) error {
	g, err := m.routerGraph(ctx)
	if err != nil {
		return err
	}
	p.printf("%s", xml.Header)
	for _, text := range g.notes {
		p.note(text)
		p.printf("<!-- %s -->\n", text)
	}
	p.printf(`<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="name" for="node" attr.name="name" attr.type="string"/>
<key id="kind" for="node" attr.name="kind" attr.type="string"/>
<key id="cluster" for="node" attr.name="cluster" attr.type="string"/>
<key id="cluster_name" for="node" attr.name="cluster_name" attr.type="string"/>
<key id="betweenness" for="node" attr.name="betweenness" attr.type="double"/>
<graph id="routers" edgedefault="undirected">
`)
	for i, n := range g.nodes {
		p.printf(`<node id="n%d"><data key="name">%s</data><data key="kind">%s</data>`, i, html.EscapeString(n.name), n.kind)
		if n.leaf != nil {
			p.printf(`<data key="cluster">%s</data><data key="cluster_name">%s</data>`, n.leaf.ID, html.EscapeString(forXML(n.leaf.Name)))
		}
		p.printf("<data key=\"betweenness\">%s</data></node>\n", n.score())
	}
	for _, link := range g.links {
		p.printf("<edge source=\"n%d\" target=\"n%d\"/>\n", link[0], link[1])
	}
	p.printf("</graph>\n</graphml>\n")
	return nil
}

// dotLabel escapes what Graphviz would expand in a label: \N and its kin, and entities.
var dotLabel = strings.NewReplacer(`\`, `\\`, `"`, `\"`, `&`, `&amp;`)

func (m *Model) dot(ctx context.Context, p *output) error {
	g, err := m.routerGraph(ctx)
	if err != nil {
		return err
	}
	for _, text := range g.notes {
		p.comment("//", text)
	}
	p.printf("graph routers {\n")
	for i, n := range g.nodes {
		p.printf("  n%d [label=\"%s\", kind=%s, betweenness=%s", i, dotLabel.Replace(n.name), n.kind, n.score())
		if n.leaf != nil {
			p.printf(", cluster=%q", n.leaf.ID)
		}
		if n.leaf != nil && n.leaf.Name != "" {
			p.printf(`, cluster_name="%s", tooltip="%[1]s"`, dotLabel.Replace(forXML(n.leaf.Name)))
		}
		if n.kind == "host" {
			p.printf(", shape=box")
		} else if n.betweenness > 0 {
			const boldest = 6
			p.printf(", penwidth=%.1f", 1+(boldest-1)*math.Sqrt(n.betweenness/g.nodes[0].betweenness))
		}
		p.printf("];\n")
	}
	for _, link := range g.links {
		p.printf("  n%d -- n%d;\n", link[0], link[1])
	}
	p.printf("}\n")
	return nil
}
