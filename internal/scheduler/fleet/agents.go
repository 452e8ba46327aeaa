package fleet

import (
	"context"
	"errors"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/measure"
)

// ErrTaken says that a live agent has the host id.
var ErrTaken = errors.New("a live agent has this id")

// An Enrolment makes a host an agent.
type Enrolment struct {
	Host string
	Presence
	// Token is from now on the agent's only one.
	Token string
	// Displace lets it take the id from a live agent.
	Displace bool
}

// Enrol returns the token that the host had before, if any, or [ErrTaken].
func (s *Store) Enrol(ctx context.Context, e Enrolment, now time.Time) (revoked []TokenHash, err error) {
	err = s.DB.Write(ctx, func(t *database.Tx) {
		// The update changes nothing, but makes two enrolments of one id take turns.
		t.Exec(`INSERT INTO hosts (id, addr, public_addr, network, created_at) VALUES ($1, '', '', '', $2)
			ON CONFLICT (id) DO UPDATE SET created_at = hosts.created_at`, e.Host, now)
		before := readHost(t, e.Host)
		if revoked = revoke(t, "host_id = $1", e.Host); len(revoked) > 0 && before.IsLive(now) && !e.Displace {
			t.Fail(ErrTaken)
		}
		noteCall(t, before, e.Presence, now)
		t.Exec("INSERT INTO tokens (hash, role, host_id, created_at) VALUES ($1, $2, $3, $4)", HashToken(e.Token), api.RoleAgent, e.Host, now)
	})
	return revoked, err
}

// CheckIn notes that an agent is alive, and where. It reports whether that is a
// change that the clustering must take in.
func (s *Store) CheckIn(ctx context.Context, id string, at Presence, now time.Time) (changed bool, err error) {
	// Most polls follow straight on an upload, which has said as much.
	host, err := s.Host(ctx, id)
	if err != nil || (host.after(at) == host.Presence && now.Sub(host.LastSeen).Abs() < time.Second) {
		return false, err
	}
	err = s.DB.Write(ctx, func(t *database.Tx) { changed = noteCall(t, readHost(t, id), at, now) })
	return changed, err
}

// Answer stores an agent's own measurements, each for its probe's purpose, and
// clears the probes that they answer. It returns how many were not there before,
// and whether there is a change that the clustering must take in.
func (s *Store) Answer(ctx context.Context, host string, measurements []measure.Measurement, now time.Time) (added int, changed bool, err error) {
	rows, err := database.Encode(measurements, database.ForClustering, now)
	if err != nil {
		return 0, false, err
	}
	err = s.DB.Write(ctx, func(t *database.Tx) {
		agent := readHost(t, host)
		changed = noteCall(t, agent, agent.Presence, now)
		forRun := clearProbes(t, host, rows, now)
		if added = t.InsertMeasurements(rows); added > 0 && forRun {
			changed = true
			t.NoteChange(now)
		}
	})
	return added, changed, err
}

// after returns h's presence once it has called from at. An address stays vouched for.
func (h Host) after(at Presence) Presence {
	at.Vouched = at.Vouched || h.Vouched && h.Addr == at.Addr
	return at
}

// noteCall stores an agent's presence, and reports whether it has moved or is
// back. It then gets another chance at the probes that it missed.
func noteCall(t *database.Tx, before Host, at Presence, now time.Time) (changed bool) {
	at = before.after(at)
	t.Exec(`UPDATE hosts SET last_seen = $2, departed = false, addr = $3, public_addr = $4, network = $5,
		paths_hidden = $6, vouched_addr = CASE WHEN $7 THEN $3 ELSE vouched_addr END WHERE id = $1`,
		before.ID, now, at.Addr, at.PublicAddr, at.Network, at.PathsHidden, at.Vouched)
	if before.IsLive(now) && at.Location == before.Location && at.Vouched == before.Vouched {
		return false
	}
	t.Exec("DELETE FROM probes WHERE host_id = $1 AND deadline <= $2", before.ID, now)
	// Once there is a tree to walk down, a newcomer is no change to a run until it is in.
	const addNewcomer = "INSERT INTO newcomers SELECT $1 FROM progress WHERE steady_hosts > 0 ON CONFLICT DO NOTHING"
	if isNew := !before.IsAgent() || before.Departed; !isNew || t.Exec(addNewcomer, before.ID) == 0 {
		t.NoteChange(now)
	}
	return true
}
