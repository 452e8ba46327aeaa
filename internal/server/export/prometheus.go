package export

import (
	"cmp"
	"context"
	"net"
	"strconv"
	"strings"

	"github.com/tracecluster/tracecluster/internal/topology"
)

// A targetGroup is one element of Prometheus's HTTP and file discovery.
type targetGroup struct {
	Targets []string          `json:"targets"`
	Labels  map[string]string `json:"labels"`
}

// prometheus writes a group for each host. JSON has no comments, so a host that
// cannot be a target has an empty group, with a label that says why.
func (m *Model) prometheus(_ context.Context, p *output) error {
	port, separator := strconv.Itoa(cmp.Or(p.Port, DefaultPort)), ""
	levels := m.LevelIdentifiers(refusing(topology.Syntax{Punctuation: "_", MaxLength: 100}, "host", "cluster", "left_out"))
	p.printf("[\n")
	for _, h := range m.Hosts {
		if !p.wants(h) {
			continue
		}
		group := targetGroup{Targets: []string{}, Labels: prometheusLabels(h, levels)}
		if name, lack := m.dialName(h); lack == "" {
			group.Targets = append(group.Targets, net.JoinHostPort(name, port))
		} else {
			p.note(leftOut(h, lack))
			group.Labels["tracecluster_left_out"] = lack
		}
		p.printf("%s", separator)
		if err := writeJSON(p.out, group); err != nil {
			return err
		}
		separator = ","
	}
	p.printf("]\n")
	return nil
}

func prometheusLabels(h *host, levels []string) map[string]string {
	labels := map[string]string{"tracecluster_host": h.ID}
	if h.Leaf == nil {
		return labels
	}
	labels["tracecluster_cluster"] = h.Leaf.ID
	for tier, level := range levels {
		c := h.Leaf.At(tier)
		if tier > 0 {
			labels["tracecluster_tier_"+strconv.Itoa(tier)] = c.ID
		}
		if tier > 0 || c.Name != "" {
			labels["tracecluster_"+level] = c.Title()
		}
	}
	return labels
}

// dialName returns the host's address or, failing that, an id that can stand for one, or
// else why there is neither. A bare number cannot, since resolvers take it for an IPv4 address.
func (m *Model) dialName(h *host) (name, lack string) {
	switch addr, shared := m.AddrOf(h); {
	case addr.IsValid():
		return addr.String(), ""
	case plainName.MatchString(h.ID) && strings.Trim(h.ID, "0123456789.") != "":
		return h.ID, ""
	case shared:
		return "", sharedAddress + ", and its id is not a DNS name"
	default:
		return "", "it has no known address, and its id is not a DNS name"
	}
}
