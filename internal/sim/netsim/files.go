package netsim

import (
	"context"
	"fmt"
	"io"
	"strconv"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
)

// ReadTopology reads lines of "router router latency_ms [routing_weight]".
// Latency is one way, and is the weight too where none is given.
func ReadTopology(ctx context.Context, path string, stdin io.Reader) (*Topology, error) {
	t := NewTopology()
	err := input.ReadFields(ctx, path, stdin, func(fields []string) error {
		if len(fields) != 3 && len(fields) != 4 {
			return fmt.Errorf(`%d fields, where "router router latency_ms [routing_weight]" has 3 or 4`, len(fields))
		}
		latency, err := parseNumber("latency", fields[2], maxLatencyMS)
		if err != nil {
			return err
		}
		weight, err := parseNumber("weight", fields[len(fields)-1], maxWeight)
		if err != nil {
			return err
		}
		t.Link(fields[0], fields[1], latency, weight)
		return nil
	})
	return t, err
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
