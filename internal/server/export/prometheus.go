package export

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// A targetGroup is one element of Prometheus's HTTP and file discovery.
type targetGroup struct {
	Targets []string          `json:"targets"`
	Labels  map[string]string `json:"labels"`
}

// prometheus writes a group for each host. JSON has no comments, so a host that
// cannot be a target has an empty group, with a label that says why.
func (m *Model) prometheus(_ context.Context, p *output) error {
	port := strconv.Itoa(cmp.Or(p.Port, DefaultPort))
	p.printf("[\n")
	for i, h := range m.hosts {
		group := targetGroup{Targets: []string{}, Labels: map[string]string{"tracecluster_host": h.ID}}
		if name, ok := h.dialName(); ok {
			group.Targets = append(group.Targets, net.JoinHostPort(name, port))
		} else {
			const reason = "it has no known address, and its id is not a DNS name"
			p.note(leftOut(h, reason))
			group.Labels["tracecluster_left_out"] = reason
		}
		if h.leaf != nil {
			group.Labels["tracecluster_cluster"] = h.leaf.ID
			for tier := 1; tier <= m.depth; tier++ {
				group.Labels["tracecluster_tier_"+strconv.Itoa(tier)] = h.leaf.at(tier)
			}
		}
		if i > 0 {
			p.printf(",")
		}
		if err := writeJSON(p.out, group); err != nil {
			return err
		}
	}
	p.printf("]\n")
	return nil
}

// dialName returns the host's address or, failing that, an id that can stand
// for one. A bare number cannot, since resolvers take it for an IPv4 address.
func (h *host) dialName() (string, bool) {
	if addr := h.addr(); addr.IsValid() {
		return addr.String(), true
	}
	if addr, err := netip.ParseAddr(h.ID); err == nil {
		return h.ID, addr.Zone() == ""
	}
	return h.ID, plainName.MatchString(h.ID) && strings.Trim(h.ID, "0123456789.") != ""
}
