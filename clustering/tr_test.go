package clustering_test

import (
	"fmt"
	"reflect"
	"slices"
	"testing"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/quality"
)

// star puts so many hosts on each leaf of the thesis's figure 5.1, and returns
// the four branches.
func star(t *testing.T, perLeaf int) (*netsim.Network, [][]string) {
	t.Helper()
	var placements []netsim.Placement
	branches := make([][]string, 4)
	for i, leaf := range "abcdefgh" {
		for n := range perLeaf {
			host := fmt.Sprintf("%c%02d", leaf, n)
			placements = append(placements, netsim.Placement{Host: host, Router: string(leaf), AccessMS: 1})
			branches[i/2] = append(branches[i/2], host)
		}
	}
	network, err := netsim.New(netsim.Star(), placements, netsim.Config{})
	check(t, err)
	return network, branches
}

// Section 5.5.3 of the thesis.
func TestTREndsWithTheFourBranchesOfTheStar(t *testing.T) {
	for _, perLeaf := range []int{1, 3, 25} {
		network, branches := star(t, perLeaf)
		for seed := range uint64(20) {
			for _, clusters := range []int{0, 4} {
				result, _ := onNetwork(t, clustering.Options{Algorithm: clustering.TR, Clusters: clusters, Seed: seed}, network)
				if got := leaves(result); !reflect.DeepEqual(got, branches) {
					t.Fatalf("seed %d, %d clusters asked: got %v, want %v", seed, clusters, got, branches)
				}
				if fcr := quality.Score(labels(network, result), network.RTT).FCR; fcr != 0 {
					t.Fatalf("seed %d: the fcr is %v, want 0", seed, fcr)
				}
			}
		}
	}
}

func labels(network *netsim.Network, result *clustering.Result) []int {
	numbers := slices.Repeat([]int{-1}, len(network.Hosts()))
	for label, hosts := range leaves(result) {
		for _, id := range hosts {
			host, _ := network.Index(id)
			numbers[host] = label
		}
	}
	return numbers
}

func TestTRFindsSitesWhoseRoutersHaveAnAddressForEachLink(t *testing.T) {
	topology := netsim.NewTopology()
	var placements []netsim.Placement
	for _, site := range "abcd" {
		topology.Link("core", string(site), 5, 1)
		for n := range 3 {
			placements = append(placements, netsim.Placement{Host: fmt.Sprintf("%c%d", site, n), Router: string(site), AccessMS: 0.1})
		}
	}
	for seed := range uint64(50) {
		config := netsim.Config{Noise: netsim.Noise{Interfaces: true, Jitter: 0.05}, Seed: seed, Private: seed%2 == 0}
		network, err := netsim.New(topology, placements, config)
		check(t, err)
		result, _ := onNetwork(t, clustering.Options{Algorithm: clustering.TR, Seed: seed}, network)
		wantLeaves(t, result, "a0 a1 a2", "b0 b1 b2", "c0 c1 c2", "d0 d1 d2")
	}
}

func TestTROnFilesAssignsByTheFirstLandmarkOnRecordedPaths(t *testing.T) {
	result := onFiles(t, clustering.Options{Algorithm: clustering.TR, Clusters: 2},
		trace("a1", "192.0.2.1=1 198.51.100.1=9 203.0.113.9=20"),
		trace("a2", "192.0.2.1=1 198.51.100.1=9 203.0.113.9=20"),
		trace("b1", "192.0.2.2=1 198.51.100.1=9 203.0.113.9=20"),
		trace("b2", "192.0.2.2=1 198.51.100.1=9 203.0.113.9=20"))
	wantLeaves(t, result, "a1 a2", "b1 b2")
	if got := fmt.Sprint(result.Clusters[1].Landmarks, result.Clusters[2].Landmarks); got != "[192.0.2.1] [192.0.2.2]" {
		t.Errorf("the landmarks are %s, want the two gateways", got)
	}
}

func TestTRSplitsDownToTheDensityThreshold(t *testing.T) {
	network, _ := star(t, 5)
	result, _ := onNetwork(t, clustering.Options{Algorithm: clustering.TR, MaxSize: 5}, network)
	if got := leaves(result); len(got) != 8 {
		t.Errorf("got %v, want the eight leaves", got)
	}
}
