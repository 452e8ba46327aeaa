package storage

import (
	"context"
	"database/sql"
	"errors"
	"net/netip"
	"time"
)

// Patience is how long an agent stays live without a word, and how long its
// probes stay outstanding without an answer to any of them.
const Patience = time.Minute

// A Location says where a host is in the network.
type Location struct {
	Addr, PublicAddr netip.Addr
	Network          string
}

// A Host is a machine that has enrolled, or whose measurements were imported.
type Host struct {
	ID string
	Location
	// LastSeen is when its agent last called. It is zero for an imported host.
	LastSeen time.Time
}

// IsAgent reports whether h has enrolled.
func (h Host) IsAgent() bool { return !h.LastSeen.IsZero() }

// IsLive reports whether h has an agent that can be asked to probe.
func (h Host) IsLive(now time.Time) bool { return now.Sub(h.LastSeen) < Patience }

const selectHosts = "SELECT id, addr, public_addr, network, last_seen FROM hosts "

func scanHost(r row) (Host, error) {
	var h Host
	var lastSeen sql.NullInt64
	err := r.Scan(&h.ID, addrColumn{&h.Addr}, addrColumn{&h.PublicAddr}, &h.Network, &lastSeen)
	if errors.Is(err, sql.ErrNoRows) {
		return Host{}, ErrNotFound
	}
	if lastSeen.Valid {
		h.LastSeen = time.UnixMilli(lastSeen.Int64).UTC()
	}
	return h, err
}

// Host returns one host, or [ErrNotFound].
func (s *Store) Host(ctx context.Context, id string) (Host, error) {
	return scanHost(s.reader.QueryRowContext(ctx, selectHosts+"WHERE id = $1", id))
}

// Hosts returns up to limit hosts whose ids follow after, in byte order.
func (s *Store) Hosts(ctx context.Context, after string, limit int) ([]Host, error) {
	return collect(ctx, s.reader, scanHost, selectHosts+"WHERE id > $1 ORDER BY id LIMIT $2", after, limit)
}

const insertHost = `INSERT INTO hosts (id, addr, public_addr, network, created_at)
	VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING`

func insertHostArgs(id string, at Location, now time.Time) []any {
	return []any{id, addrText(at.Addr), addrText(at.PublicAddr), at.Network, now.UnixMilli()}
}

// Enrol makes a host an agent, whose only token is from now on the given one.
func (s *Store) Enrol(ctx context.Context, id string, at Location, token string, now time.Time) error {
	return s.write(ctx, func(t tx) error {
		if _, err := t.exec(ctx, insertHost, insertHostArgs(id, at, now)...); err != nil {
			return err
		}
		if _, err := t.hearFrom(ctx, id, &at, now); err != nil {
			return err
		}
		_, err := t.exec(ctx, `INSERT INTO tokens (hash, role, host_id, created_at) VALUES ($1, $2, $3, $4)
			ON CONFLICT (host_id) DO UPDATE SET hash = excluded.hash, created_at = excluded.created_at`,
			hashToken(token), RoleAgent, id, now.UnixMilli())
		return err
	})
}

// CheckIn notes that an agent is alive, and where. It reports whether that is
// news to the clustering.
func (s *Store) CheckIn(ctx context.Context, id string, at Location, now time.Time) (news bool, err error) {
	// Most polls follow straight on an upload, which has said as much.
	host, err := s.Host(ctx, id)
	if err != nil || (host.Location == at && now.Sub(host.LastSeen).Abs() < time.Second) {
		return false, err
	}
	err = s.write(ctx, func(t tx) error {
		news, err = t.hearFrom(ctx, id, &at, now)
		return err
	})
	return news, err
}

// hearFrom notes a call from an agent, which is where it was if at is nil. One
// that has moved or is back gets another chance at the probes it missed.
func (t tx) hearFrom(ctx context.Context, id string, at *Location, now time.Time) (news bool, err error) {
	before, err := scanHost(t.QueryRowContext(ctx, selectHosts+"WHERE id = $1", id))
	if err != nil {
		return false, err
	}
	if _, err := t.exec(ctx, "UPDATE hosts SET last_seen = $2 WHERE id = $1", id, now.UnixMilli()); err != nil {
		return false, err
	}
	moved := at != nil && *at != before.Location
	if moved {
		_, err := t.exec(ctx, "UPDATE hosts SET addr = $2, public_addr = $3, network = $4 WHERE id = $1",
			id, addrText(at.Addr), addrText(at.PublicAddr), at.Network)
		if err != nil {
			return false, err
		}
	}
	if before.IsLive(now) && !moved {
		return false, nil
	}
	if _, err := t.exec(ctx, "DELETE FROM probes WHERE host_id = $1 AND deadline <= $2", id, now.UnixMilli()); err != nil {
		return false, err
	}
	return true, t.noteChange(ctx, now)
}
