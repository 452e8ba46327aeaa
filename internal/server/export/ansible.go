package export

import (
	"context"
	"net/netip"
	"regexp"
	"slices"
	"strings"
)

var ansibleName = regexp.MustCompile(`^[\pL\pN_][\pL\pN_.-]*$`)

// isAnsibleHost refuses more than YAML would. Whatever the quoting, Ansible
// expands brackets in a host's name, takes a port off its end, runs it as a
// template and passes it to ssh.
func isAnsibleHost(id string) bool {
	if addr, err := netip.ParseAddr(id); err == nil {
		return addr.Zone() == ""
	}
	return ansibleName.MatchString(id) && id != "all" && id != "ungrouped"
}

func groupOf(c *cluster) string { return "cluster_" + strings.ReplaceAll(c.ID, "-", "_") }

// ansible writes a YAML inventory. Its groups stand side by side and name their
// children, so a deep tree needs no deep nesting.
func (m *Model) ansible(_ context.Context, p *output) error {
	p.printf("# For: ansible-inventory -i FILE.yaml --graph\n")
	admitted := p.admit(m.hosts, isAnsibleHost, "Ansible would read it as a pattern, a template or an option")
	writeHosts := func(hosts []*host) {
		if slices.ContainsFunc(hosts, admitted) {
			p.printf("  hosts:\n")
		}
		for _, h := range hosts {
			switch {
			case !admitted(h):
			case h.addr().IsValid():
				p.printf("    %q: {ansible_host: %q}\n", h.ID, h.addr())
			default:
				p.printf("    %q: {}\n", h.ID)
			}
		}
	}

	p.printf("all:\n  children:\n    cluster_unplaced: {}\n")
	if len(m.clusters) > 0 {
		p.printf("    %s: {}\n", groupOf(m.clusters[0]))
	}
	for _, c := range m.clusters {
		p.printf("%s:\n", groupOf(c))
		if len(c.members) > 0 {
			p.printf("  vars:\n    tracecluster_cluster: %q\n    tracecluster_tiers: [\"%s\"]\n", c.ID, strings.Join(c.path, `", "`))
			writeHosts(c.members)
			continue
		}
		p.printf("  children:\n")
		for _, child := range c.children {
			p.printf("    %s: {}\n", groupOf(child))
		}
	}
	p.printf("cluster_unplaced:\n  vars: {tracecluster_tiers: []}\n")
	writeHosts(m.unplaced)
	return nil
}
