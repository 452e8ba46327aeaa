package export

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/internal/topology"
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

// namedGroups gives each named cluster a second group, such as site_oslo.
func (m *Model) namedGroups() map[*cluster]string {
	taken := map[string]bool{"cluster_unplaced": true}
	for _, c := range m.Clusters {
		taken[groupOf(c)] = true
	}
	syntax := topology.Syntax{Punctuation: "_", MaxLength: 100, Refuses: func(group string) bool { return taken[group] || m.Host(group) != nil }}
	named := slices.DeleteFunc(slices.Clone(m.Clusters), func(c *cluster) bool { return c.Name == "" })
	return syntax.Clusters(named, func(c *cluster) string {
		// A group's name starts with a letter.
		return cmp.Or(startsWithLetter.FindString(c.Level), "cluster") + "_"
	})
}

var startsWithLetter = regexp.MustCompile(`^[A-Za-z].*`)

// ansible writes a YAML inventory. Its groups stand side by side and name their
// children, so a deep tree needs no deep nesting.
func (m *Model) ansible(_ context.Context, p *output) error {
	p.printf("# For: ansible-inventory -i FILE.yaml --graph\n")
	admitted := p.admit(m.Hosts, isAnsibleHost, "Ansible would read it as a pattern, a template or an option")
	p.printf("all:\n  children:\n    cluster_unplaced: {}\n    %s: {}\n", groupOf(m.Clusters[0]))
	named := m.namedGroups()
	for _, c := range m.Clusters {
		if group := named[c]; group != "" {
			p.printf("    %q: {children: {%s: {}}}\n", group, groupOf(c))
		}
	}
	for _, c := range m.Clusters {
		p.printf("%s:\n", groupOf(c))
		if len(c.Members) > 0 {
			ansibleVars(p, c)
			m.ansibleHosts(p, c.Members, admitted)
			continue
		}
		p.printf("  children:\n")
		for _, child := range c.Children {
			p.printf("    %s: {}\n", groupOf(child))
		}
	}
	p.printf("cluster_unplaced:\n  vars: {tracecluster_tiers: []}\n")
	m.ansibleHosts(p, m.Unplaced, admitted)
	return nil
}

func ansibleVars(p *output, leaf *cluster) {
	var ids, names []string
	for _, c := range leaf.Path {
		// The tag keeps Ansible from running a name as a template. Go's escapes in ASCII are YAML's too.
		ids, names = append(ids, fmt.Sprintf("%q", c.ID)), append(names, fmt.Sprintf("!unsafe %+q", c.Title()))
	}
	p.printf("  vars:\n    tracecluster_cluster: %q\n    tracecluster_tiers: [%s]\n", leaf.ID, strings.Join(ids, ", "))
	if slices.ContainsFunc(leaf.Path, func(c *cluster) bool { return c.Name != "" }) {
		p.printf("    tracecluster_names: [%s]\n", strings.Join(names, ", "))
	}
}

func (m *Model) ansibleHosts(p *output, hosts []*host, admitted func(*host) bool) {
	heading := "  hosts:\n"
	for _, h := range hosts {
		if !admitted(h) {
			continue
		}
		vars := "{}"
		switch addr, shared := m.AddrOf(h); {
		case addr.IsValid():
			vars = fmt.Sprintf("{ansible_host: %q}", addr)
		case shared && topology.IsAddress(h.ID):
			p.comment("#", leftOut(h, sharedAddress))
			continue
		case shared:
			p.comment("#", fmt.Sprintf("the host %+q has no ansible_host: %s", h.ID, sharedAddress))
		}
		p.printf("%s    %q: %s\n", heading, h.ID, vars)
		heading = ""
	}
}
