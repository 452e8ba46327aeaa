// Package vicinity keeps track of the nodes around one node: who they are, and
// whether they answer. Those are the ones that it shares keys with, and then any that
// they know, up to [Size]. In an overlay no larger than that, it is everyone.
//
// A routing protocol forgets a silent node at once, and so cannot tell an overlay
// that has shrunk from one that it sees only part of. The vicinity remembers, also
// across a restart, so that the store knows when it may lack something.
package vicinity

import (
	"cmp"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/peers"
)

// Size bounds the members that the node shares no keys with. A larger one makes reads sure in
// larger overlays, for more polls at rest (ARollingRestartFailsNoRead).
const Size = 32

// How long a silent member is waited for, in timeouts. Longer times make fewer
// answers stale and move fewer keys, and hold reads and repairs up for longer.
const (
	patience = 8   // after a failure; less than a request's time
	grace    = 30  // after a restart, its own or this node's
	absence  = 600 // until a member with a disk is forgotten
)

// A Profile is what a node says of itself.
type Profile struct {
	Self overlay.Peer
	// Host and Leaf are the server's ids of the host and of its leaf cluster.
	Host, Leaf string
	// Clusters lead from the root down.
	Clusters []overlay.Cluster
	// Durable means that its keys are on a disk.
	Durable bool
}

// A Status is what a node's store tells its vicinity.
type Status struct {
	// Epoch changes whenever what others know of the node's keys may be out of date.
	Epoch uint64
	// Repairing means that it may have keys that their owners lack.
	Repairing bool
}

// A Member is whichever node is at some address.
type Member struct {
	Profile
	Status
	// Released means that it runs the release 60bac32, which has no vicinity. Its
	// profile is then only what the overlay shows.
	Released bool
	// Joined means that it has its place in the overlay.
	Joined bool

	session *Session
	digest  uint64 // of the last greeting that had a profile
	// polling is set while a poll is out, and surveyed once one has ended since the
	// last survey began.
	polling, surveyed bool
	needed            time.Time // when it was last given to [Vicinity.Need]

	silentSince time.Time
	// Reads wait for a silent member until awaitUntil, and repairs until returnBy.
	awaitUntil, returnBy time.Time
	replaced             bool // whether the keys that it had have new copies
}

// Up reports whether the member has answered, and has not fallen silent since.
func (m *Member) Up() bool { return m.session != nil }

// In reports whether the member is known to be in a cluster.
func (m *Member) In(cluster overlay.Cluster) bool {
	return cluster == overlay.Root || slices.Contains(m.Clusters, cluster)
}

// A Session lasts while a member is up and stays in one epoch. Whatever is known of
// a member's keys is known for a session.
type Session struct{ Member *Member }

// Session returns the present one, or nil if the member is not up.
func (m *Member) Session() *Session { return m.session }

// Current reports whether s is a session that has not ended.
func (s *Session) Current() bool { return s != nil && s.Member.session == s }

// A Watcher is told what becomes of the members.
type Watcher interface {
	// Status returns that of this node.
	Status() Status
	// Changed says that a session began or ended, or a member joined the overlay.
	Changed()
	// Arrived and Departed say that a member is now up, or no longer is.
	Arrived(*Member)
	Departed(*Member)
}

// A Vicinity outlasts its node: see [Vicinity.Attach].
type Vicinity struct {
	// Host and Leaf go into the node's profile, and may change at any time.
	Host, Leaf string

	durable bool
	watcher Watcher
	node    *overlay.Node
	members []*Member // by address
	former  []Profile // those of an earlier run, until the first Attach

	rounds            int
	roundAt, surveyAt time.Time
	waiting           []func() // for the survey to end
}

// New returns a vicinity that expects the members of an earlier run, if any.
func New(watcher Watcher, durable bool, former []Profile) *Vicinity {
	return &Vicinity{watcher: watcher, durable: durable, former: former}
}

// Attach runs the vicinity on a new life of its node; the last must have stopped.
func (v *Vicinity) Attach(n *overlay.Node) {
	v.node, v.waiting, v.roundAt = n, nil, n.Now()
	for _, profile := range v.former {
		if m := v.add(profile.Self.Addr); m != nil {
			m.Profile = profile
			m.silentSince, m.awaitUntil, m.returnBy = n.Now(), v.after(grace), v.after(grace)
		}
	}
	v.former = nil
	for _, m := range v.members {
		m.polling = false
	}
	hello.Serve(n, v.onHello)
	goodbye.Handle(n, v.onGoodbye)
	n.Every(n.Timing().Period, v.round)
	v.survey()
}

