package linkgraph

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile"
)

// Read builds a graph from files of traces and of links. Weighted asks for the
// links' latencies, and makes a link without one a bad record.
func Read(ctx context.Context, paths []string, options tracefile.Options, weighted bool) (*Graph, error) {
	g := &Graph{}
	options.Graph, options.Latencies = fileGraph{g}, weighted
	_, err := tracefile.Read(ctx, paths, options, func(m measure.Measurement) error {
		trace, isTrace := m.(measure.Trace)
		if isTrace && weighted {
			return errors.New("--weighted needs an edge list: the difference between two hops' RTTs is not the latency of a link")
		}
		if isTrace {
			g.AddTrace(trace)
		}
		return nil
	})
	return g, err
}

// A fileGraph is a Graph as a [tracefile.Graph].
type fileGraph struct{ graph *Graph }

func (f fileGraph) AddNode(name string) { f.graph.id(name) }

func (f fileGraph) AddLink(a, b string, latencyMS, _ float64) error {
	f.graph.AddLink(a, b, time.Duration(math.Round(latencyMS*float64(time.Millisecond))))
	return nil
}
