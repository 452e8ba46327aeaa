package fleet

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/tracecluster/tracecluster/internal/server/database"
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
func (s *Store) Enrol(ctx context.Context, e Enrolment, now time.Time) ([]TokenHash, error) {
	var revoked []TokenHash
	err := s.write(ctx, &call{host: e.Host, now: now, enrols: true, apply: func(b *callBatch, host *hostRow) error {
		if host.IsLive(now) && !e.Displace && b.hasToken(e.Host) {
			return ErrTaken
		}
		if host.IsAgent() {
			if revoked = revoke(b.Tx, "host_id = $1", e.Host); !host.place().is(e.place()) {
				host.move(b.Tx, now)
			}
		}
		b.noteCall(host, e.Presence, now)
		host.pollers, host.CloneSeen = enrolledFrom(e.Presence, now), time.Time{} // the clones' token is void
		b.tokens[e.Host] = newToken{HashToken(e.Token), now}
		return nil
	}})
	if err != nil {
		return nil, err
	}
	return revoked, nil
}

func (b *callBatch) hasToken(host string) (has bool) {
	if _, has = b.tokens[host]; !has {
		b.Scan([]any{&has}, "SELECT EXISTS (SELECT 1 FROM tokens WHERE host_id = $1)", host)
	}
	return has
}

// CheckIn notes that an agent is alive, and where. It reports whether that is a
// change that the clustering must take in. A clone gets a *[CloneError].
// A poll that says nothing new writes nothing.
func (s *Store) CheckIn(ctx context.Context, id string, at Presence, now time.Time) (bool, error) {
	host, err := s.hostRow(ctx, id)
	if err != nil || host.pollers.isOnly(at) && host.after(at) == host.Presence && s.presence.extend(host, now) {
		return false, err
	}
	var changed bool
	err = s.write(ctx, &call{host: id, now: now, apply: func(b *callBatch, host *hostRow) (refusal error) {
		changed, refusal = b.checkIn(host, at, now)
		return refusal
	}})
	return err == nil && changed, err
}

func (b *callBatch) checkIn(host *hostRow, at Presence, now time.Time) (changed bool, refusal error) {
	caller := b.notePoller(host, at, now)
	if original, isClone := host.pollers.originalOf(caller, host.Host, now); isClone {
		refusal = &CloneError{Original: original.Addr, First: !host.HasClone(now)}
		host.CloneAddr, host.CloneSeen = at.Addr, now
		return false, refusal
	}
	if host.place().is(at.place()) {
		host.pollers = host.pollers.withoutSilent(host.Host, now)
	} else {
		host.follow(b.Tx, caller, now)
	}
	return b.noteCall(host, at, now), nil
}

// Announce notes a call without believing it yet, and reports whether it is the
// first from its process and place. If the host's agent checks in before this
// caller does, the caller is known for a clone before it has changed anything.
func (s *Store) Announce(ctx context.Context, id string, at Presence, now time.Time) (bool, error) {
	var isNew bool
	err := s.write(ctx, &call{host: id, now: now, apply: func(b *callBatch, host *hostRow) error {
		if isNew = host.pollers.index(at) < 0 && !host.HasClone(now); isNew {
			b.notePoller(host, at, now)
		}
		return nil
	}})
	return err == nil && isNew, err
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
func (b *callBatch) noteCall(host *hostRow, at Presence, now time.Time) (changed bool) {
	before := *host
	b.presence.add(host.ID, now)
	b.edited[host.ID] = host
	host.Presence, host.LastSeen, host.heardBy, host.Departed, host.toldSilent = before.after(at), now, b.presence.replica, false, false
	if host.Vouched {
		host.vouchedAddr = host.Addr
	}
	inPlace := host.place().is(before.place()) && host.Network == before.Network && host.Vouched == before.Vouched
	if inPlace && host.PublicAddr == before.PublicAddr && before.IsLive(now) && !before.toldSilent && !before.Departed {
		return false
	}
	missed := before.IsAgent() && withdrawProbes(b.Tx, "host_id = $1 AND deadline <= $2", host.ID, now) > 0
	switch {
	case !before.IsAgent() || before.Departed && inPlace:
		b.arrivals = append(b.arrivals, host.ID)
	case missed || !inPlace:
		b.noteChange(database.Recluster, host.ID)
	default:
		b.noteChange(database.Edit, host.ID)
	}
	return true
}
