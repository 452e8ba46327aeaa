package controller

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"

	"github.com/tracecluster/tracecluster/internal/server/export"
	"github.com/tracecluster/tracecluster/internal/topology"
	"github.com/tracecluster/tracecluster/internal/topology/label"
	"github.com/tracecluster/tracecluster/internal/topology/treeapi"
)

const hostnameLabel = "kubernetes.io/hostname"

// A node is a Kubernetes node, and the placed host that it is, if any.
type node struct {
	name   string
	labels map[string]string
	host   *topology.Host
}

// match finds each node's host by the node's name, or else by its host name or an address that is that host's alone.
func match(listed []unstructured.Unstructured, tree *topology.Tree) []node {
	nodes := make([]node, len(listed))
	for i, object := range listed {
		n := node{name: object.GetName(), labels: object.GetLabels()}
		for _, name := range append([]string{n.name, n.labels[hostnameLabel]}, stringsIn(object, "address", "status", "addresses")...) {
			if at := tree.Locate(name); at.Host != nil {
				if at.Cluster != nil {
					n.host = at.Host
				}
				break
			}
		}
		nodes[i] = n
	}
	return nodes
}

// checkCovered refuses a tree that lacks most of the labelled nodes, as that of a server with a new database does.
func checkCovered(nodes []node) error {
	var placed, labelled, lost int
	for _, n := range nodes {
		_, isLabelled := n.labels[export.NodeLabelPrefix+"cluster"]
		if n.host != nil {
			placed++
		} else if isLabelled {
			lost++
		}
		if isLabelled {
			labelled++
		}
	}
	switch {
	case placed == 0:
		return fmt.Errorf("none of the %d nodes is a placed host, so nothing is changed; give each agent its node's name as --host", len(nodes))
	case 2*lost > labelled:
		return fmt.Errorf("%d of the %d labelled nodes are not in the tree, so nothing is changed; if that is right, remove their label %scluster",
			lost, labelled, export.NodeLabelPrefix)
	}
	return nil
}

// labelNodes gives each node its host's labels, and takes any others with the prefix away. A
// placed node keeps those that are in use, without which it would not be scheduled on.
func (c *Controller) labelNodes(ctx context.Context, nodes []node, labels export.NodeLabels, inUse func(key string) bool) error {
	var failures []error
	for _, n := range nodes {
		var wanted map[string]string
		if n.host != nil {
			wanted = labels.Of(n.host.Leaf)
		}
		changes := map[string]*string{}
		for key := range n.labels {
			if strings.HasPrefix(key, export.NodeLabelPrefix) && wanted[key] == "" && (n.host == nil || !inUse(key)) {
				changes[key] = nil
			}
		}
		for key, value := range wanted {
			if n.labels[key] != value {
				changes[key] = &value
			}
		}
		if len(changes) > 0 {
			failures = append(failures, c.patch(ctx, Nodes, n.name, map[string]any{"metadata": map[string]any{"labels": changes}}))
		}
	}
	return firstOf(failures)
}

// firstOf keeps one cause, such as a missing right, from filling the log.
func firstOf(failures []error) error {
	if failures = slices.DeleteFunc(failures, func(err error) bool { return err == nil }); len(failures) > 1 {
		return fmt.Errorf("%w, and %d more failures", failures[0], len(failures)-1)
	}
	return errors.Join(failures...)
}

// importLabels gives the hosts some of their nodes' labels. The server stores only what has changed.
func (c *Controller) importLabels(ctx context.Context, nodes []node) error {
	if len(c.Imports) == 0 || c.DryRun {
		return nil
	}
	table := treeapi.LabelTable{Source: treeapi.FromKubernetes, Hosts: map[string]label.Set{}}
	for _, n := range nodes {
		if n.host == nil {
			continue
		}
		table.Hosts[n.host.ID] = label.Set{}
		for key, nodeLabel := range c.Imports {
			table.Hosts[n.host.ID][key] = n.labels[nodeLabel]
		}
	}
	if _, err := c.Server.StoreLabels(ctx, table, false); err != nil {
		return fmt.Errorf("importing the nodes' labels: %w", err)
	}
	return nil
}
