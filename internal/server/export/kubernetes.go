package export

import (
	"context"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tracecluster/tracecluster/internal/topology"
)

// NodeLabelPrefix starts the key of every label that is put on a Kubernetes node.
const NodeLabelPrefix = "tracecluster/"

// NodeLabels are the labels of a tree's hosts, as Kubernetes takes them.
type NodeLabels struct {
	// Levels has the key that carries each tier's names, from the root down.
	Levels []string
	values map[*cluster]string
}

// NewNodeLabels spells a tree's names.
func NewNodeLabels(tree *topology.Tree) NodeLabels {
	n := NodeLabels{tree.LevelIdentifiers(refusing(plainSyntax, "cluster")), plainSyntax.Clusters(tree.Clusters, nil)}
	for tier, name := range n.Levels {
		n.Levels[tier] = NodeLabelPrefix + name
	}
	return n
}

// Of returns the labels of the hosts in a leaf.
func (n NodeLabels) Of(leaf *topology.Cluster) map[string]string {
	labels := map[string]string{NodeLabelPrefix + "cluster": leaf.ID}
	for tier, key := range n.Levels {
		if tier > 0 {
			labels[NodeLabelPrefix+"tier-"+strconv.Itoa(tier)] = leaf.At(tier).ID
		}
		if tier > 0 || leaf.At(0).Name != "" {
			labels[key] = n.values[leaf.At(tier)]
		}
	}
	return labels
}

// lines writes a leaf's labels in order, each by a format of a key and a value.
func (n NodeLabels) lines(leaf *cluster, format string) string {
	var text strings.Builder
	labels := n.Of(leaf)
	for _, key := range slices.Sorted(maps.Keys(labels)) {
		fmt.Fprintf(&text, format, key, labels[key])
	}
	return text.String()
}

var subdomain = regexp.MustCompile(`^[a-z0-9]([a-z0-9-]*[a-z0-9])?(\.[a-z0-9]([a-z0-9-]*[a-z0-9])?)*$`)

func isNodeName(id string) bool { return len(id) <= 253 && subdomain.MatchString(id) }

const nodeNameRule = "a node's name has only lower-case letters, digits, hyphens and dots"

// kubectl writes a script that visits the nodes that exist, so that it creates
// none, and takes the labels off those that are no longer in the tree.
func (m *Model) kubectl(_ context.Context, p *output) error {
	p.printf("#!/bin/sh\n# Labels the nodes that exist. Its arguments go to kubectl label, as in --dry-run=client.\n")
	admitted, labels := p.admit(m.Hosts, isNodeName, nodeNameRule), NewNodeLabels(m.Tree)
	p.printf("set -e\nnodes=$(kubectl get nodes -o name)\nfor node in $nodes; do\n\tcase ${node#node/} in\n")
	for _, leaf := range m.Leaves {
		if nodes := idsOf(leaf.Members, admitted); len(nodes) > 0 {
			p.printf("\t('%s') labels='%s' ;;\n", strings.Join(nodes, "'|'"), strings.TrimSpace(labels.lines(leaf, "%s=%s ")))
		}
	}
	p.printf("\t(*) labels='%s' ;;\n", strings.Join(slices.Sorted(maps.Keys(labels.Of(m.Leaves[0]))), "- ")+"-")
	p.printf("\tesac\n\tkubectl label --overwrite \"$@\" \"$node\" $labels\ndone\n")
	return nil
}

// kubernetes writes a List of Nodes for server-side apply, which takes away the
// labels that an earlier export set and this one does not. So an unplaced host
// is listed too, with none.
func (m *Model) kubernetes(_ context.Context, p *output) error {
	p.comment("#", "applying this creates each Node that does not exist; the format kubectl labels only those that do")
	admitted, labels := p.admit(m.Hosts, isNodeName, nodeNameRule), NewNodeLabels(m.Tree)
	p.printf("apiVersion: v1\nkind: List\nitems:")
	if !slices.ContainsFunc(m.Hosts, admitted) {
		p.printf(" []")
	}
	p.printf("\n")
	texts := map[*cluster]string{}
	for _, leaf := range m.Leaves {
		texts[leaf] = "    labels:\n" + labels.lines(leaf, "      %s: %q\n")
	}
	for _, h := range m.Hosts {
		if admitted(h) {
			p.printf("- apiVersion: v1\n  kind: Node\n  metadata:\n    name: %q\n%s", h.ID, texts[h.Leaf])
		}
	}
	return nil
}
