package netsim

import (
	"context"
	"fmt"
	"io"
	"strconv"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile"
)

// ReadTopology reads an edge list of "router router latency_ms [routing_weight]",
// GML or GraphML. Latency is one way, and is the weight too where none is given.
func ReadTopology(ctx context.Context, path string, stdin io.Reader) (*Topology, error) {
	return ReadTopologyWith(ctx, path, tracefile.Options{Stdin: stdin})
}

// ReadTopologyWith is [ReadTopology] with more options, such as a log of what was assumed.
func ReadTopologyWith(ctx context.Context, path string, options tracefile.Options) (*Topology, error) {
	t := NewTopology()
	options.Graph, options.Latencies, options.Strict = topologyLinks{t}, true, true
	_, err := tracefile.Read(ctx, []string{path}, options, func(measure.Measurement) error {
		return fmt.Errorf("%s: this holds measurements, not the links of a topology", path)
	})
	return t, err
}

// topologyLinks is a Topology as a [tracefile.Graph].
type topologyLinks struct{ *Topology }

// AddNode leaves out a router without links, which no packet could reach.
func (topologyLinks) AddNode(string) {}

func (t topologyLinks) AddLink(a, b string, latencyMS, weight float64) error {
	if latencyMS > maxLatencyMS || weight < 0 || weight > maxWeight {
		return fmt.Errorf("the link from %.60q to %.60q needs a latency of 0 to %d ms and a weight of 0 to %g, not %v and %v",
			a, b, maxLatencyMS, maxWeight, latencyMS, weight)
	}
	t.Link(a, b, latencyMS, weight)
	return nil
}

// ReadPlacements reads lines of "host router access_ms".
func ReadPlacements(ctx context.Context, path string, stdin io.Reader, t *Topology) ([]Placement, error) {
	var placements []Placement
	seen := map[string]bool{}
	err := input.ReadFields(ctx, path, stdin, func(fields []string) error {
		if len(fields) != 3 {
			return fmt.Errorf(`%d fields, where "host router access_ms" has 3`, len(fields))
		}
		host, router := fields[0], fields[1]
		if err := measure.ValidateHostID(host); err != nil {
			return err
		}
		if seen[host] {
			return fmt.Errorf("the host %q is listed twice", host)
		}
		seen[host] = true
		if _, ok := t.byName[router]; !ok {
			return fmt.Errorf("the router %q is not in the topology", router)
		}
		access, err := parseNumber("access latency", fields[2], maxLatencyMS)
		placements = append(placements, Placement{Host: host, Router: router, AccessMS: access})
		return err
	})
	return placements, err
}

const (
	maxLatencyMS = 5000
	maxWeight    = 1e12
)

func parseNumber(what, text string, limit float64) (float64, error) {
	value, err := strconv.ParseFloat(text, 64)
	if err == nil && value >= 0 && value <= limit {
		return value, nil
	}
	return 0, fmt.Errorf("the %s %.40q is not a number from 0 to %g, with a point for decimals", what, text, limit)
}
