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
	WHEN last_seen > $1 OR ` + isHeardFrom + ` THEN 'live' ELSE 'silent' END`

// isHeardFrom says that a replica has vouched for a host since the time $1.
const isHeardFrom = "heard_by IN (SELECT id FROM replicas WHERE seen_at > $1)"

// isUnheard is the opposite, in a form that an index serves. It misses the hosts of a replica that
// never renewed its row, until the next upkeep.
const isUnheard = "heard_by IN (SELECT id FROM replicas WHERE seen_at <= $1 UNION ALL SELECT 0)"

// ForClustering returns an agent as the algorithms may know it. They aim probes at any
// address that they are given, so they get none that is not vouched for.
func (h Host) ForClustering(now time.Time) clustering.Host { return h.forClustering(h.IsLive(now)) }

func (h Host) forClustering(live bool) clustering.Host {
	known := clustering.Host{ID: h.ID, PublicAddr: h.PublicAddr, Network: h.Network, Live: live}
	if h.Vouched {
		known.Addr = h.Addr
	}
	return known
}

// A hostRow is a host with what only this package needs to know of it.
type hostRow struct {
	Host
	vouchedAddr netip.Addr
	pollers     pollers
	heardBy     int64 // a replica, or 0
	// toldSilent says that the clustering has been told of its silence.
	toldSilent bool
}

const selectHosts = `SELECT id, addr, public_addr, network, addr = vouched_addr, paths_hidden, first_hops, instance, ` + lastSeen + `,
	departed, moved_at, former_addr, clone_seen, clone_addr, vouched_addr, heard_by, silent, `

func (h *hostRow) columns() []any {
	return []any{
		&h.ID, &h.Addr, &h.PublicAddr, &h.Network, &h.Vouched, &h.PathsHidden, &h.FirstHops, &h.Instance, &h.LastSeen,
		&h.Departed, &h.MovedAt, &h.FormerAddr, &h.CloneSeen, &h.CloneAddr, &h.vouchedAddr, &h.heardBy, &h.toldSilent, database.JSON(&h.pollers),
	}
}

// readHosts leaves out the pollers, which take as long to read as all the rest.
func (s *Store) readHosts(t *database.Tx, where string, args ...any) []hostRow {
	return s.readRows(t, selectHosts+"NULL FROM hosts WHERE "+where, args...)
}

func (s *Store) readPollingHosts(t *database.Tx, where string, args ...any) map[string]*hostRow {
	rows := s.readRows(t, selectHosts+"pollers FROM hosts WHERE "+where, args...)
	byID := make(map[string]*hostRow, len(rows))
	for i := range rows {
		byID[rows[i].ID] = &rows[i]
	}
	return byID
}

func (s *Store) readRows(t *database.Tx, query string, args ...any) []hostRow {
	rows := database.Collect(t, (*hostRow).columns, query, args...)
	s.presence.correct(rows)
	return rows
}

func hostsOf(rows []hostRow) (hosts []Host) {
	for _, row := range rows {
		hosts = append(hosts, row.Host)
	}
	return hosts
}

// A hostQuery asks for one host. The row is nil if there is none, and may be shared.
type hostQuery struct {
	id  string
	row *hostRow
}

func (s *Store) queryHosts(ctx context.Context, queries []*hostQuery) error {
	ids := make([]string, len(queries))
	for i, q := range queries {
		ids[i] = q.id
	}
	t := s.DB.Read(ctx)
	where, arg := t.Among("id", ids)
	rows := s.readPollingHosts(t, where, arg)
	for _, q := range queries {
		q.row = rows[q.id]
	}
	return t.Err()
}

func (s *Store) hostRow(ctx context.Context, id string) (*hostRow, error) {
	q := &hostQuery{id: id}
	if err := s.hostQueries.Do(ctx, q); err != nil {
		return nil, err
	}
	if q.row == nil {
		return nil, storage.ErrNotFound
	}
	return q.row, nil
}

// Host returns one host, or [storage.ErrNotFound].
func (s *Store) Host(ctx context.Context, id string) (Host, error) {
	row, err := s.hostRow(ctx, id)
	if err != nil {
		return Host{}, err
	}
	return row.Host, nil
}

// States returns the state of every host that is not live. It takes time in proportion to their number.
func (s *Store) States(ctx context.Context, now time.Time) (map[string]api.HostState, error) {
	type row struct {
		id    string
		state api.HostState
	}
	t, states := s.DB.Read(ctx), make(map[string]api.HostState)
	for r := range database.Rows(t, func(r *row) []any { return []any{&r.id, &r.state} },
		"SELECT id, "+stateOfHost+" FROM hosts WHERE "+isUnheard+" AND "+stateOfHost+" <> 'live'", now.Add(-AgentTimeout)) {
		states[r.id] = r.state
	}
	return states, t.Err()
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
	return hostsOf(s.readHosts(t, `$2 IN ('', `+stateOfHost+`) AND id > $3
		AND (lower(id) LIKE $4 ESCAPE '!' OR addr LIKE $4 ESCAPE '!' OR public_addr LIKE $4 ESCAPE '!')
		AND (paths_hidden OR NOT $6) AND (addr <> vouched_addr OR NOT $7) AND (clone_seen > $1 OR NOT $8) ORDER BY id LIMIT $5`,
		now.Add(-AgentTimeout), string(q.State), q.After, pattern, q.Limit, q.PathsHidden, q.Unvouched, q.Cloned)), t.Err()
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

// DeleteHost removes a host and all that is its own, or returns [storage.ErrNotFound].
// Revoked is the token that its agent had, if any.
func (s *Store) DeleteHost(ctx context.Context, id string, now time.Time) (revoked []TokenHash, err error) {
	err = s.DB.Write(ctx, func(t *database.Tx) {
		revoked = revoke(t, "host_id = $1", id)
		if t.Exec("DELETE FROM hosts WHERE id = $1", id) == 0 {
			t.Fail(storage.ErrNotFound)
		}
		t.Exec("DELETE FROM measurements WHERE host_id = $1", id)
		t.NoteChange(database.Edit, now, id)
	})
	return revoked, err
}
