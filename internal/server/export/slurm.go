package export

import (
	"context"
	"slices"
	"strings"
)

// isSlurmNode also refuses Slurm's keywords, and a final number too long for
// the integer that Slurm keeps it in.
func isSlurmNode(id string) bool {
	const longestNumber = 18
	return plainName.MatchString(id) && !strings.EqualFold(id, "all") && !strings.EqualFold(id, "default") &&
		len(id)-len(strings.TrimRight(id, "0123456789")) <= longestNumber
}

// slurm writes each cluster as a switch. Slurm starts no job across nodes that
// share none, so the unplaced hosts get one too.
func (m *Model) slurm(_ context.Context, p *output) error {
	p.printf("# topology.conf, for TopologyPlugin=topology/tree\n")
	admitted := p.admit(m.hosts, isSlurmNode, "Slurm would not read it as the name of one node")

	// Slurm refuses an empty switch.
	written := map[string]bool{}
	writeSwitch := func(name string, members []*host, children ...string) {
		var nodes []string
		for _, h := range members {
			if admitted(h) {
				nodes = append(nodes, h.ID)
			}
		}
		children = slices.DeleteFunc(children, func(child string) bool { return !written[child] })
		if len(nodes) > 0 {
			p.printf("SwitchName=%s Nodes=%s\n", name, strings.Join(nodes, ","))
		} else if len(children) > 0 {
			p.printf("SwitchName=%s Switches=%s\n", name, strings.Join(children, ","))
		}
		written[name] = len(nodes)+len(children) > 0
	}
	for _, c := range slices.Backward(m.clusters) {
		children := make([]string, len(c.children))
		for i, child := range c.children {
			children[i] = child.ID
		}
		writeSwitch(c.ID, c.members, children...)
	}
	if writeSwitch("unplaced", m.unplaced); written["unplaced"] && len(m.clusters) > 0 {
		writeSwitch("fleet", nil, m.clusters[0].ID, "unplaced")
	}
	return nil
}
