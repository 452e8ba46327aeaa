package location

import (
	"cmp"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/peers"
)

const (
	// point leaves or renews a pointer to the sender. The answer is whether it was kept.
	point overlay.Call[registration, bool] = "location.point"
	// retract removes the pointer to the sender.
	retract overlay.Message[listing] = "location.retract"
	// list asks for the copies that are likely to be nearest to the sender.
	list overlay.Call[listRequest, listAnswer] = "location.list"
)

const (
	// maxPointers bounds what a node keeps for others.
	maxPointers = 1 << 16
	// renewalsPerPointer is how many times the wait between renewals a pointer lasts.
	// More bear more lost renewals, and list dead copies for longer.
	renewalsPerPointer = 3
)

// A listing names the pointers to an object within one cluster.
type listing struct {
	In     overlay.Cluster
	Object string
}

type registration struct {
	Listing  listing
	Clusters []overlay.Cluster // the sender's
}

type listRequest struct {
	Listing  listing
	Clusters []overlay.Cluster // the sender's
	Except   []overlay.Peer
}

type listAnswer struct {
	Copies []overlay.Peer
	// Sure means that the node has owned the listing for long enough to have heard
	// from every publisher.
	Sure bool
}

type pointer struct {
	publisher overlay.Peer
	clusters  []overlay.Cluster
	expires   time.Time
}

// pointers are soft state. They are neither copied nor handed over: a new owner
// gets them with the next renewal.
type pointers struct {
	lists map[listing][]pointer
	count int
}

func (ps *pointers) add(l listing, p pointer) (kept bool) {
	ps.remove(p.publisher, l)
	if ps.count == maxPointers {
		return false
	}
	ps.lists[l] = append(ps.lists[l], p)
	ps.count++
	return true
}

func (ps *pointers) remove(publisher overlay.Peer, l listing) {
	ps.drop(l, func(p pointer) bool { return p.publisher == publisher })
}

func (ps *pointers) expire(now time.Time) {
	for l := range ps.lists {
		ps.drop(l, func(p pointer) bool { return now.After(p.expires) })
	}
}

func (ps *pointers) drop(l listing, unwanted func(pointer) bool) {
	before := ps.lists[l]
	ps.lists[l] = slices.DeleteFunc(before, unwanted)
	ps.count -= len(before) - len(ps.lists[l])
	if len(ps.lists[l]) == 0 {
		delete(ps.lists, l)
	}
}

// advertise leaves a pointer in each cluster. It tries until the next renewal is due.
func (s *Service) advertise(object string, done func(error)) {
	tables, giveUp := s.tables(), s.node.Now().Add(s.renewal())
	open, failure := len(tables), error(nil)
	var try func(listing)
	try = func(l listing) {
		askOwner(s.node, l, point, registration{l, s.clusters()}, func(kept bool, _ error) {
			if !kept && s.published[object] != nil {
				if s.node.Now().Before(giveUp) {
					s.node.After(s.node.Timing().Period, func() { try(l) })
					return
				}
				failure = ErrUnavailable
			}
			if open--; open == 0 {
				done(failure)
			}
		})
	}
	for _, cluster := range tables {
		try(listing{cluster, object})
	}
}

func (s *Service) owns(l listing) bool { return s.node.Owns(l.In, overlay.Hash(l.Object)) }

func (s *Service) onPoint(from overlay.Peer, n registration) bool {
	expires := s.node.Now().Add(renewalsPerPointer * s.renewal())
	return s.owns(n.Listing) && s.pointers.add(n.Listing, pointer{from, n.Clusters, expires})
}

// settleTime is how long a node that has gained keys may lack pointers.
func (s *Service) settleTime() time.Duration { return s.renewal() + 2*s.node.Timing().Timeout }

// onList prefers the copies that share the most clusters with the sender, and
// among those the ones last heard of.
func (s *Service) onList(_ overlay.Peer, e listRequest) listAnswer {
	shared := func(p pointer) int { return peers.SharedTiers(p.clusters, e.Clusters) }
	ranked := slices.SortedStableFunc(slices.Values(s.pointers.lists[e.Listing]), func(a, b pointer) int {
		return cmp.Or(cmp.Compare(shared(b), shared(a)), b.expires.Compare(a.expires))
	})
	answer := listAnswer{Sure: s.owns(e.Listing) && s.node.SettledFor() >= s.settleTime()}
	for _, p := range ranked {
		if len(answer.Copies) < MaxCopies && !slices.Contains(e.Except, p.publisher) {
			answer.Copies = append(answer.Copies, p.publisher)
		}
	}
	return answer
}
