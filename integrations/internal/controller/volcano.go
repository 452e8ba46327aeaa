package controller

import (
	"context"
	"maps"
	"reflect"
	"slices"

	"github.com/tracecluster/tracecluster/internal/topology"
)

var objectName = topology.Syntax{Punctuation: "-", MaxLength: 63, LowerCase: true}

type hyperNode struct {
	name string
	spec map[string]any
}

// hyperNodesOf returns one for each cluster that has nodes, children before their parents. Volcano's tier 1 is the leaves.
func hyperNodesOf(tree *topology.Tree, nodes []node) (hyperNodes []hyperNode) {
	names := objectName.Clusters(tree.Clusters, func(*topology.Cluster) string { return manager + "-" })
	levels, members := tree.LevelIdentifiers(objectName), map[*topology.Cluster][]string{}
	for _, n := range nodes {
		if n.host != nil {
			members[n.host.Leaf] = append(members[n.host.Leaf], n.name)
		}
	}
	for _, c := range slices.Backward(tree.Clusters) {
		kind, selectors := "Node", []any{}
		if len(c.Children) > 0 {
			kind = "HyperNode"
		}
		for _, name := range slices.Sorted(slices.Values(members[c])) {
			selectors = append(selectors, map[string]any{"type": kind, "selector": map[string]any{"exactMatch": map[string]any{"name": name}}})
		}
		if len(selectors) == 0 {
			continue
		}
		if c.Tier() > 0 {
			members[c.At(c.Tier()-1)] = append(members[c.At(c.Tier()-1)], names[c])
		}
		hyperNodes = append(hyperNodes, hyperNode{names[c], map[string]any{
			"tier": int64(tree.Depth() - c.Tier() + 1), "tierName": levels[c.Tier()], "members": selectors,
		}})
	}
	return hyperNodes
}

// keepHyperNodes deletes those that are left over only once all the others are in place.
func (c *Controller) keepHyperNodes(ctx context.Context, tree *topology.Tree, nodes []node) error {
	if !c.Volcano {
		return nil
	}
	listed, err := c.list(ctx, HyperNodes, managedBy+"="+manager)
	if err != nil {
		return err
	}
	specs := make(map[string]any, len(listed))
	for _, object := range listed {
		specs[object.GetName()] = object.Object["spec"]
	}
	var failures []error
	for _, h := range hyperNodesOf(tree, nodes) {
		if spec, exists := specs[h.name]; !exists {
			failures = append(failures, c.create(ctx, HyperNodes, "HyperNode", h.name, h.spec))
		} else if !reflect.DeepEqual(spec, any(h.spec)) {
			failures = append(failures, c.patch(ctx, HyperNodes, h.name, map[string]any{"spec": h.spec}))
		}
		delete(specs, h.name)
	}
	if err := firstOf(failures); err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(specs)) {
		failures = append(failures, c.delete(ctx, HyperNodes, name))
	}
	return firstOf(failures)
}
