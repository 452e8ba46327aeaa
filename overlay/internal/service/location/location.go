// Package location finds the nearest copy of an object, and sends to it.
//
// A node that has a copy leaves a pointer at the owner of the object's name in
// each of its clusters (pointers.go). A search asks the owners in the caller's
// clusters, from the leaf up, so it goes no farther than the smallest cluster
// that has a copy (search.go). In an overlay without tiers there is only the root.
package location

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/peers"
)

// MaxPublished is how many objects one node may publish.
const MaxPublished = 1024

// The ways in which a request fails.
var (
	ErrNotFound    = errors.New("no node has published the object")
	ErrTooMany     = fmt.Errorf("a node may publish at most %d objects", MaxPublished)
	ErrUnavailable = errors.New("the node that lists the object's copies cannot answer for now; try again")
	// After ErrUnconfirmed, the message may or may not have arrived.
	ErrUnconfirmed = errors.New("the nearest copy did not confirm the message")
)

// A Service is one node's part in locating objects. It is a [member.Service].
type Service struct {
	node      *overlay.Node
	deliver   func(from overlay.Peer, object string, body []byte)
	published map[string]*publication
	pointers  pointers
}

// A publication stands until its object is unpublished.
type publication struct{ object string }

// New returns a service that passes deliver each message for an object that its
// node has published.
func New(deliver func(from overlay.Peer, object string, body []byte)) *Service {
	return &Service{deliver: deliver, published: make(map[string]*publication)}
}

// Attach implements [member.Service]. What was published stays so.
func (s *Service) Attach(n *overlay.Node) {
	s.node, s.pointers = n, pointers{lists: make(map[listing][]pointer)}
	point.Serve(n, s.onPoint)
	retract.Handle(n, s.pointers.remove)
	list.Serve(n, s.onList)
	hasCopy.Serve(n, s.onHasCopy)
	deliverTo.Serve(n, s.onDeliverTo)
	n.Every(s.renewal(), func() { s.pointers.expire(n.Now()) })
	for _, object := range slices.Sorted(maps.Keys(s.published)) {
		n.After(0, func() { s.advertise(object, func(error) {}) })
		s.keepRenewing(s.published[object])
	}
}

// renewal is the time between a publisher's renewals of its pointers.
func (s *Service) renewal() time.Duration { return 10 * s.node.Timing().Period }

// Publish announces that this node has a copy, and calls done once each of its
// clusters has a pointer to it. After [ErrUnavailable] the object is published all
// the same, and the pointers follow when they can.
func (s *Service) Publish(object string, done func(error)) {
	if s.published[object] == nil {
		if len(s.published) == MaxPublished {
			done(ErrTooMany)
			return
		}
		s.published[object] = &publication{object}
		s.keepRenewing(s.published[object])
	}
	s.advertise(object, done)
}

// keepRenewing renews pointers for as long as a publication stands.
func (s *Service) keepRenewing(p *publication) {
	s.node.After(s.renewal(), func() {
		if s.published[p.object] == p {
			s.advertise(p.object, func(error) {})
			s.keepRenewing(p)
		}
	})
}

// Unpublish withdraws this node's copy. No search finds it from then on, even
// where a pointer is left to expire.
func (s *Service) Unpublish(object string) {
	if s.published[object] == nil {
		return
	}
	delete(s.published, object)
	for _, cluster := range s.tables() {
		s.node.Lookup(cluster, overlay.Hash(object), func(path overlay.Path, err error) {
			if err == nil && s.published[object] == nil {
				retract.Send(s.node, path.Owner(), listing{cluster, object})
			}
		})
	}
}

// Pointers counts those that the node keeps for others.
func (s *Service) Pointers() int { return s.pointers.count }

// clusters returns the node's clusters, from the root down.
func (s *Service) clusters() []overlay.Cluster { return peers.Clusters(s.node.Tiers()) }

// tables returns the clusters in which the node can look keys up, from the root down.
func (s *Service) tables() []overlay.Cluster {
	return slices.DeleteFunc(s.clusters(), func(c overlay.Cluster) bool { return !s.node.In(c) })
}

// askOwner asks the node that owns a listing.
func askOwner[Q, A any](n *overlay.Node, l listing, kind overlay.Call[Q, A], question Q, done func(A, error)) {
	n.Lookup(l.In, overlay.Hash(l.Object), func(path overlay.Path, err error) {
		if err != nil {
			var none A
			done(none, err)
			return
		}
		kind.Ask(n, path.Owner(), question, done)
	})
}
