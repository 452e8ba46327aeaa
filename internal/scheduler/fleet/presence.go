package fleet

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/server/database"
)

// A call that says nothing new is noted in memory alone. The host's row names the replica
// that hears from it, and that replica renews one row of its own for all such hosts. When
// an agent stops calling, its replica writes down the last call, and lets go of the host.

const (
	// renewEvery is how often a replica renews its row, and so how far it may lag.
	renewEvery = 5 * time.Second
	// longestSilence is how long a replica goes on vouching for an agent: a little more than
	// the longest poll. Other replicas may take a host's last call to be that much later than it was.
	longestSilence = api.MaxWaitSeconds*time.Second + renewEvery
)

// lastSeen is the time of a host's last call, as far as the database knows.
const lastSeen = "coalesce((SELECT seen_at FROM replicas WHERE replicas.id = heard_by AND seen_at > last_seen), last_seen)"

// presence has the last call of each agent that this replica hears from.
type presence struct {
	replica int64 // never 0, which stands for none

	mu        sync.Mutex
	lastCalls map[string]time.Time
	renewedAt time.Time
}

// add notes a call that is about to be written.
func (p *presence) add(host string, now time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if now.After(p.lastCalls[host]) {
		p.lastCalls[host] = now
	}
}

// extend notes a call in memory, and reports whether that is enough.
func (p *presence) extend(row *hostRow, now time.Time) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	last, known := p.lastCalls[row.ID]
	if !known || row.heardBy != p.replica || !row.IsLive(now) || now.Sub(p.renewedAt).Abs() > AgentTimeout/4 {
		return false
	}
	if now.After(last) {
		p.lastCalls[row.ID] = now
	}
	return true
}

// correct gives rows the exact time of their last call, where this replica knows it.
func (p *presence) correct(rows []hostRow) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for i := range rows {
		if last, known := p.lastCalls[rows[i].ID]; known && rows[i].heardBy == p.replica {
			rows[i].LastSeen = last.Truncate(time.Millisecond).UTC()
		}
	}
}

// RenewPresence vouches for the agents that are calling this replica. It should be called
// every second or so. While it is not, each of their calls is a write.
func (s *Store) RenewPresence(ctx context.Context, now time.Time) error {
	p := &s.presence
	p.mu.Lock()
	due := len(p.lastCalls) > 0 && now.Sub(p.renewedAt).Abs() >= renewEvery
	p.mu.Unlock()
	if !due {
		return nil
	}
	return s.release(ctx, func(last time.Time) bool { return now.Sub(last).Abs() > longestSilence }, now)
}

// EndPresence writes down the last call of each agent, as a replica stops.
func (s *Store) EndPresence(ctx context.Context, now time.Time) error {
	return s.release(ctx, func(time.Time) bool { return true }, now)
}

// release lets go of some hosts, and renews the replica's row for the others.
func (s *Store) release(ctx context.Context, picks func(lastCall time.Time) bool, now time.Time) error {
	p, released := &s.presence, make(map[string]time.Time)
	p.mu.Lock()
	for host, last := range p.lastCalls {
		if picks(last) {
			released[host] = last
			delete(p.lastCalls, host) // so that a call from now on is a write, which the condition below spares
		}
	}
	p.mu.Unlock()
	err := s.DB.Write(ctx, func(t *database.Tx) {
		var argLists [][]any
		for _, host := range slices.Sorted(maps.Keys(released)) {
			argLists = append(argLists, []any{host, released[host], p.replica})
		}
		t.ExecEach("UPDATE hosts SET last_seen = $2, heard_by = 0 WHERE id = $1 AND heard_by = $3 AND last_seen <= $2", argLists)
		t.Exec("INSERT INTO replicas (id, seen_at) VALUES ($1, $2) ON CONFLICT (id) DO UPDATE SET seen_at = excluded.seen_at", p.replica, now)
	})
	if err != nil {
		for host, last := range released {
			p.add(host, last)
		}
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.renewedAt = now
	return nil
}