func (v *Vicinity) after(timeouts int) time.Time {
	return v.node.Now().Add(time.Duration(timeouts) * v.node.Timing().Timeout)
}

// Members returns them all, up or not. The caller must not change the slice.
func (v *Vicinity) Members() []*Member { return v.members }

// Whole reports whether every node that has been heard of is a member.
func (v *Vicinity) Whole() bool { return len(v.members) < Size }

func (v *Vicinity) search(addr string) (int, bool) {
	return slices.BinarySearchFunc(v.members, addr, func(m *Member, addr string) int { return cmp.Compare(m.Self.Addr, addr) })
}

// Find returns the member at an address, or nil.
func (v *Vicinity) Find(addr string) *Member {
	if i, found := v.search(addr); found {
		return v.members[i]
	}
	return nil
}

// add returns nil for the node's own address.
func (v *Vicinity) add(addr string) *Member {
	i, found := v.search(addr)
	switch {
	case addr == v.node.Self().Addr:
		return nil
	case !found:
		m := &Member{Profile: Profile{Self: overlay.Peer{Addr: addr}}}
		v.members = slices.Insert(slices.Clip(v.members), i, m)
		v.poll(m)
	}
	return v.members[i]
}

// Need returns the member at another node's address. It adds one if need be, and
// keeps it for a while however many others there are.
func (v *Vicinity) Need(addr string) *Member {
	m := v.add(addr)
	if m != nil {
		m.needed = v.node.Now()
	}
	return m
}

// remove leaves the old slice as it is, for a caller may be ranging over it.
func (v *Vicinity) remove(m *Member) {
	v.members = slices.DeleteFunc(slices.Clone(v.members), func(other *Member) bool { return other == m })
	v.down(m)
	v.watcher.Changed()
}

// followNeighbours makes members of the node's heirs in each cluster, and of its links if there is room.
func (v *Vicinity) followNeighbours() {
	protocol, clusters := v.node.Protocol(), peers.Clusters(v.node.Tiers())
	for _, link := range protocol.Links() {
		if v.Whole() {
			v.add(link.Peer.Addr)
		}
	}
	for depth, cluster := range clusters {
		for _, heir := range protocol.Heirs(cluster, v.node.Self().ID) {
			if m := v.Need(heir.Addr); m != nil && m.digest == 0 && !m.In(cluster) {
				m.Clusters = clusters[:depth+1]
			}
		}
	}
}

func (v *Vicinity) round() {
	// Fewer rounds notice sooner what becomes of far members, for more polls at rest.
	const roundsBetweenPolls = 4
	v.Refresh()
	v.rounds++
	v.roundAt = v.node.Now()
	v.followNeighbours()
	v.shed()
	for i, m := range v.members {
		if !m.Up() || !v.Whole() && v.isNeeded(m) || (v.rounds+i)%roundsBetweenPolls == 0 || v.roundAt.Before(m.returnBy) {
			v.poll(m)
		}
	}
}

func (v *Vicinity) isNeeded(m *Member) bool { return m.needed.After(v.after(-grace)) }

// shed forgets the members that have been silent for too long, or that there is no room for.
func (v *Vicinity) shed() {
	for _, m := range v.members {
		silent := !m.silentSince.IsZero()
		switch {
		case silent && m.Durable && m.silentSince.Before(v.after(-absence)),
			silent && !m.Durable && v.node.Now().After(m.awaitUntil),
			m.Up() && len(v.members) > Size && !v.isNeeded(m):
			v.remove(m)
		}
	}
	v.release()
}

// Missing counts the silent members of a cluster.
type Missing struct {
	// All counts them all, and Awaited those that may be back at any moment.
	All, Awaited int
	// Unreplaced counts those with a disk, which may hold keys that no other node has.
	Unreplaced int
}

// Missing returns how many members of a cluster do not answer.
func (v *Vicinity) Missing(in overlay.Cluster) (missing Missing) {
	now := v.node.Now()
	for _, m := range v.members {
		if m.Up() || !m.In(in) {
			continue
		}
		missing.All++
		if m.silentSince.IsZero() || now.Before(m.awaitUntil) {
			missing.Awaited++
		}
		if m.Durable && !m.replaced {
			missing.Unreplaced++
		}
	}
	return missing
}

// Restarting reports whether a member with a disk may be about to return.
func (v *Vicinity) Restarting() bool {
	now := v.node.Now()
	return slices.ContainsFunc(v.members, func(m *Member) bool { return now.Before(m.returnBy) })
}

// Replaced notes that the keys of the members that are long overdue have new copies.
func (v *Vicinity) Replaced() {
	for _, m := range v.members {
		m.replaced = m.replaced || !m.Up() && m.returnBy.Before(v.after(-patience))
	}
}
