// Package graph reads the links of networks: edge lists, GML and GraphML.
package graph

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

const noticeLatencyUnused input.Notice = "the links have latencies, which count only with --weighted"

// maxLatencyMS leaves room for lists whose third column is a cost in other units.
const maxLatencyMS = 1e9

var errNoLatency = errors.New("the link has no latency, which --weighted and simulated networks need")

// latencyNames are the headings and attributes that give a link's latency, best first.
var latencyNames = []string{"latencyms", "latency", "delayms", "delay", "rttms", "rtt"}

// weightNames are those that give its routing weight.
var weightNames = []string{"routingweight", "weight", "cost", "metric"}

// addLink hands on a link. Its figures count only if latencies are asked for.
func addLink(f *parse.File, a, b string, latencyMS, weight float64) error {
	if err := cmp.Or(input.CheckUTF8(a), input.CheckUTF8(b)); err != nil {
		return err
	}
	if latencyMS < 0 || latencyMS > maxLatencyMS {
		return fmt.Errorf("a latency of %v ms is not between 0 and %v ms", latencyMS, maxLatencyMS)
	}
	f.Keep(input.Link, func() error {
		return f.Options.Graph.AddLink(input.NormalName(a), input.NormalName(b), latencyMS, weight)
	})
	return nil
}

var errGraph = errors.New("this is a graph, not measurements; give it to betweenness, or to simulate as its --topology")
