package audit

import (
	"slices"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
)

const (
	// indoorMS is the RTT below which two hosts are taken to be in one building, as the clustering does.
	indoorMS = 1
	// switchMS is about what a switch adds to an RTT.
	switchMS = 0.001
)

// hasRacks reports whether a result's leaves rest on structure.
func hasRacks(result *clustering.Result) bool {
	return len(result.Levels) > 0 && result.Levels[len(result.Levels)-1].ByStructure > 0
}

// rankByLengths takes the noise out of a row's RTTs within its host's building, which would make
// false fellows of rack mates. Each becomes their median, and a little more for each router beyond
// the rack's own. It returns the number that have no length; those tie with the rack mates.
func (r row) rankByLengths() (unknown int) {
	var indoors []*cell
	for i, c := range r.cells {
		if c.answered && c.ms < indoorMS {
			indoors = append(indoors, &r.cells[i])
		}
	}
	if len(indoors) == 0 {
		return 0
	}
	slices.SortFunc(indoors, func(a, b *cell) int { return byRTT(*a, *b) })
	median := indoors[len(indoors)/2].ms
	for _, c := range indoors {
		if c.ms, c.jitterMS = median+switchMS*float64(max(0, c.hops-2)), 0; c.hops == 0 {
			unknown++
		}
	}
	return unknown
}

// misplacedFCR leaves out the hosts at the edge of a cluster, which a new measurement would not move.
const misplacedFCR = 0.9

// Misplaced returns the hosts of a report that have hardly a true fellow, and are nearer to another cluster.
func Misplaced(report api.Report) (hosts []string) {
	for _, h := range report.WorstHosts {
		if h.FCR >= misplacedFCR && h.NearerCluster != "" {
			hosts = append(hosts, h.Host)
		}
	}
	return hosts
}
