package server

import (
	"cmp"
	"math/rand/v2"
	"slices"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
)

// These are as openapi.yaml states them.
const (
	defaultPageSize, maxPageSize = 1000, 10_000
	// The bounds of a list of near or random hosts.
	defaultFew, maxFew = 10, 1000
)

func (r reading) clustering(members bool) api.Clustering {
	leaves := r.leaves
	if !members {
		leaves = slices.Clone(leaves)
		for i := range leaves {
			leaves[i].Hosts = nil
		}
	}
	levels, warnings := r.Served()
	names := r.namesIfAny()
	return api.Clustering{
		Levels: names.OnLevels(levels), Warnings: warnings,
		Version: r.Number, Settled: r.settled, CreatedAt: r.CreatedAt, Algorithm: r.Algorithm,
		Clusters: orEmpty(names.OnClusters(leaves...)), Parents: orEmpty(names.OnClusters(r.parents...)), Unplaced: orEmpty(r.unplaced),
	}
}

// orEmpty keeps a list from being null in JSON.
func orEmpty[T any](list []T) []T {
	if list == nil {
		return []T{}
	}
	return list
}

func (snap *snapshot) cluster(id string) (*tree.Node, error) {
	if node := snap.lookup.Cluster(id); node != nil {
		return node, nil
	}
	return nil, problem.NotFound("version %d has no cluster %.100q; /v1/clusters lists them", snap.Number, id)
}

func (snap *snapshot) clusterDetail(id string) (api.ClusterDetail, error) {
	node, err := snap.cluster(id)
	if err != nil {
		return api.ClusterDetail{}, err
	}
	names := snap.namesIfAny()
	detail := api.ClusterDetail{Version: snap.Number, Cluster: names.OnClusters(node.Outline())[0], Tiers: names.OnTiers(node.Tiers), Children: []api.Cluster{}}
	for _, child := range node.Children {
		detail.Children = append(detail.Children, names.OnClusters(child.Outline())...)
	}
	return detail, nil
}

func (r reading) memberPage(id string, params api.ListMembersParams) (api.Members, error) {
	limit, badLimit := positiveParam("limit", params.Limit, defaultPageSize, maxPageSize)
	node, err := r.cluster(id)
	if err := cmp.Or(badLimit, err); err != nil {
		return api.Members{}, err
	}
	start, found := slices.BinarySearch(node.Members(), valueOr(params.After, ""))
	if found {
		start++
	}
	page := api.Members{Version: r.Number, Hosts: node.Members()[start:]}
	if len(page.Hosts) > limit {
		page.Hosts, page.Next = page.Hosts[:limit], page.Hosts[limit-1]
	}
	return r.withStates(page), nil
}

func (r reading) memberSample(id string, params api.SampleMembersParams) (api.Members, error) {
	limit, badLimit := positiveParam("limit", params.Limit, defaultFew, maxFew)
	node, err := r.cluster(id)
	if err := cmp.Or(badLimit, err); err != nil {
		return api.Members{}, err
	}
	return r.withStates(api.Members{Version: r.Number, Hosts: sampleFit(node.Members(), limit, r.states().IsDead)}), nil
}

func (r reading) withStates(members api.Members) api.Members {
	states := r.states()
	for _, host := range members.Hosts {
		if state := states.Of(host); state != "" {
			members.States = append(members.States, state)
		}
	}
	return members
}

// sample returns up to n of items in random order.
func sample[T any](items []T, n int) []T { return sampleFit(items, n, func(T) bool { return false }) }

// sampleFit leaves out those that are unfit. It shuffles only as far as it must, and
// notes the swaps instead of making them.
func sampleFit[T any](items []T, n int, isUnfit func(T) bool) []T {
	drawn, swapped := make([]T, 0, min(n, len(items))), make(map[int]T)
	at := func(i int) T {
		if item, ok := swapped[i]; ok {
			return item
		}
		return items[i]
	}
	for i := 0; i < len(items) && len(drawn) < n; i++ {
		j := i + rand.IntN(len(items)-i)
		if item := at(j); !isUnfit(item) {
			drawn = append(drawn, item)
		}
		swapped[j] = at(i)
	}
	return drawn
}
