package naming

import (
	"maps"
	"slices"
)

// A value is beyond doubt in a cluster if it leads by so many hosts that no single wrong entry
// could have made it lead. So many hosts with one value are likewise no slip of the pen.
const corroborated = 2

// An election finds the value that each cluster of one tier stands for.
type election struct {
	values  map[*cluster]string
	holders map[string][]*cluster
	// scope is the highest tier within whose clusters no value has two holders: 0 if every
	// rack has a name of its own, and the sites' tier if each site has its rack 1.
	scope int
	// mixed has the clusters that hold several groups which the network does not tell apart.
	mixed map[*cluster]bool
}

// elect settles the clear cases first. That rules their values out for the clusters that have
// few labels, where a wrong entry can outvote or tie with the right ones.
func (f *fit) elect(given Given) {
	f.election = election{values: map[*cluster]string{}, holders: map[string][]*cluster{}, mixed: map[*cluster]bool{}}
	former := func(c *cluster) string {
		if name := given.Clusters[c.id]; f.tally[c][name] > 0 {
			return name
		}
		if agreed := given.Former[c.id]; agreed.Key == f.key {
			return agreed.Value
		}
		return ""
	}
	f.round(func(c *cluster) string { return leader(f.tally[c], corroborated) })
	for f.round(func(c *cluster) string { return leader(f.free(c), 1) }) {
		continue
	}
	for _, c := range f.clusters {
		f.judge(c)
	}
	f.round(func(c *cluster) string {
		free, value := f.free(c), former(c)
		if _, most := free.top(); free[value] < most || f.holderElsewhere(c, value) != nil {
			return ""
		}
		return value
	})
}

// round gives each cluster without a value the one chosen for it, all at once, and reports whether any got one.
func (f *fit) round(choose func(*cluster) string) bool {
	var winners []*cluster
	for _, c := range f.clusters {
		if f.values[c] == "" {
			if value := choose(c); value != "" {
				f.values[c], winners = value, append(winners, c)
			}
		}
	}
	for _, c := range winners {
		for f.holderElsewhere(c, f.values[c]) != nil {
			f.scope++
		}
		f.holders[f.values[c]] = append(f.holders[f.values[c]], c)
	}
	return len(winners) > 0
}

// leader returns the value that is a margin ahead of every other, or "".
func leader(v votes, margin int) string {
	value, most := v.top()
	for other, n := range v {
		if other != value && most-n < margin {
			return ""
		}
	}
	if most < margin {
		return ""
	}
	return value
}

// holderElsewhere returns the other cluster that a value means to the hosts of c, or nil.
func (e *election) holderElsewhere(c *cluster, value string) *cluster {
	holders := e.holders[value]
	if i := slices.IndexFunc(holders, func(h *cluster) bool { return h != c && h.path[e.scope] == c.path[e.scope] }); i >= 0 {
		return holders[i]
	}
	return nil
}

// free returns a cluster's votes for the values that do not mean another cluster.
func (f *fit) free(c *cluster) votes {
	free := maps.Clone(f.tally[c])
	maps.DeleteFunc(free, func(value string, _ int) bool { return value != f.values[c] && f.holderElsewhere(c, value) != nil })
	return free
}

// judge takes a cluster's value away unless its hosts agree on it: most of them, or
// nearly all if it has a rival that is more than a slip.
func (f *fit) judge(c *cluster) {
	free, value := f.free(c), f.values[c]
	share := placeShare
	for rival, n := range free {
		if rival != value && n >= corroborated {
			share, f.mixed[c] = otherShare, true
		}
	}
	if value != "" && float64(free[value]) <= share*float64(free.total()) {
		f.holders[value] = slices.DeleteFunc(f.holders[value], func(h *cluster) bool { return h == c })
		delete(f.values, c)
	}
}
