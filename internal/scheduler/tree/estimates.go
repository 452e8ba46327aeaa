package tree

import (
	"fmt"
	"slices"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/coords"
)

// Estimates are those of the last run on the whole fleet, for the hosts of a tree that may
// be newer. A host that has joined since is taken to be where a fellow member is.
type Estimates struct {
	OfRun *clustering.Estimates
	Tree  *Lookup
}

func (e Estimates) runKnows(host string) bool {
	_, err := e.OfRun.RTT(host, host)
	return err == nil
}

// standInFor returns the host itself if the run knows it, and else the nearest in the tree that it knows.
func (e Estimates) standInFor(host string) (string, error) {
	if e.Tree.Has(host) && e.runKnows(host) {
		return host, nil
	}
	for around := range e.Tree.Leaf(host).Upwards() {
		for _, leaf := range around.Leaves() {
			if i := slices.IndexFunc(leaf.Hosts, e.runKnows); i >= 0 {
				return leaf.Hosts[i], nil
			}
		}
	}
	return "", fmt.Errorf("there are no estimates for the host %q", host)
}

// RTT is [clustering.Estimates.RTT].
func (e Estimates) RTT(from, to string) (clustering.Estimate, error) {
	a, err := e.standInFor(from)
	if err != nil {
		return clustering.Estimate{}, err
	}
	b, err := e.standInFor(to)
	if err != nil {
		return clustering.Estimate{}, err
	}
	if a == b && from != to {
		return e.withinCluster(from, to), nil
	}
	estimate, err := e.OfRun.RTT(a, b)
	return clustering.Estimate{Host: to, RTT: estimate.RTT, Measured: estimate.Measured && a == from && b == to}, err
}

// withinCluster gives two hosts the mean RTT of their lowest common cluster, which may be unknown.
func (e Estimates) withinCluster(from, to string) clustering.Estimate {
	tiers := e.Tree.Tiers(to)
	for around := range e.Tree.Leaf(from).Upwards() {
		if around.Tier < len(tiers) && tiers[around.Tier].ID == around.ID {
			return clustering.Estimate{Host: to, RTT: around.RTT}
		}
	}
	return clustering.Estimate{Host: to}
}

// Nearest is [clustering.Estimates.Nearest]. Hosts that have joined since the run follow
// the last of their fellow members that is listed.
func (e Estimates) Nearest(host string, n int) ([]clustering.Estimate, error) {
	standIn, err := e.standInFor(host)
	if err != nil {
		return nil, err
	}
	near := append([]string{host}, e.nearestOfRun(standIn, n)...)
	if standIn != host {
		near = slices.Insert(near, 1, standIn)
	}
	lastOfLeaf := make(map[*Node]string)
	for _, other := range near {
		lastOfLeaf[e.Tree.Leaf(other)] = other
	}
	var all []string
	for _, other := range near {
		if all = append(all, other); len(all) > n {
			break
		}
		if leaf := e.Tree.Leaf(other); leaf != nil && lastOfLeaf[leaf] == other {
			all = append(all, slices.DeleteFunc(slices.Clone(leaf.Hosts), func(h string) bool { return h == host || e.runKnows(h) })...)
		}
	}
	var nearest []clustering.Estimate
	for _, other := range all[1:min(len(all), max(0, n)+1)] {
		estimate, err := e.RTT(host, other)
		if err != nil {
			return nil, err
		}
		nearest = append(nearest, estimate)
	}
	return nearest, nil
}

// nearestOfRun looks further while hosts that have left the tree take the room.
func (e Estimates) nearestOfRun(host string, n int) (near []string) {
	for asked := n; ; asked *= 2 {
		found, _ := e.OfRun.Nearest(host, asked) // the run knows the host
		near = near[:0]
		for _, estimate := range found {
			if e.Tree.Has(estimate.Host) {
				near = append(near, estimate.Host)
			}
		}
		if len(near) >= n || len(found) < asked {
			return near
		}
	}
}

// Coordinates is [clustering.Estimates.Coordinates].
func (e Estimates) Coordinates(host string) (coords.Point, bool) {
	standIn, err := e.standInFor(host)
	if err != nil {
		return coords.Point{}, false
	}
	return e.OfRun.Coordinates(standIn)
}
