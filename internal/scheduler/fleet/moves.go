package fleet

import (
	"context"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/tracecluster/tracecluster/internal/addrscope"
	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/measure"
)

// FirstHops are the next hops of a host's default route, as they are stored: in
// order, with spaces between them. The empty set means that they are not known.
type FirstHops string

// FirstHopsOf returns the set of some addresses.
func FirstHopsOf(addrs []netip.Addr) FirstHops {
	var texts []string
	for _, addr := range addrs {
		if addr.IsValid() {
			texts = append(texts, measure.Canonical(addr).String())
		}
	}
	slices.Sort(texts)
	return FirstHops(strings.Join(slices.Compact(texts), " "))
}

// contradicts reports whether both sets are known, and have nothing in common. A
// host that loses or gains one of its uplinks has not moved.
func (f FirstHops) contradicts(other FirstHops) bool {
	others := strings.Fields(string(other))
	isShared := func(hop string) bool { return slices.Contains(others, hop) }
	return f != "" && other != "" && !slices.ContainsFunc(strings.Fields(string(f)), isShared)
}

// A place is what tells that a host has moved. The public address is no part of
// it, since a NAT may choose another for each connection.
type place struct {
	Addr      netip.Addr `json:"addr"`
	FirstHops FirstHops  `json:"first_hops,omitempty"`
}

func (p Presence) place() place { return place{p.Addr, p.FirstHops} }

func (p place) is(other place) bool {
	return p.Addr == other.Addr && !p.FirstHops.contradicts(other.FirstHops)
}

// Remeasure has hosts measured again, as if they had just moved. What was measured
// from them and to them stays stored, but no longer reaches the clustering; their
// probes are cleared, and a run is due, which asks for new ones.
//
// It passes over hosts that have no live agent, since those could not answer.
func (s *Store) Remeasure(ctx context.Context, hosts []string, now time.Time) error {
	return s.DB.Write(ctx, func(t *database.Tx) {
		where, arg := t.Among("id", hosts)
		var moved []string
		for _, host := range s.readHosts(t, where+" ORDER BY id", arg) {
			if host.IsLive(now) {
				host.move(t, now)
				t.Exec("UPDATE hosts SET moved_at = $2, former_addr = $3 WHERE id = $1", host.ID, host.MovedAt, host.FormerAddr)
				moved = append(moved, host.ID)
			}
		}
		if len(moved) > 0 {
			t.NoteChange(database.Recluster, now, moved...)
			t.Notify()
		}
	})
}

// move takes a host as it was before it moved, and leaves its row for the caller to write.
func (h *hostRow) move(t *database.Tx, at time.Time) {
	h.MovedAt, h.FormerAddr = at, h.Addr
	withdrawProbes(t, "host_id = $1 OR target_host = $1 OR target = $2", h.ID, h.Addr)
}

// moves tell which measurements are of where a host no longer is.
type moves struct {
	byID map[string]Host
	// byAddr has the latest move to or from each address.
	byAddr map[scopedAddr]time.Time
}

// A scopedAddr has the name of its network, unless it means the same in all.
type scopedAddr struct {
	addr    netip.Addr
	network string
}

func scoped(addr netip.Addr, network string) scopedAddr {
	if addrscope.IsPublic(addr) {
		network = ""
	}
	return scopedAddr{addr, network}
}

func movesOf(hosts []*mirroredHost) moves {
	m := moves{make(map[string]Host), make(map[scopedAddr]time.Time)}
	for _, host := range hosts {
		if host.MovedAt.IsZero() && !host.FormerAddr.IsValid() {
			continue
		}
		m.byID[host.ID] = host.Host
		for _, addr := range []netip.Addr{host.Addr, host.FormerAddr} {
			// An address that is only claimed may be another host's.
			if key := scoped(addr, host.Network); host.Vouched && host.MovedAt.After(m.byAddr[key]) {
				m.byAddr[key] = host.MovedAt
			}
		}
	}
	return m
}

// outdate reports whether a measurement's source or target has moved since.
func (m moves) outdate(measurement measure.Measurement, receivedAt time.Time) bool {
	if len(m.byID) == 0 {
		return false
	}
	from, to := measurement.From(), targetOf(measurement)
	predates := func(move time.Time) bool { return !receivedAt.After(move) }
	if predates(m.byID[from.Source].MovedAt) {
		return true
	}
	if to.host == "" {
		return predates(m.byAddr[scoped(to.addr, from.Network)])
	}
	// A ping that was under way during the move is received after it.
	host := m.byID[to.host]
	misaimed := to.addr.IsValid() && to.addr == host.FormerAddr && to.addr != host.Addr && to.addr != host.PublicAddr
	return misaimed || predates(host.MovedAt)
}
