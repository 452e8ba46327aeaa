package evaluate

import (
	"fmt"
	"strings"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
)

// Found counts the true places of one kind, and those that are each exactly one cluster.
type Found struct {
	Kind          string
	Places, Exact int
}

// Places has what was found of the regions, sites, pods and racks.
type Places []Found

// String gives them as "2 of 2 regions, 4 of 4 sites" and so on.
func (p Places) String() string {
	var kinds []string
	for _, f := range p {
		kinds = append(kinds, fmt.Sprintf("%d of %d %ss", f.Exact, f.Places, f.Kind))
	}
	return strings.Join(kinds, ", ")
}

// PlacesFound compares a result with the regions, sites, pods and racks of its hosts. A kind
// of place counts only at one tier: that at which most of them are found.
func PlacesFound(result *clustering.Result, locationOf func(host string) netsim.Location) (found Places) {
	byID, members := map[string]clustering.Cluster{}, map[string][]string{}
	hosts := []string{}
	for _, c := range result.Clusters {
		byID[c.ID], hosts = c, append(hosts, c.Hosts...)
		for id := c.ID; id != ""; id = byID[id].Parent {
			members[id] = append(members[id], c.Hosts...)
		}
	}
	for _, u := range result.Unplaced {
		hosts = append(hosts, u.Host)
	}
	for level, kind := range netsim.LocationLevels {
		sizes, exactAt := map[string]int{}, map[int]int{}
		for _, host := range hosts {
			sizes[locationOf(host)[level]]++
		}
		f := Found{Kind: kind, Places: len(sizes)}
		for _, c := range result.Clusters {
			place, inside := locationOf(members[c.ID][0])[level], 0
			for _, host := range members[c.ID] {
				if locationOf(host)[level] == place {
					inside++
				}
			}
			if inside == c.Size && c.Size == sizes[place] {
				exactAt[c.Tier]++
				f.Exact = max(f.Exact, exactAt[c.Tier])
			}
		}
		found = append(found, f)
	}
	return found
}

// LocationOf returns the true place of a host of a [netsim.Company].
func LocationOf(network *netsim.Network) func(host string) netsim.Location {
	return func(host string) netsim.Location {
		i, _ := network.Index(host)
		return network.Locations()[i]
	}
}
