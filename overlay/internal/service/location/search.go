package location

import (
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
)

// MaxCopies is the most copies that one search finds, or asks at once.
const MaxCopies = 8

const (
	// hasCopy asks a node whether it has a copy.
	hasCopy overlay.Call[string, bool] = "location.probe"
	// deliverTo gives a message to a copy. The answer is whether there still is one.
	deliverTo overlay.Call[delivery, bool] = "location.hand"
)

type delivery struct {
	Object string
	Body   []byte
}

// A search is a [Service.Locate] under way.
type search struct {
	node     *overlay.Node
	object   string
	wanted   int
	clusters []overlay.Cluster
	giveUp   time.Time
	done     func([]overlay.Peer, error)

	tried, found []overlay.Peer
}

// Locate passes done up to so many live copies, from 1 to [MaxCopies], the
// nearest first. The node's own copy is the nearest of all.
func (s *Service) Locate(object string, copies int, done func([]overlay.Peer, error)) {
	q := &search{
		node: s.node, object: object, wanted: copies, clusters: s.clusters(),
		giveUp: s.node.Now().Add(2 * s.settleTime()), done: done, tried: []overlay.Peer{s.node.Self()},
	}
	if s.published[object] != nil {
		q.found = append(q.found, s.node.Self())
	}
	q.ask(s.tables())
}

// ask turns to the last of some clusters, and to the one above when that has no
// more to offer. Only the root can say that there is no copy.
func (q *search) ask(tables []overlay.Cluster) {
	if len(q.found) >= q.wanted {
		q.done(q.found, nil)
		return
	}
	l := listing{tables[len(tables)-1], q.object}
	askOwner(q.node, l, list, listRequest{l, q.clusters, slices.Clone(q.tried)}, func(answer listAnswer, _ error) {
		late := q.node.Now().After(q.giveUp)
		switch {
		case len(answer.Copies) > 0 && !late:
			q.askAll(answer.Copies, func() { q.ask(tables) })
		case len(tables) > 1 && !late:
			q.ask(tables[:len(tables)-1])
		case len(q.found) > 0 && (answer.Sure || late):
			q.done(q.found, nil)
		case late:
			q.done(nil, ErrUnavailable)
		case answer.Sure:
			q.done(nil, ErrNotFound)
		default:
			q.node.After(q.node.Timing().Period, func() { q.ask(tables) })
		}
	})
}

// askAll asks some copies at once, and takes them in the order of their answers.
// That measures which is nearest, and passes over the dead and the withdrawn.
func (q *search) askAll(copies []overlay.Peer, done func()) {
	q.tried = append(q.tried, copies...)
	open := len(copies)
	for _, peer := range copies {
		hasCopy.Ask(q.node, peer, q.object, func(has bool, _ error) {
			if open == 0 {
				return
			}
			if has {
				q.found = append(q.found, peer)
			}
			if open--; open == 0 || len(q.found) == q.wanted {
				open = 0
				done()
			}
		})
	}
}

func (s *Service) onHasCopy(_ overlay.Peer, object string) bool { return s.published[object] != nil }

// Send gives a message to the copies that [Service.Locate] finds, once each, and
// passes done those that confirm it.
func (s *Service) Send(object string, body []byte, copies int, done func([]overlay.Peer, error)) {
	s.Locate(object, copies, func(found []overlay.Peer, err error) {
		if err != nil {
			done(nil, err)
			return
		}
		open, confirmed := len(found), slices.Clone(found)
		for _, peer := range found {
			deliverTo.AskWithin(s.node, 2*s.node.Timing().Timeout, peer, delivery{object, body}, func(taken bool, _ error) {
				confirmed = slices.DeleteFunc(confirmed, func(p overlay.Peer) bool { return p == peer && !taken })
				if open--; len(confirmed) == 0 {
					done(nil, ErrUnconfirmed)
				} else if open == 0 {
					done(confirmed, nil)
				}
			})
		}
	})
}

func (s *Service) onDeliverTo(from overlay.Peer, l delivery) bool {
	if s.published[l.Object] == nil {
		return false
	}
	s.deliver(from, l.Object, l.Body)
	return true
}
