package controller

import (
	"context"
	"fmt"
	"slices"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"

	"github.com/tracecluster/tracecluster/internal/server/export"
)

// maxKueueLevels is Kueue's limit.
const maxKueueLevels = 16

// keepTopology keeps a Topology of the tree's levels, and returns a test for the labels that it lists,
// or may list. Kueue lets no Topology's levels change, so one is replaced, but only while no flavor uses it.
func (c *Controller) keepTopology(ctx context.Context, labels export.NodeLabels) (inUse func(key string) bool, _ error) {
	none, all := func(string) bool { return false }, func(string) bool { return true }
	if c.KueueTopology == "" {
		return none, nil
	}
	wanted := slices.Concat(labels.Levels[max(1, len(labels.Levels)-maxKueueLevels+1):], []string{hostnameLabel})
	existing, err := c.Cluster.Resource(Topologies).Get(ctx, c.KueueTopology, metav1.GetOptions{})
	if apierrors.IsNotFound(err) {
		return none, c.createTopology(ctx, wanted)
	}
	if err != nil {
		return all, fmt.Errorf("reading the Topology: %w", err)
	}
	levels := stringsIn(*existing, "nodeLabel", "spec", "levels")
	inUse = func(key string) bool { return slices.Contains(levels, key) }
	if slices.Equal(levels, wanted) || existing.GetLabels()[managedBy] != manager || existing.GetDeletionTimestamp() != nil {
		return inUse, nil
	}
	flavors, err := c.list(ctx, ResourceFlavors, "")
	if err != nil {
		return inUse, err
	}
	for _, flavor := range flavors {
		if name, _, _ := unstructured.NestedString(flavor.Object, "spec", "topologyName"); name == c.KueueTopology {
			return inUse, fmt.Errorf("the levels are now %q, but the ResourceFlavor %s uses the Topology %s, which has %q and cannot change; give --kueue-topology a new name, and move the queues to it",
				wanted, flavor.GetName(), name, levels)
		}
	}
	// Kueue's finalizer holds it for a moment, so the next pass creates the new one.
	return inUse, c.delete(ctx, Topologies, c.KueueTopology)
}

func (c *Controller) createTopology(ctx context.Context, keys []string) error {
	levels := make([]any, len(keys))
	for i, key := range keys {
		levels[i] = map[string]any{"nodeLabel": key}
	}
	return c.create(ctx, Topologies, "Topology", c.KueueTopology, map[string]any{"levels": levels})
}
