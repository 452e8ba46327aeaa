package netsim

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/tracecluster/tracecluster/measure"
)

// Small whole weights make many ties, and few links leave some routers cut off.
func TestRoutesAreThoseOfFloydAndWarshall(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 60 {
		topology, size := NewTopology(), 2+random.IntN(20)
		for range 1 + random.IntN(3*size) {
			topology.Link(fmt.Sprint(random.IntN(size)), fmt.Sprint(random.IntN(size)), float64(random.IntN(9)), float64(1+random.IntN(3)))
		}
		var placements []Placement
		for _, name := range topology.names {
			placements = append(placements, Placement{Host: name, Router: name})
		}
		n, err := New(topology, placements, Config{})
		if err != nil {
			t.Fatal(err)
		}
		for a, row := range allPairs(topology) {
			for b, best := range row {
				want := min(2*best.latencyMS, maxRTTMS)
				ping := n.Answer(measure.Probe{Kind: measure.ProbePing, Source: placements[a].Host, Target: n.hosts[b].Addr}).(measure.Ping)
				if ms, answered := ping.MinRTT.Millis(); n.RTT(a, b) != want || answered != (best != noPath) || answered && ms != want {
					t.Fatalf("from %d to %d: the RTT is %v and the ping %v, want %v", a, b, n.RTT(a, b), ping.MinRTT, want)
				}
			}
		}
	}
}

func allPairs(t *Topology) [][]cost {
	best := make([][]cost, len(t.names))
	for a := range best {
		best[a] = slices.Repeat([]cost{noPath}, len(best))
		best[a][a] = cost{}
		for _, p := range t.ports[a] {
			best[a][t.ends[p.end]] = cost{p.weight, t.latenciesMS[p.end/2]}
		}
	}
	for via := range best {
		for a := range best {
			for b := range best {
				if through := best[a][via].plus(best[via][b]); through.beats(best[a][b]) {
					best[a][b] = through
				}
			}
		}
	}
	return best
}
