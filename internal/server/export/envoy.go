package export

import (
	"cmp"
	"context"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/topology"
)

// These are the parts of Envoy's endpoint discovery that the export has.
type (
	envoyAssignment struct {
		Type       string           `json:"@type"`
		Name       string           `json:"cluster_name"`
		Localities []*envoyLocality `json:"endpoints"`
	}
	envoyLocality struct {
		Locality struct {
			Region  string `json:"region,omitempty"`
			Zone    string `json:"zone,omitempty"`
			SubZone string `json:"sub_zone"`
		} `json:"locality"`
		Priority  int             `json:"priority"`
		Endpoints []envoyEndpoint `json:"lb_endpoints"`
	}
	envoyEndpoint struct {
		Endpoint struct {
			Address struct {
				Socket struct {
					Addr netip.Addr `json:"address"`
					Port int        `json:"port_value"`
				} `json:"socket_address"`
			} `json:"address"`
			Hostname string `json:"hostname"`
		} `json:"endpoint"`
	}
)

// DefaultService is the name of Envoy's cluster.
const DefaultService = "nearest"

// envoy writes a locality for each leaf. Priorities count from 0 without gaps, and
// rise with each tier that the way from the proxy climbs.
func (m *Model) envoy(_ context.Context, p *output) error {
	from, err := m.Origin(p.From)
	if err != nil {
		return err
	}
	if p.Port == 0 {
		return problem.BadRequest("give the port of the endpoints, as --target-port or ?port=")
	}
	var reachable []topology.Location
	tree := m.WithSilent(nil) // Envoy checks health itself
	for _, h := range m.Hosts {
		switch addr, _ := m.AddrOf(h); {
		case !p.wants(h):
		case addr.IsValid():
			reachable = append(reachable, tree.Locate(h.ID))
		default:
			p.note(leftOut(h, "it has no address of its own"))
		}
	}
	if len(reachable) == 0 {
		return problem.New(http.StatusConflict, "no host that was asked for has an address of its own, so Envoy would have no endpoints")
	}
	assignment := envoyAssignment{Type: "type.googleapis.com/envoy.config.endpoint.v3.ClusterLoadAssignment", Name: cmp.Or(p.Service, DefaultService)}
	localities, priorities := map[*cluster]*envoyLocality{}, map[*cluster]int{}
	for _, n := range m.Nearest(from, reachable, len(reachable)) {
		if _, met := priorities[n.Shared]; !met {
			priorities[n.Shared] = len(priorities)
		}
		if localities[n.Cluster] == nil {
			localities[n.Cluster] = newLocality(n.Cluster, priorities[n.Shared])
			assignment.Localities = append(assignment.Localities, localities[n.Cluster])
		}
		var e envoyEndpoint
		e.Endpoint.Address.Socket.Addr, _ = m.AddrOf(n.Host)
		e.Endpoint.Address.Socket.Port, e.Endpoint.Hostname = p.Port, n.Host.ID
		localities[n.Cluster].Endpoints = append(localities[n.Cluster].Endpoints, e)
	}
	// The RTTs within a priority would change the file, and mean nothing to Envoy.
	slices.SortFunc(assignment.Localities, func(a, b *envoyLocality) int {
		return cmp.Or(a.Priority-b.Priority, strings.Compare(a.Locality.SubZone, b.Locality.SubZone))
	})
	for _, l := range assignment.Localities {
		slices.SortFunc(l.Endpoints, func(a, b envoyEndpoint) int { return strings.Compare(a.Endpoint.Hostname, b.Endpoint.Hostname) })
	}
	return writeJSON(p.out, struct {
		Resources []envoyAssignment `json:"resources"`
	}{[]envoyAssignment{assignment}})
}

// newLocality names a leaf, which may be nil. Envoy refuses two localities that are alike, so the id is in it too.
func newLocality(leaf *cluster, priority int) *envoyLocality {
	l := &envoyLocality{Priority: priority}
	if l.Locality.SubZone = "unplaced"; leaf == nil {
		return l
	}
	l.Locality.Region, l.Locality.Zone, l.Locality.SubZone = leaf.At(1).Title(), leaf.Title(), leaf.ID
	return l
}
