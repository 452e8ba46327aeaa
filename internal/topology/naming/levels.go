package naming

import (
	"slices"
	"strings"
	"unicode"

	"github.com/tracecluster/tracecluster/internal/topology/label"
)

// A key describes a tier if more than this share of its hosts bear out the tier's clusters.
// A word for a place is believed sooner. Lower shares would name more of an inventory that
// is badly out of date, and take more labels such as role for places
// (TestLabelsThatAreNoPlacesNameNothing).
const placeShare, otherShare = 1.0 / 2, 3.0 / 4

// placeWords go from the widest to the narrowest.
var placeWords = []string{
	"continent", "country", "region", "metro", "city", "campus", "availabilityzone", "az", "zone",
	"datacenter", "datacentre", "dc", "site", "building", "floor", "hall", "room", "row", "block", "pod",
	"switch", "cabinet", "rack",
}

// narrowness is 0 for a key that is not a word for a place, as "Rack name" and "example.com/zone" are.
func narrowness(key string) int {
	word := strings.Join(strings.FieldsFunc(key[strings.LastIndex(key, "/")+1:], func(r rune) bool { return !unicode.IsLetter(r) }), "")
	return 1 + slices.Index(placeWords, strings.TrimSuffix(strings.TrimSuffix(word, "name"), "id"))
}

// votes count a cluster's hosts by their value of one key.
type votes map[string]int

// top returns the commonest value, the first in byte order of several.
func (v votes) top() (value string, count int) {
	for other, n := range v {
		if n > count || n == count && other < value {
			value, count = other, n
		}
	}
	return value, count
}

func (v votes) total() (n int) {
	for _, count := range v {
		n += count
	}
	return n
}

// A tally has the votes of each cluster on one key.
type tally map[*cluster]votes

func (t tally) add(c *cluster, value string, n int) {
	if t[c] == nil {
		t[c] = votes{}
	}
	t[c][value] += n
}

// talliesOf counts the votes in the leaves, by key.
func talliesOf(tiers [][]*cluster, labels map[string]label.Set) map[string]tally {
	tallies := map[string]tally{}
	if len(tiers) == 0 || len(labels) == 0 {
		return nil
	}
	for _, leaf := range tiers[len(tiers)-1] {
		byKey := map[string]votes{}
		for _, host := range leaf.hosts {
			for key, value := range labels[host] {
				v := byKey[key]
				if v == nil {
					v = votes{}
					byKey[key] = v
				}
				v[value]++
			}
		}
		for key, v := range byKey {
			if tallies[key] == nil {
				tallies[key] = tally{}
			}
			tallies[key][leaf] = v
		}
	}
	return tallies
}

// A fit is a key, the tier that it describes, and what that tier's clusters stand for.
type fit struct {
	key      string
	tier     int
	clusters []*cluster
	tally    tally
	// support counts the hosts that bear the tier out.
	support int
	// widest is the highest tier that has as much. If it is not tier, the labels cannot tell them apart.
	widest int
	// chosen says that the operator has named the level after the key.
	chosen bool
	election
}

// fit returns nil for a key that describes no tier. Of tiers that fit alike it takes the
// lowest, which claims the least of the hosts without a label.
func (t tally) fit(key string, tiers [][]*cluster, levels []string) *fit {
	f := &fit{key: key, tally: t}
	labelled, mostSupport := 0, 0
	for _, v := range t {
		_, count := v.top()
		labelled, mostSupport = labelled+v.total(), mostSupport+count
	}
	needed := int(otherShare*float64(labelled)) + 1
	if narrowness(key) > 0 {
		needed = int(placeShare*float64(labelled)) + 1
	}
	chosen := slices.IndexFunc(levels, func(name string) bool { return strings.EqualFold(name, key) })
	if chosen < 0 && mostSupport < needed {
		return nil
	}
	for tier, clusters := range slices.Backward(tiers) {
		switch support := t.countUp(clusters); {
		case chosen >= 0 && tier != chosen:
		case support > f.support:
			f.tier, f.widest, f.clusters, f.support = tier, tier, clusters, support
		case support == f.support:
			f.widest = tier
		}
	}
	// That most of a fleet shares a value, as in env=prod, does not make it a place.
	if f.chosen = chosen >= 0; !f.chosen && (f.support < needed || f.widest == 0 && narrowness(key) == 0) {
		return nil
	}
	return f
}

// countUp adds the votes of one tier's clusters to their parents', and returns the tier's support:
// the hosts that have their cluster's commonest value. Siblings with one value are not told apart
// by it, so only the first of them counts. Cousins may share one, as every site has its rack 1.
func (t tally) countUp(clusters []*cluster) (support int) {
	type claim struct {
		parent *cluster
		value  string
	}
	claims := map[claim]int{}
	for _, c := range clusters {
		value, count := t[c].top()
		claims[claim{c.parent(), value}] = max(count, claims[claim{c.parent(), value}])
		for value, n := range t[c] {
			if c.parent() != nil {
				t.add(c.parent(), value, n)
			}
		}
	}
	for _, count := range claims {
		support += count
	}
	return support
}

// compare orders two fits of one tier, and is positive if f is the better name for it.
func (f *fit) compare(other *fit) int {
	rank := func(f *fit) []int {
		return []int{oneIf(f.chosen), oneIf(narrowness(f.key) > 0), len(f.values), narrowness(f.key), f.support}
	}
	return slices.Compare(rank(f), rank(other))
}

func oneIf(condition bool) int {
	if condition {
		return 1
	}
	return 0
}
