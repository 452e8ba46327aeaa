// Package controller keeps a Kubernetes cluster in step with the named tree: the labels of
// its Nodes, a Kueue Topology and Volcano's HyperNodes. It never creates or deletes a Node.
package controller

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/dynamic"

	"github.com/tracecluster/tracecluster/internal/server/export"
	"github.com/tracecluster/tracecluster/internal/topology/mirror"
	"github.com/tracecluster/tracecluster/internal/topology/treeapi"
)

// The resources that the controller uses.
var (
	Nodes           = schema.GroupVersionResource{Version: "v1", Resource: "nodes"}
	Topologies      = schema.GroupVersionResource{Group: "kueue.x-k8s.io", Version: "v1beta2", Resource: "topologies"}
	ResourceFlavors = Topologies.GroupVersion().WithResource("resourceflavors")
	HyperNodes      = schema.GroupVersionResource{Group: "topology.volcano.sh", Version: "v1alpha1", Resource: "hypernodes"}
)

// The controller changes and deletes only the objects that it has given this label.
const managedBy, manager = "app.kubernetes.io/managed-by", "tracecluster"

// passTimeout is enough to label 5,000 nodes. A pass that it ends goes on in the next.
const passTimeout = 5 * time.Minute

// A Controller needs Cluster and Log.
type Controller struct {
	Cluster dynamic.Interface
	Log     *slog.Logger
	// DryRun logs each change, and makes none.
	DryRun bool
	// KueueTopology is the name of the one to keep, or "".
	KueueTopology string
	Volcano       bool
	// Imports has, for each key to give the hosts, the node label that it comes from. They go to Server.
	Imports map[string]string
	Server  *treeapi.ClientWithResponses
}

// Run makes a pass whenever the tree changes, and at an interval for the nodes that have come since, until ctx ends.
func (c *Controller) Run(ctx context.Context, tree *mirror.Mirror, interval time.Duration) {
	for ctx.Err() == nil {
		current := tree.Current()
		pass, cancel := context.WithTimeout(ctx, passTimeout)
		if err := c.Reconcile(pass, current); err != nil && ctx.Err() == nil {
			c.Log.Error("the cluster is not up to date", "version", current.Version, "error", err)
		}
		cancel()
		select {
		case <-ctx.Done():
		case <-current.Replaced:
		case <-time.After(interval):
		}
	}
}

// Reconcile makes one pass. It changes nothing unless the server vouches for the tree, and that has the cluster's nodes.
func (c *Controller) Reconcile(ctx context.Context, tree *mirror.Copy) error {
	if tree.Err != nil {
		return fmt.Errorf("nothing is changed until the server is back: %w", tree.Err)
	}
	listed, err := c.list(ctx, Nodes, "")
	if err != nil {
		return err
	}
	nodes := match(listed, tree.Tree)
	if err := checkCovered(nodes); err != nil {
		return err
	}
	labels := export.NewNodeLabels(tree.Tree)
	inUse, topologyErr := c.keepTopology(ctx, labels)
	return errors.Join(topologyErr, c.labelNodes(ctx, nodes, labels, inUse), c.keepHyperNodes(ctx, tree.Tree, nodes), c.importLabels(ctx, nodes))
}

func (c *Controller) list(ctx context.Context, resource schema.GroupVersionResource, selector string) (all []unstructured.Unstructured, _ error) {
	const pageSize = 500
	for options := (metav1.ListOptions{LabelSelector: selector, Limit: pageSize}); ; {
		page, err := c.Cluster.Resource(resource).List(ctx, options)
		if err != nil {
			return nil, fmt.Errorf("listing %s: %w", resource.GroupResource(), err)
		}
		if all, options.Continue = append(all, page.Items...), page.GetContinue(); options.Continue == "" {
			return all, nil
		}
	}
}

// change logs a change, and makes it unless this is a dry run.
func (c *Controller) change(verb string, resource schema.GroupVersionResource, name, detail string, do func(dynamic.ResourceInterface) error) error {
	if !c.DryRun {
		if err := do(c.Cluster.Resource(resource)); err != nil {
			return fmt.Errorf("%s %s/%s: %w", verb, resource.Resource, name, err)
		}
	}
	c.Log.Info(verb, "object", resource.Resource+"/"+name, "detail", detail, "dry_run", c.DryRun)
	return nil
}

func (c *Controller) create(ctx context.Context, resource schema.GroupVersionResource, kind, name string, spec map[string]any) error {
	object := &unstructured.Unstructured{Object: map[string]any{"apiVersion": resource.GroupVersion().String(), "kind": kind, "spec": spec}}
	object.SetName(name)
	object.SetLabels(map[string]string{managedBy: manager})
	return c.change("create", resource, name, "", func(r dynamic.ResourceInterface) error {
		_, err := r.Create(ctx, object, metav1.CreateOptions{FieldManager: manager, FieldValidation: metav1.FieldValidationStrict})
		return err
	})
}

// patch merges a change into an object that exists. One that has just gone needs none.
func (c *Controller) patch(ctx context.Context, resource schema.GroupVersionResource, name string, change map[string]any) error {
	text, err := json.Marshal(change)
	if err != nil {
		return err
	}
	return c.change("patch", resource, name, string(text), func(r dynamic.ResourceInterface) error {
		if _, err := r.Patch(ctx, name, types.MergePatchType, text, metav1.PatchOptions{FieldManager: manager}); !apierrors.IsNotFound(err) {
			return err
		}
		return nil
	})
}

func (c *Controller) delete(ctx context.Context, resource schema.GroupVersionResource, name string) error {
	return c.change("delete", resource, name, "", func(r dynamic.ResourceInterface) error { return r.Delete(ctx, name, metav1.DeleteOptions{}) })
}

// stringsIn returns one member of each object in a list within an object.
func stringsIn(object unstructured.Unstructured, member string, path ...string) (texts []string) {
	list, _, _ := unstructured.NestedSlice(object.Object, path...)
	for _, item := range list {
		fields, _ := item.(map[string]any)
		if text, ok := fields[member].(string); ok {
			texts = append(texts, text)
		}
	}
	return texts
}
