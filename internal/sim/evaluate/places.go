package evaluate

import (
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
)

// Found counts the true places of one kind, and those that are each exactly one cluster.
type Found struct {
	Kind          string `json:"kind"`
	Places, Exact int
}

// PlacesFound compares a result with the regions, sites, pods and racks of its hosts. A kind
// of place counts only at one tier: that at which most of them are found.
func PlacesFound(result *clustering.Result, locationOf func(host string) netsim.Location) (found []Found) {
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
			if inside == c.Size && inside == sizes[place] {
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
