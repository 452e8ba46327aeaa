package naming

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/internal/topology/treeapi"
)

// Drift checks every label that describes a tier against the tree.
func (n *Names) Drift() treeapi.Drift {
	d := treeapi.Drift{Hosts: []treeapi.Contradiction{}, Proposed: []treeapi.Proposal{}, Checked: []string{}, Doubts: []string{}}
	for _, f := range n.fits {
		d.Checked = append(d.Checked, f.key)
		d.Doubts = append(d.Doubts, n.doubtsOfLevel(f)...)
		for _, c := range f.clusters {
			if unexplained := n.check(&d, f, c, c); unexplained > 0 {
				d.Doubts = append(d.Doubts, fmt.Sprintf("the hosts of cluster %s give %q as %s, and the network cannot tell which are wrong, if any",
					c.id, f.key, f.tally[c]))
			}
		}
	}
	for _, key := range n.unfit {
		d.Doubts = append(d.Doubts, fmt.Sprintf("the label %q matches no tier of the tree, so it is not checked; tracecluster name --tier can assign it one", key))
	}
	slices.SortStableFunc(d.Hosts, func(a, b treeapi.Contradiction) int { return strings.Compare(a.Host, b.Host) })
	slices.SortStableFunc(d.Proposed, func(a, b treeapi.Proposal) int { return strings.Compare(a.Host, b.Host) })
	return d
}

func (n *Names) doubtsOfLevel(f *fit) (doubts []string) {
	if f.widest < f.tier {
		doubts = append(doubts, fmt.Sprintf("the label %q fits tiers %d to %d alike, and is taken for the lowest; label more hosts, or use tracecluster name --tier",
			f.key, f.widest, f.tier))
	}
	for _, level := range n.result.Levels {
		if level.Tier == f.tier && level.Certainty < 1 {
			doubts = append(doubts, fmt.Sprintf("at the tier of %q the tree is sure of %.0f%% of the hosts, so a label may be right and the tree wrong",
				f.key, 100*level.Certainty))
		}
	}
	return doubts
}

// check adds to d the hosts in a part of c. It returns how many differ from c without being contradicted.
func (n *Names) check(d *treeapi.Drift, f *fit, c, part *cluster) (unexplained int) {
	for _, child := range part.children {
		unexplained += n.check(d, f, c, child)
	}
	if len(part.children) > 0 {
		return unexplained
	}
	measured := f.values[c]
	for _, host := range part.hosts {
		switch declared := n.labels[host][f.key]; {
		case declared == measured:
		case declared == "":
			if !f.mixed[c] {
				d.Proposed = append(d.Proposed, treeapi.Proposal{Host: host, Key: f.key, Measured: measured, Cluster: c.id})
			}
		case f.contradicts(c, part, declared):
			d.Hosts = append(d.Hosts, treeapi.Contradiction{Host: host, Key: f.key, Declared: declared, Measured: cmp.Or(measured, c.id), Cluster: c.id})
		default:
			unexplained++
		}
	}
	return unexplained
}

// contradicts judges a value that a host in a leaf of c has, and c does not.
func (f *fit) contradicts(c, leaf *cluster, value string) bool {
	holder := f.holderElsewhere(c, value)
	if f.values[c] == "" {
		// Beside its holder, c may be a part that the clustering has split off.
		return holder != nil && holder.parent() != c.parent()
	}
	// A group that keeps to itself may be a place that the network does not show.
	return holder != nil || f.tally[leaf][value] < min(corroborated, len(leaf.hosts))
}

// String lists the commonest values.
func (v votes) String() string {
	const shown = 4
	values := slices.SortedFunc(maps.Keys(v), func(a, b string) int { return cmp.Or(v[b]-v[a], strings.Compare(a, b)) })
	var parts []string
	for _, value := range values[:min(shown, len(values))] {
		parts = append(parts, fmt.Sprintf("%q (%d)", value, v[value]))
	}
	if len(values) > shown {
		parts = append(parts, fmt.Sprintf("%d more", len(values)-shown))
	}
	return strings.Join(parts, ", ")
}
