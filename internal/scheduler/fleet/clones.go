package fleet

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/internal/server/database"
)

// A host that moves and a machine that was cloned with its agent's identity both
// call from a new place. They differ in that the original of a clone calls again.
// So a new poller is believed until an older one has called after it.

// forNothing is the purpose of what a clone has measured.
const forNothing database.Purpose = "clone"

// maxPollers bounds the list of a host that was cloned many times. Those beyond it
// are refused all the same.
const maxPollers = 16

// A CloneError refuses a machine that calls with the identity of one that is still running.
type CloneError struct {
	// Original is the address of the machine that keeps the identity.
	Original netip.Addr
	// First says that the host was not known to have a clone.
	First bool
}

func (e *CloneError) Error() string {
	return fmt.Sprintf("the machine at %v has the same identity", e.Original)
}

// A poller is one process that polls as a host, at one place. It is stored as JSON.
type poller struct {
	place
	Instance string `json:"instance,omitempty"`
	// Enrolment says that it has yet to poll.
	Enrolment bool `json:"enrolment,omitempty"`
	// Arrived is the first call from its place, which an earlier process may have made.
	Arrived time.Time `json:"arrived"`
	First   time.Time `json:"first"`
	Last    time.Time `json:"last"`
	// MovedAt is what the host's was before it left this place, if it has left.
	MovedAt *time.Time `json:"moved_at,omitempty"`
}

func (p poller) isLive(now time.Time) bool { return now.Sub(p.Last) < AgentTimeout }

func (p poller) isOlderThan(other poller) bool {
	return cmp.Or(p.Arrived.Compare(other.Arrived), p.First.Compare(other.First)) < 0
}

type pollers []poller

// enrolledFrom stands for the agent until its first poll, since an enrolment does not tell its instance.
func enrolledFrom(at Presence, now time.Time) (only pollers) {
	only.note(at, now)
	only[0].Enrolment = at.Instance == ""
	return only
}

// isOnly reports whether a call comes from the one poller that there is.
func (ps pollers) isOnly(at Presence) bool {
	return len(ps) == 1 && ps.index(at) == 0 && !ps[0].Enrolment
}

// notePoller records a call, and returns its poller.
func (b *callBatch) notePoller(host *hostRow, at Presence, now time.Time) poller {
	if b.edited[host.ID] = host; len(host.pollers) == 1 {
		only := &host.pollers[0]
		// Its calls have not been written.
		if only.Last = host.LastSeen; now.Before(only.Last) {
			only.Last = now
		}
		if only.Enrolment && only.is(at.place()) {
			only.Instance, only.Enrolment = at.Instance, false
		}
	}
	return host.pollers.note(at, now)
}

func (ps pollers) index(at Presence) int {
	return slices.IndexFunc(ps, func(p poller) bool { return p.Instance == at.Instance && p.is(at.place()) })
}

func (ps *pollers) note(at Presence, now time.Time) poller {
	if i := ps.index(at); i >= 0 {
		p := &(*ps)[i]
		p.Last, p.FirstHops, p.Enrolment = now, cmp.Or(at.FirstHops, p.FirstHops), false
		return *p
	}
	fresh := poller{place: at.place(), Instance: at.Instance, Arrived: now, First: now, Last: now}
	if i := slices.IndexFunc(*ps, func(p poller) bool { return p.is(fresh.place) }); i >= 0 {
		fresh.Arrived = (*ps)[i].Arrived
	}
	if len(*ps) < maxPollers {
		*ps = append(*ps, fresh)
	}
	return fresh
}

// originalOf returns the poller that p is a clone of. Where a host is known to be
// cloned, one more new place is taken for one more clone.
func (ps pollers) originalOf(p poller, host Host, now time.Time) (original poller, isClone bool) {
	for _, other := range ps {
		suspect := host.HasClone(now) && other.is(host.place()) && !p.is(host.place())
		if other.isLive(now) && other.isOlderThan(p) && (suspect || other.Last.After(p.First)) {
			return other, true
		}
	}
	return poller{}, false
}

// isClones reports whether an address is that of a clone, and not the host's own.
func (ps pollers) isClones(addr netip.Addr, host Host, now time.Time) bool {
	return addr != host.Addr && slices.ContainsFunc(ps, func(p poller) bool {
		_, isClone := ps.originalOf(p, host, now)
		return p.Addr == addr && isClone
	})
}

// follow moves a host to the place of a poller. If that is a place that the host
// left a moment ago, the move is undone instead: the old measurements count again,
// and those from the other place do not.
func (h *hostRow) follow(t *database.Tx, to poller, now time.Time) {
	movedAt := now
	if to.MovedAt != nil {
		movedAt = *to.MovedAt
		t.Exec("UPDATE measurements SET purpose = $2 WHERE host_id = $1 AND purpose = 'cluster' AND received_at > $3",
			h.ID, forNothing, h.MovedAt)
	}
	for i, p := range h.pollers {
		if p.is(h.place()) && to.MovedAt == nil {
			h.pollers[i].MovedAt = new(h.MovedAt)
		} else if p.is(to.place) {
			h.pollers[i].MovedAt = nil
		}
	}
	h.move(t, movedAt)
}

// withoutSilent leaves out the pollers that have stopped. After a move it waits for
// them, since they may only have been cut off from the server.
func (ps pollers) withoutSilent(host Host, now time.Time) pollers {
	if now.Sub(host.MovedAt) < AgentTimeout {
		return ps
	}
	return slices.DeleteFunc(ps, func(p poller) bool { return !p.isLive(now) })
}
