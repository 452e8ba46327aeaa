package export

import (
	"context"
	"math"
	"math/bits"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/tracecluster/tracecluster/internal/problem"
)

// isSlurmNode also refuses Slurm's keywords, and a final number too long for
// the integer that Slurm keeps it in.
func isSlurmNode(id string) bool {
	const longestNumber = 18
	return plainName.MatchString(id) && !strings.EqualFold(id, "all") && !strings.EqualFold(id, "default") &&
		len(id)-len(strings.TrimRight(id, "0123456789")) <= longestNumber
}

// The switches that are no clusters. Slurm starts no job across nodes that share no switch.
const unplacedSwitch, topSwitch = "unplaced", "fleet"

// A slurmSwitch has nodes or children. Slurm refuses one with neither.
type slurmSwitch struct {
	name            string
	cluster         *cluster // nil for those that are none
	nodes, children []string
}

// slurmSwitches lists the switches that have hosts, children before their parents, and writes the file's comments.
func (m *Model) slurmSwitches(p *output, heading string) (switches []slurmSwitch, err error) {
	if !slices.ContainsFunc(m.Hosts, func(h *host) bool { return h.Leaf != nil && isSlurmNode(h.ID) && p.wants(h) }) {
		return nil, problem.New(http.StatusConflict, "no placed host has an id that Slurm takes for a node's name, so the topology would be empty")
	}
	p.printf("# %s\n", heading)
	admitted := p.admit(m.Hosts, isSlurmNode, "Slurm would not read it as the name of one node")
	syntax := plainSyntax
	syntax.Refuses = func(name string) bool { return !isSlurmNode(name) || name == unplacedSwitch || name == topSwitch }
	names, written := syntax.Clusters(m.Clusters, nil), map[*cluster]bool{}
	for _, c := range slices.Backward(m.Clusters) {
		s := slurmSwitch{name: names[c], cluster: c, nodes: idsOf(c.Members, admitted)}
		for _, child := range c.Children {
			if written[child] {
				s.children = append(s.children, names[child])
			}
		}
		if written[c] = len(s.nodes)+len(s.children) > 0; !written[c] {
			continue
		}
		if switches = append(switches, s); c.Name != "" && c.Name != s.name {
			p.printf("# %s is %+q\n", s.name, c.Name)
		}
	}
	if nodes := idsOf(m.Unplaced, admitted); len(nodes) > 0 {
		switches = append(switches, slurmSwitch{name: unplacedSwitch, nodes: nodes},
			slurmSwitch{name: topSwitch, children: []string{names[m.Clusters[0]], unplacedSwitch}})
	}
	return switches, nil
}

// slurmBlocks returns the switches that have nodes, with those of each cluster together, and the sizes to plan for.
// Slurm pairs blocks in their order, so a tier gives a size only if all its clusters have the same power of two of them.
func slurmBlocks(switches []slurmSwitch) (blocks []slurmSwitch, sizes []string) {
	under, smallest := map[*cluster]int{}, math.MaxInt
	var unplaced []slurmSwitch
	for _, s := range slices.Backward(switches) {
		if len(s.nodes) == 0 {
			continue
		}
		if smallest = min(smallest, len(s.nodes)); s.cluster == nil {
			unplaced = append(unplaced, s)
			continue
		}
		blocks = append(blocks, s)
		for _, c := range s.cluster.Path {
			under[c]++
		}
	}
	sizes, last := []string{strconv.Itoa(smallest)}, 1
	for tier, first := range slices.Backward(blocks[0].cluster.Path) {
		n := under[first]
		if n > last && bits.OnesCount(uint(n)) == 1 && !slices.ContainsFunc(blocks, func(b slurmSwitch) bool { return under[b.cluster.At(tier)] != n }) {
			sizes, last = append(sizes, strconv.Itoa(n*smallest)), n
		}
	}
	return append(blocks, unplaced...), sizes
}

func (m *Model) slurm(_ context.Context, p *output) error {
	switches, err := m.slurmSwitches(p, "topology.conf, for TopologyPlugin=topology/tree")
	for _, s := range switches {
		if len(s.nodes) > 0 {
			p.printf("SwitchName=%s Nodes=%s\n", s.name, strings.Join(s.nodes, ","))
		} else {
			p.printf("SwitchName=%s Switches=%s\n", s.name, strings.Join(s.children, ","))
		}
	}
	return err
}

func (m *Model) slurmBlock(_ context.Context, p *output) error {
	switches, err := m.slurmSwitches(p, "topology.conf, for TopologyPlugin=topology/block")
	if err != nil {
		return err
	}
	blocks, sizes := slurmBlocks(switches)
	for _, b := range blocks {
		p.printf("BlockName=%s Nodes=%s\n", b.name, strings.Join(b.nodes, ","))
	}
	p.printf("BlockSizes=%s\n", strings.Join(sizes, ","))
	return nil
}

func (m *Model) slurmYAML(_ context.Context, p *output) error {
	switches, err := m.slurmSwitches(p, "topology.yaml; a partition chooses the blocks with Topology=blocks")
	if err != nil {
		return err
	}
	p.printf("---\n- topology: switches\n  cluster_default: true\n  tree:\n    switches:\n")
	for _, s := range switches {
		if len(s.nodes) > 0 {
			p.printf("      - switch: %q\n        nodes: %q\n", s.name, strings.Join(s.nodes, ","))
		} else {
			p.printf("      - switch: %q\n        children: %q\n", s.name, strings.Join(s.children, ","))
		}
	}
	blocks, sizes := slurmBlocks(switches)
	p.printf("- topology: blocks\n  cluster_default: false\n  block:\n    block_sizes: [%s]\n    blocks:\n", strings.Join(sizes, ", "))
	for _, b := range blocks {
		p.printf("      - block: %q\n        nodes: %q\n", b.name, strings.Join(b.nodes, ","))
	}
	return nil
}
