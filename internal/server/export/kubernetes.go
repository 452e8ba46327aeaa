package export

import (
	"context"
	"regexp"
	"slices"
)

var subdomain = regexp.MustCompile(`^[a-z0-9]([a-z0-9-]*[a-z0-9])?(\.[a-z0-9]([a-z0-9-]*[a-z0-9])?)*$`)

func isNodeName(id string) bool { return len(id) <= 253 && subdomain.MatchString(id) }

// kubernetes writes a List of Nodes for server-side apply, which takes away the
// labels that an earlier export set and this one does not. So an unplaced host
// is listed too, with none.
func (m *Model) kubernetes(_ context.Context, p *output) error {
	p.printf("# For: kubectl apply --server-side --field-manager tracecluster -f FILE\n")
	admitted := p.admit(m.hosts, isNodeName, "a node's name has only lower-case letters, digits, hyphens and dots")
	p.printf("apiVersion: v1\nkind: List\nitems:")
	if !slices.ContainsFunc(m.hosts, admitted) {
		p.printf(" []")
	}
	p.printf("\n")
	for _, h := range m.hosts {
		if !admitted(h) {
			continue
		}
		p.printf("- apiVersion: v1\n  kind: Node\n  metadata:\n    name: %q\n", h.ID)
		if h.leaf == nil {
			continue
		}
		p.printf("    labels:\n      tracecluster/cluster: %q\n", h.leaf.ID)
		for tier := 1; tier <= m.depth; tier++ {
			p.printf("      tracecluster/tier-%d: %q\n", tier, h.leaf.at(tier))
		}
	}
	return nil
}
