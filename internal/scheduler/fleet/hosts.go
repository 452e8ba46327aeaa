package fleet

import (
	"context"
	"net/netip"
	"strings"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/storage"
)

// AgentTimeout is how long an agent stays live without a call, and how long its
// probes stay outstanding without an answer to any of them. It is twice the longest
// poll, so that one lost call does not make an agent silent.
const AgentTimeout = time.Minute

// A Location says where a host is in the network.
type Location struct {
	Addr, PublicAddr netip.Addr
	Network          string
}

// A Presence is what is known of an agent from its last call.
type Presence struct {
	Location
	// Vouched says that Addr is the host's on more than its agent's word.
	Vouched     bool
	PathsHidden bool
	FirstHops   FirstHops
	// Instance tells one run of the agent from another. The first agents have none.
	Instance string
}

// A Host is a machine that has enrolled, or whose measurements were imported.
type Host struct {
	ID string
	Presence
	// LastSeen is when its agent last called. It is zero for an imported host.
	LastSeen time.Time
	Departed bool
	// MovedAt is when it last moved, or was found misplaced, and FormerAddr its
	// address until then. What was measured earlier does not reach the clustering.
	MovedAt    time.Time
	FormerAddr netip.Addr
	// CloneSeen is when another machine, at CloneAddr, last called with its identity.
	CloneSeen time.Time
	CloneAddr netip.Addr
}

// HasClone reports whether another machine is calling with h's identity.
func (h Host) HasClone(now time.Time) bool { return now.Sub(h.CloneSeen) < AgentTimeout }

// IsAgent reports whether h has enrolled.
func (h Host) IsAgent() bool { return !h.LastSeen.IsZero() }

// IsLive reports whether h has an agent that can be asked to probe.
func (h Host) IsLive(now time.Time) bool { return now.Sub(h.LastSeen) < AgentTimeout }

// State is the Go form of stateOfHost.
func (h Host) State(now time.Time) api.HostState {
	switch {
	case !h.IsAgent():
		return api.HostImported
	case h.Departed:
		return api.HostDeparted
	case h.IsLive(now):
		return api.HostLive
	default:
		return api.HostSilent
	}
}

// stateOfHost needs the time an AgentTimeout ago as $1.
const stateOfHost = `CASE WHEN last_seen IS NULL THEN 'imported' WHEN departed THEN 'departed'
	WHEN last_seen > $1 THEN 'live' ELSE 'silent' END`

// ForClustering returns an agent as the algorithms may know it. They aim probes at any
// address that they are given, so they get none that is not vouched for.
func (h Host) ForClustering(now time.Time) clustering.Host {
	known := clustering.Host{ID: h.ID, PublicAddr: h.PublicAddr, Network: h.Network, Live: h.IsLive(now)}
	if h.Vouched {
		known.Addr = h.Addr
	}
	return known
}

const (
	hostColumns = `id, addr, public_addr, network, addr = vouched_addr, paths_hidden, first_hops, instance,
		last_seen, departed, moved_at, former_addr, clone_seen, clone_addr`
	selectHosts = "SELECT " + hostColumns + " FROM hosts WHERE "
)

func (h *Host) columns() []any {
	return []any{
		&h.ID, &h.Addr, &h.PublicAddr, &h.Network, &h.Vouched, &h.PathsHidden, &h.FirstHops, &h.Instance,
		&h.LastSeen, &h.Departed, &h.MovedAt, &h.FormerAddr, &h.CloneSeen, &h.CloneAddr,
	}
}

func readHost(t *database.Tx, id string) (h Host) {
	t.Scan(h.columns(), selectHosts+"id = $1", id)
	return h
}

func readHosts(t *database.Tx, where string, args ...any) []Host {
	return database.Collect(t, (*Host).columns, selectHosts+where, args...)
}

// Host returns one host, or [storage.ErrNotFound].
func (s *Store) Host(ctx context.Context, id string) (Host, error) {
	t := s.DB.Read(ctx)
	return readHost(t, id), t.Err()
}

