// Package linkgraph builds a graph of named nodes from edge lists and traces,
// and ranks its nodes by betweenness.
package linkgraph

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tracecluster/tracecluster/betweenness"
	"github.com/tracecluster/tracecluster/internal/addrscope"
	"github.com/tracecluster/tracecluster/measure"
)

// A Graph collects links. The zero value is empty and ready to use.
type Graph struct {
	ids       map[string]int
	latencies map[betweenness.Edge]time.Duration // the least of each edge
}

// Nodes returns the number of nodes.
func (g *Graph) Nodes() int { return len(g.ids) }

func (g *Graph) id(name string) int {
	if g.ids == nil {
		g.ids, g.latencies = make(map[string]int), make(map[betweenness.Edge]time.Duration)
	}
	id, known := g.ids[name]
	if !known {
		id = len(g.ids)
		g.ids[name] = id
	}
	return id
}

// AddLink links the nodes a and b.
func (g *Graph) AddLink(a, b string, latency time.Duration) {
	from, to := g.id(a), g.id(b)
	edge := betweenness.Edge{A: min(from, to), B: max(from, to)}
	if least, known := g.latencies[edge]; !known || latency < least {
		g.latencies[edge] = latency
	}
}

// Links yields the two ends of each link, in no fixed order.
func (g *Graph) Links() iter.Seq2[string, string] {
	return func(yield func(a, b string) bool) {
		names := make([]string, len(g.ids))
		for name, id := range g.ids {
			names[id] = name
		}
		for edge := range g.latencies {
			if edge.A != edge.B && !yield(names[edge.A], names[edge.B]) {
				return
			}
		}
	}
}

// AddTrace adds the host and the routers of trace, and the links that it proves.
// Nothing is linked across a silent hop. Nor are two hops in a row that both
// have several routers, since it is unknown which router leads to which.
//
// A private address is a node only within a named network, or on the way to a private
// target, which is in the host's own network. Otherwise the host stands for the
// private routers next to it, and later ones count as silent.
func (g *Graph) AddTrace(trace measure.Trace) {
	g.id(trace.Source)
	previous, previousTTL := []string{trace.Source}, 0
	nearSource, forked := true, false
	for _, hop := range trace.Hops {
		if hop.TTL != previousTTL+1 {
			previous = nil
		}
		previousTTL = hop.TTL
		routers, private := routersAt(hop, trace)
		if nearSource = nearSource && len(routers) == 0; nearSource && private {
			continue
		}
		forks := len(routers) > 1 || private
		for _, router := range routers {
			g.id(router)
			if !forked || !forks {
				for _, nearer := range previous {
					g.AddLink(nearer, router, 0)
				}
			}
		}
		previous, forked = routers, forks
	}
}

// routersAt names the distinct routers of hop, and reports whether it left out a private one.
func routersAt(hop measure.Hop, trace measure.Trace) (routers []string, private bool) {
	for _, reply := range hop.Replies {
		switch {
		case reply.Unreachable: // may come from any router before this hop
		case addrscope.IsPublic(reply.Addr):
			routers = append(routers, reply.Addr.String())
		case trace.Network != "":
			routers = append(routers, reply.Addr.String()+"@"+trace.Network)
		case !trace.Target.IsValid() || addrscope.IsPublic(trace.Target):
			private = true
		case addrscope.IsPublic(trace.PublicAddr):
			routers = append(routers, reply.Addr.String()+"@"+trace.PublicAddr.String())
		default:
			routers = append(routers, reply.Addr.String())
		}
	}
	slices.Sort(routers)
	return slices.Compact(routers), private
}

// A Score is the betweenness of one node.
type Score struct {
	Node        string  `json:"node"`
	Betweenness float64 `json:"betweenness"`
}

// A Method says how to count paths.
type Method struct {
	Weighted bool // by latency, not by hops
	Samples  int  // as in [betweenness.Options]
	Seed     uint64
}

// Rank returns the score of each node, the highest first and equal ones by
// name. The result does not depend on the order in which links were added.
func (g *Graph) Rank(ctx context.Context, method Method) ([]Score, error) {
	if len(g.ids) == 0 {
		return nil, errors.New("the input has no links and no traces")
	}
	names := slices.Sorted(maps.Keys(g.ids))
	place := make([]int, len(names))
	for i, name := range names {
		place[g.ids[name]] = i
	}
	options := betweenness.Options{Samples: method.Samples, Seed: method.Seed}
	edges := make([]betweenness.Edge, 0, len(g.latencies))
	for edge, latency := range g.latencies {
		edges = append(edges, betweenness.Edge{A: place[edge.A], B: place[edge.B]})
		if method.Weighted {
			options.Latencies = append(options.Latencies, latency)
		}
	}
	values, err := betweenness.Compute(ctx, len(names), edges, options)
	if err != nil {
		return nil, err
	}
	scores := make([]Score, len(names))
	for i, name := range names {
		scores[i] = Score{name, round(values[i])}
	}
	slices.SortFunc(scores, func(a, b Score) int {
		if a.Betweenness != b.Betweenness {
			return cmp.Compare(b.Betweenness, a.Betweenness)
		}
		return strings.Compare(a.Node, b.Node)
	})
	return scores, nil
}

// round drops the last digits, in which equal scores differ by rounding alone.
func round(score float64) float64 {
	const digits = 13
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(score, 'g', digits, 64), 64)
	return rounded
}
