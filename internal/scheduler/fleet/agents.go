package fleet

import (
	"cmp"
	"context"
	"errors"
	"slices"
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
		if before.IsAgent() && !before.place().is(e.place()) {
			noteMove(t, before, now)
		}
		noteCall(t, before, e.Presence, now)
		var only pollers // the clones' token is void
		only.note(e.Presence, now)
		only.write(t, e.Host)
		t.Exec("UPDATE hosts SET clone_seen = 0 WHERE id = $1", e.Host)
		t.Exec("INSERT INTO tokens (hash, role, host_id, created_at) VALUES ($1, $2, $3, $4)", HashToken(e.Token), api.RoleAgent, e.Host, now)
	})
	return revoked, err
}

// CheckIn notes that an agent is alive, and where. It reports whether that is a
// change that the clustering must take in. A clone gets a *[CloneError].
func (s *Store) CheckIn(ctx context.Context, id string, at Presence, now time.Time) (changed bool, err error) {
	// Most polls follow straight on an upload, which has said as much.
	read := s.DB.Read(ctx)
	host, known := readPollers(read, id)
	isOnlyPoller := len(known) == 1 && known.index(at) == 0 && now.Sub(known[0].Last).Abs() < AgentTimeout/4
	if read.Err() != nil || isOnlyPoller && host.after(at) == host.Presence && now.Sub(host.LastSeen).Abs() < time.Second {
		return false, read.Err()
	}
	var refusal error
	err = s.DB.Write(ctx, func(t *database.Tx) { changed, refusal = checkIn(t, id, at, now) })
	return changed, cmp.Or(err, refusal)
}

func checkIn(t *database.Tx, id string, at Presence, now time.Time) (changed bool, refusal error) {
	host, known := lockPollers(t, id)
	caller := known.note(at, now)
	if original, isClone := known.originalOf(caller, host, now); isClone {
		known.write(t, id)
		t.Exec("UPDATE hosts SET clone_addr = $2, clone_seen = $3 WHERE id = $1", id, at.Addr, now)
		return false, &CloneError{Original: original.Addr, First: !host.HasClone(now)}
	}
	if host.place().is(at.place()) {
		known = known.withoutSilent(host, now)
	} else {
		known.follow(t, host, caller, now)
	}
	known.write(t, id)
	return noteCall(t, host, at, now), nil
}

// Announce notes a call without believing it yet, and reports whether it is the
// first from its process and place. If the host's agent checks in before this
// caller does, the caller is known for a clone before it has changed anything.
func (s *Store) Announce(ctx context.Context, id string, at Presence, now time.Time) (isNew bool, err error) {
	err = s.DB.Write(ctx, func(t *database.Tx) {
		host, known := lockPollers(t, id)
		if isNew = known.index(at) < 0 && !host.HasClone(now); isNew {
			known.note(at, now)
			known.write(t, id)
		}
	})
	return isNew, err
}

// Answer stores an agent's own measurements, each for its probe's purpose, and
// clears the probes that they answer. It returns how many were not there before,
// and whether there is a change that the clustering must take in. What a clone
// sends is stored, and never clustered.
func (s *Store) Answer(ctx context.Context, host string, measurements []measure.Measurement, now time.Time) (added int, changed bool, err error) {
	rows, err := database.Encode(measurements, database.ForClustering, now)
	if err != nil {
		return 0, false, err
	}
	err = s.DB.Write(ctx, func(t *database.Tx) {
		agent, known := lockPollers(t, host)
		if slices.ContainsFunc(measurements, func(m measure.Measurement) bool { return known.isClones(m.From().SourceAddr, agent, now) }) {
			for i := range rows {
				rows[i].Purpose = forNothing
			}
			added, changed = t.InsertMeasurements(rows), false
			return
		}
		changed = noteCall(t, agent, agent.Presence, now)
		forRun := clearProbes(t, host, rows, now)
		if added = t.InsertMeasurements(rows); added > 0 && forRun {
			changed = true
			t.NoteChange(now)
		}
	})
	return added, changed, err
}

// after returns h's presence once it has called from at. An address stays vouched
// for, and keeps its first hops while the host has no default route.
func (h Host) after(at Presence) Presence {
	at.Vouched = at.Vouched || h.Vouched && h.Addr == at.Addr
	if h.Addr == at.Addr {
		at.FirstHops = cmp.Or(at.FirstHops, h.FirstHops)
	}
	return at
}

// noteCall stores an agent's presence, and reports whether it has moved or is
// back. It then gets another chance at the probes that it missed.
func noteCall(t *database.Tx, before Host, at Presence, now time.Time) (changed bool) {
	at = before.after(at)
	t.Exec(`UPDATE hosts SET last_seen = $2, departed = false, addr = $3, public_addr = $4, network = $5,
		paths_hidden = $6, vouched_addr = CASE WHEN $7 THEN $3 ELSE vouched_addr END, first_hops = $8, instance = $9 WHERE id = $1`,
		before.ID, now, at.Addr, at.PublicAddr, at.Network, at.PathsHidden, at.Vouched, string(at.FirstHops), at.Instance)
	if before.IsLive(now) && at.Location == before.Location && at.place().is(before.place()) && at.Vouched == before.Vouched {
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