// A HostQuery picks a page of hosts. Only Limit is required.
type HostQuery struct {
	After string // the id that the page follows
	Limit int
	Text  string // a part of the id or of an address
	State api.HostState
	// These each leave out the hosts that are not so.
	PathsHidden, Unvouched, Cloned bool
}

// Hosts returns hosts in the byte order of their ids.
func (s *Store) Hosts(ctx context.Context, q HostQuery, now time.Time) ([]Host, error) {
	// Both databases lower ASCII letters only, Postgres because ids have the C collation.
	pattern := "%" + strings.NewReplacer("!", "!!", "%", "!%", "_", "!_").Replace(strings.Map(lowerASCII, q.Text)) + "%"
	t := s.DB.Read(ctx)
	return readHosts(t, `$2 IN ('', `+stateOfHost+`) AND id > $3
		AND (lower(id) LIKE $4 ESCAPE '!' OR addr LIKE $4 ESCAPE '!' OR public_addr LIKE $4 ESCAPE '!')
		AND (paths_hidden OR NOT $6) AND (addr <> vouched_addr OR NOT $7) AND (clone_seen > $1 OR NOT $8) ORDER BY id LIMIT $5`,
		now.Add(-AgentTimeout), string(q.State), q.After, pattern, q.Limit, q.PathsHidden, q.Unvouched, q.Cloned), t.Err()
}

func lowerASCII(r rune) rune {
	if 'A' <= r && r <= 'Z' {
		return r + 'a' - 'A'
	}
	return r
}

// HostCounts sum up the fleet.
type HostCounts struct {
	ByState map[api.HostState]int
	// PathsHidden, Unvouched and Cloned count live agents, and Outstanding the probes awaited.
	PathsHidden, Unvouched, Cloned, Outstanding int
}

// CountHosts takes time in proportion to the size of the fleet.
func (s *Store) CountHosts(ctx context.Context, now time.Time) (HostCounts, error) {
	type group struct {
		state                            api.HostState
		hosts, hidden, unvouched, cloned int
	}
	t, c := s.DB.Read(ctx), HostCounts{ByState: make(map[api.HostState]int)}
	for g := range database.Rows(t, func(g *group) []any { return []any{&g.state, &g.hosts, &g.hidden, &g.unvouched, &g.cloned} },
		"SELECT "+stateOfHost+`, count(*), count(*) FILTER (WHERE paths_hidden), count(*) FILTER (WHERE addr <> vouched_addr),
			count(*) FILTER (WHERE clone_seen > $1) FROM hosts GROUP BY 1`, now.Add(-AgentTimeout)) {
		if c.ByState[g.state] = g.hosts; g.state == api.HostLive {
			c.PathsHidden, c.Unvouched, c.Cloned = g.hidden, g.unvouched, g.cloned
		}
	}
	t.Scan([]any{&c.Outstanding}, "SELECT count(*) FROM probes WHERE deadline > $1", now)
	return c, t.Err()
}

// NoteRenaming has a host depart as soon as it is silent, unless its agent calls again.
func (s *Store) NoteRenaming(ctx context.Context, id string, now time.Time) error {
	return s.DB.Write(ctx, func(t *database.Tx) { t.Exec("UPDATE hosts SET renamed_at = $2 WHERE id = $1", id, now) })
}

// DeleteHost removes a host and all that is its own, or returns [storage.ErrNotFound].
// Revoked is the token that its agent had, if any.
func (s *Store) DeleteHost(ctx context.Context, id string, now time.Time) (revoked []TokenHash, err error) {
	err = s.DB.Write(ctx, func(t *database.Tx) {
		revoked = revoke(t, "host_id = $1", id)
		if t.Exec("DELETE FROM hosts WHERE id = $1", id) == 0 {
			t.Fail(storage.ErrNotFound)
		}
		t.Exec("DELETE FROM measurements WHERE host_id = $1", id)
		t.NoteChange(now)
	})
	return revoked, err
}
