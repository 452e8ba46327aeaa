package whirl_test

import (
	"slices"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/conformance"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/sim"
	"github.com/tracecluster/tracecluster/overlay/whirl"
)

func TestConformance(t *testing.T) { conformance.Run(t, whirl.Design()) }

const hosts, depth = 64, 4

// binaryTree grows an overlay in which hosts share the cluster at tier n if
// their numbers end in the same n bits.
func binaryTree(t *testing.T) *sim.Sim {
	t.Helper()
	tiers := make([][]overlay.Tier, hosts)
	for host := range tiers {
		tiers[host] = []overlay.Tier{{}}
		for n := 1; n < depth; n++ {
			tiers[host] = append(tiers[host], overlay.Tier{Cluster: overlay.Cluster(1<<n | host%(1<<n)), Index: host >> (n - 1) & 1})
		}
	}
	s := sim.New(sim.Config{Design: whirl.Design(), Hosts: hosts, Tiers: tiers, RTT: func(int, int) float64 { return 10 }})
	if err := s.Grow(t.Context()); err != nil {
		t.Fatal(err)
	}
	s.Run(5 * time.Second)
	return s
}

// linksByDefinition applies the thesis's definition 34 with a view of all nodes.
func linksByDefinition(s *sim.Sim, host int) (links []overlay.Peer) {
	distance := func(p overlay.Peer) overlay.ID { return p.ID - s.Node(host).Self().ID }
	limit := ^overlay.ID(0)
	for tier := depth - 1; tier >= 0; tier-- {
		for bit := 63; bit >= 0; bit-- {
			var closest overlay.Peer
			for other := host % (1 << tier); other < hosts; other += 1 << tier {
				if p := s.Node(other).Self(); distance(p) >= 1<<bit && (closest.IsZero() || distance(p) < distance(closest)) {
					closest = p
				}
			}
			if !closest.IsZero() && distance(closest) < limit {
				links, limit = append(links, closest), distance(closest)
			}
		}
	}
	slices.Reverse(links)
	return links
}

func TestNodesLinkAsTheThesisDefines(t *testing.T) {
	s := binaryTree(t)
	for host := range hosts {
		var got []overlay.Peer
		for _, link := range s.Node(host).Protocol().Links() {
			got = append(got, link.Peer)
		}
		if want := linksByDefinition(s, host); !slices.Equal(got, want) {
			t.Errorf("host %d links to %v, want %v", host, got, want)
		}
	}
}

func TestALookupAtTheRootStaysInTheClusterThatItsEndsShare(t *testing.T) {
	s := binaryTree(t)
	var lookups []sim.Lookup
	for pair := range hosts * hosts {
		lookups = append(lookups, sim.Lookup{From: pair / hosts, Key: s.Node(pair % hosts).Self().ID})
	}
	for pair, path := range s.LookUp(lookups) {
		from, to := pair/hosts, pair%hosts
		for tier := range depth {
			outside := func(p overlay.Peer) bool { return (s.Host(p)^from)%(1<<tier) != 0 }
			if path == nil || !outside(s.Node(to).Self()) && slices.ContainsFunc(path, outside) {
				t.Fatalf("from host %d to host %d, the path %v leaves tier %d", from, to, path, tier)
			}
		}
	}
}
