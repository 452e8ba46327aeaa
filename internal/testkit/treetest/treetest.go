// Package treetest makes up clustered fleets, with their true labels and addresses.
package treetest

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/topology"
	"github.com/tracecluster/tracecluster/internal/topology/label"
	"github.com/tracecluster/tracecluster/internal/topology/naming"
)

// AwkwardNames mean something to one system or another, or differ only in what some cannot write.
var AwkwardNames = []string{
	"rack 1", "rack-1", "rack,1", "Rack_1", "RACK-1", `"rack" '1'`, "Zürich", "Zurich", "東京", "大阪", "c1", "unplaced", "default",
	`{{ 7*7 }}`, `$(id) \N`, `<b>&amp;`, "=1+1", "a/b", "r[1-3]", "no", "1234567890123456789012",
	strings.Repeat("é", 199) + "a", strings.Repeat("é", 199) + "b",
}

// A Fleet is a result, and the truth about it. Tests may change it.
type Fleet struct {
	Result *clustering.Result
	Hosts  []clustering.Host
	Labels map[string]label.Set
	Given  naming.Given
	leaves int
}

// Even returns a fleet with so many clusters in each of the tier above, and last so many hosts in a leaf.
func Even(keys []string, counts ...int) *Fleet {
	return Shaped(keys, func(tier int) int { return counts[tier] })
}

// Shaped returns a fleet with a tier for each key, where parts gives the number of children or hosts of each
// cluster. With the keys site and rack, the host h2-1-3 is at 10.0.N.13 in the rack "rack-2-1" of the site "site-2".
func Shaped(keys []string, parts func(tier int) int) *Fleet {
	f := &Fleet{Result: &clustering.Result{}, Labels: map[string]label.Set{}}
	f.add(keys, parts, "", "", label.Set{})
	return f
}

func (f *Fleet) add(keys []string, parts func(int) int, parent, number string, labels label.Set) (size int) {
	at, tier := len(f.Result.Clusters), len(labels)
	c := clustering.Cluster{ID: fmt.Sprint("c", at), Parent: parent, Tier: tier}
	f.Result.Clusters = append(f.Result.Clusters, c)
	for i := range parts(tier) {
		own := fmt.Sprint(number, "-", i+1)
		if tier < len(keys) {
			c.Size += f.add(keys, parts, c.ID, own, labels.With(label.Set{keys[tier]: keys[tier] + own}))
			continue
		}
		id := "h" + own[1:]
		c.Hosts, c.Size, f.Labels[id] = append(c.Hosts, id), c.Size+1, labels.With(nil)
		f.Hosts = append(f.Hosts, clustering.Host{ID: id, Addr: netip.AddrFrom4([4]byte{10, byte(f.leaves >> 8), byte(f.leaves), byte(11 + i)})})
	}
	if tier == len(keys) {
		f.leaves++
	}
	f.Result.Clusters[at] = c
	return c.Size
}

// Awkward returns one site with a rack of two hosts for each of [AwkwardNames].
func Awkward() *Fleet {
	f := Even([]string{"rack"}, len(AwkwardNames), 2)
	for i, leaf := range f.Result.Leaves() {
		for _, host := range leaf.Hosts {
			f.Labels[host] = label.Set{"site": "Oslo, Hall 2", "rack": AwkwardNames[i]}
		}
	}
	return f
}

// Names names the fleet as it is now.
func (f *Fleet) Names() *naming.Names { return naming.Of(f.Result, f.Labels, f.Given) }

// Tree returns the fleet as it is now, with no RTTs.
func (f *Fleet) Tree(tb testing.TB) *topology.Tree {
	tb.Helper()
	tree, err := topology.New(f.Names().Describe(f.Hosts, nil), nil)
	if err != nil {
		tb.Fatal(err)
	}
	return tree
}
