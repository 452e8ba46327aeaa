package render

import (
	"cmp"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/measure"
)

var fleetColumns = []cli.Column[api.Host]{
	{Name: "host", Cell: func(h api.Host) string { return h.ID }},
	{Name: "cluster", Cell: func(h api.Host) string { return h.Cluster }},
	{Name: "state", Cell: func(h api.Host) string { return string(h.State) }},
	{Name: "addr", Cell: func(h api.Host) string { return addresses(h.Addr) }},
	{Name: "public_addr", Cell: func(h api.Host) string { return addresses(h.PublicAddr) }},
	{Name: "network", Cell: func(h api.Host) string { return h.Network }},
	{Name: "last_seen", Cell: func(h api.Host) string { return timestamp(h.LastSeen) }},
}

// Hosts writes a row for each of a server's hosts.
func Hosts(w io.Writer, format cli.Format, hosts []api.Host) error {
	return cli.WriteRows(w, format, fleetColumns, hosts)
}

// Host writes a host and why it is where it is. In CSV that is its row of
// [Hosts], with its path and the reason if it has none.
func Host(w io.Writer, format cli.Format, detail api.HostDetail, now time.Time) error {
	switch format {
	case cli.FormatJSON:
		return cli.WriteJSON(w, detail)
	case cli.FormatCSV:
		var path []string
		for _, c := range detail.Tiers {
			path = append(path, c.ID)
		}
		return cli.WriteRows(w, format, slices.Concat(fleetColumns, []cli.Column[api.Host]{
			{Name: "path", Cell: func(api.Host) string { return strings.Join(path, "/") }},
			{Name: "reason", Cell: func(api.Host) string { return detail.Reason }},
		}), []api.Host{detail.Host})
	default:
		return hostSheet(w, detail, now)
	}
}

func hostSheet(w io.Writer, detail api.HostDetail, now time.Time) error {
	s, h := newSheet(w), detail.Host
	s.fact("host", h.ID)
	s.fact("cluster", cmp.Or(h.Cluster, "none"))
	s.fact("reason", detail.Reason)
	s.fact("state", string(h.State))
	s.fact("seen", ago(h.LastSeen, now))
	s.fact("address", addresses(h.Addr))
	if h.PublicAddr != h.Addr {
		s.fact("public", addresses(h.PublicAddr))
	}
	s.fact("network", h.Network)
	for _, key := range slices.Sorted(maps.Keys(detail.Labels)) {
		s.fact("label", key+"="+detail.Labels[key])
	}
	s.fact("moved", ago(h.MovedAt, now))
	if h.CloneAddr.IsValid() {
		s.fact("note", "a clone at "+h.CloneAddr.String()+" calls with its identity, and is refused; give that a --host of its own")
	}
	if h.PathsHidden {
		s.fact("note", "its traces show no routers, so it is placed by pings")
	}
	if h.Unvouched {
		s.fact("note", "only its agent says that it has this address, so no one probes it there")
	}
	section(s, "Its clusters, from the root down", briefColumnsFor(detail.Tiers), detail.Tiers)

	pings := slices.DeleteFunc(slices.Clone(detail.Pings), func(p measure.Ping) bool { return p.MinRTT.IsZero() })
	slices.SortStableFunc(pings, func(a, b measure.Ping) int {
		x, _ := a.MinRTT.Millis()
		y, _ := b.MinRTT.Millis()
		return cmp.Compare(x, y)
	})
	shortSection(s, "Its quickest pings", pingColumns, pings)
	shortSection(s, "Its paths", pathColumns, detail.Traces)
	return s.flush()
}

var pingColumns = []cli.Column[measure.Ping]{
	{Name: "target", Cell: func(p measure.Ping) string { return cmp.Or(p.TargetHost, addresses(p.Target)) }},
	{Name: "rtt_ms", Cell: func(p measure.Ping) string { return millis(p.MinRTT) }},
}

var pathColumns = []cli.Column[measure.Trace]{
	{Name: "target", Cell: func(t measure.Trace) string { return cmp.Or(addresses(t.Target), t.TargetName) }},
	{Name: "hops", Cell: func(t measure.Trace) string {
		hops := make([]string, len(t.Hops))
		for i, hop := range t.Hops {
			if hops[i] = "*"; len(hop.Replies) > 0 {
				hops[i] = addresses(hop.Replies[0].Addr)
			}
		}
		return strings.Join(hops, " ")
	}},
}
