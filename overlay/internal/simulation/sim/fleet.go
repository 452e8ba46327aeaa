package sim

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/member"
	"github.com/tracecluster/tracecluster/overlay/internal/service/store"
)

// Start starts a member on a host that has none. It is given contacts as a
// server would give them: now, and again every 120 periods.
func (s *Sim) Start(host int) { s.Restart(host, 0) }

// Restart is Start for a member that has kept its ID.
func (s *Sim) Restart(host int, id overlay.ID) {
	var keys *store.Store
	if s.config.Store != nil {
		keys = s.config.Store(host)
	}
	l := &incarnation{sim: s, host: host}
	s.incarnations[host] = l
	var services []member.Service
	if s.config.Services != nil {
		services = s.config.Services(host)
	}
	l.member = member.Join(l, overlay.Config{
		Design: s.config.Design, Addr: strconv.Itoa(host), Tiers: s.config.Tiers[host],
		Contacts: s.contacts(host), Timing: s.config.Timing, Seed: s.random.Uint64(), ID: id,
	}, keys, services...)
	s.membership.add(host, s.leaf(host))

	renewal := 120 * s.config.Timing.Period
	var renew func()
	renew = func() {
		l.member.Meet(s.contacts(host))
		l.After(renewal, renew)
	}
	l.After(renewal, renew)
}

// Grow starts every host that has no member, in order, so that the overlay
// grows by a quarter each period. It returns once all are ready.
func (s *Sim) Grow(ctx context.Context) error {
	period := s.config.Timing.Period
	for host, l := range s.incarnations {
		if err := ctx.Err(); err != nil {
			return err
		}
		if l == nil {
			s.Start(host)
			s.Run(4 * period / time.Duration(max(4, len(s.membership.all))))
		}
	}
	const maxPeriods = 600
	if !s.RunUntil(maxPeriods*period, func() bool { return ctx.Err() != nil || s.Ready() }) {
		return fmt.Errorf("%s: some nodes had not joined after %v", s.config.Design.Name, maxPeriods*period)
	}
	return ctx.Err()
}

// Ready reports whether every member is.
func (s *Sim) Ready() bool {
	return !slices.ContainsFunc(s.incarnations, func(l *incarnation) bool { return l != nil && !l.member.Ready() })
}

// Kill ends a host's member without warning.
func (s *Sim) Kill(host int) {
	s.incarnations[host].member.Node().Stop()
	s.incarnations[host] = nil
	s.membership.remove(host, s.leaf(host))
}

// Leave has a host's member leave in good order, and runs until it has.
func (s *Sim) Leave(host int) {
	left := false
	s.Member(host).Leave(func() { left = true })
	for !left {
		s.runEvent()
	}
	s.Kill(host)
}

// Move gives a host new clusters.
func (s *Sim) Move(host int, tiers []overlay.Tier) {
	former := s.leaf(host)
	s.config.Tiers[host] = tiers
	if m := s.Member(host); m != nil {
		s.membership.remove(host, former)
		s.membership.add(host, s.leaf(host))
		m.Move(tiers)
	}
}

// Member returns the member on a host, or nil.
func (s *Sim) Member(host int) *member.Member {
	if l := s.incarnations[host]; l != nil {
		return l.member
	}
	return nil
}

// Node returns the node of a host that has a member.
func (s *Sim) Node(host int) *overlay.Node { return s.Member(host).Node() }

// Live returns the hosts that have a member, the longest-standing first.
func (s *Sim) Live() []int { return slices.Clone(s.membership.all) }

// A Lookup is a look-up to be made from a host.
type Lookup struct {
	From int
	In   overlay.Cluster
	Key  overlay.ID
}

// LookUp makes some look-ups at once, and runs until they are over. The path of
// one that failed is nil.
func (s *Sim) LookUp(lookups []Lookup) []overlay.Path {
	paths, open := make([]overlay.Path, len(lookups)), len(lookups)
	for i, l := range lookups {
		s.Node(l.From).Lookup(l.In, l.Key, func(path overlay.Path, _ error) {
			paths[i] = path
			open--
		})
	}
	s.RunUntil(s.config.Timing.Lookup, func() bool { return open == 0 })
	return slices.Clone(paths)
}

// Latency returns the sum of the delays along a path.
func (s *Sim) Latency(path overlay.Path) (total time.Duration) {
	for i := 1; i < len(path); i++ {
		total += s.Delay(s.Host(path[i-1]), s.Host(path[i]))
	}
	return total
}

func (s *Sim) leaf(host int) overlay.Cluster {
	if tiers := s.config.Tiers[host]; len(tiers) > 0 {
		return tiers[len(tiers)-1].Cluster
	}
	return overlay.Root
}

// contacts returns the longest-standing member, a few from the host's leaf
// cluster, and a few from anywhere.
func (s *Sim) contacts(host int) (contacts []overlay.Peer) {
	const few = 3
	add := func(other int) {
		if peer := (overlay.Peer{Addr: strconv.Itoa(other)}); other != host && !slices.Contains(contacts, peer) {
			contacts = append(contacts, peer)
		}
	}
	for _, oldest := range s.membership.all[:min(2, len(s.membership.all))] {
		if len(contacts) == 0 {
			add(oldest)
		}
	}
	for _, hosts := range [][]int{s.membership.byLeaf[s.leaf(host)], s.membership.all} {
		for range min(few, len(hosts)) {
			add(hosts[s.random.IntN(len(hosts))])
		}
	}
	return contacts
}

// A membership lists the hosts that have members, in the order in which they came.
type membership struct {
	all    []int
	byLeaf map[overlay.Cluster][]int
}

func (r *membership) add(host int, leaf overlay.Cluster) {
	if r.byLeaf == nil {
		r.byLeaf = make(map[overlay.Cluster][]int)
	}
	r.all, r.byLeaf[leaf] = append(r.all, host), append(r.byLeaf[leaf], host)
}

func (r *membership) remove(host int, leaf overlay.Cluster) {
	isHost := func(other int) bool { return other == host }
	r.all, r.byLeaf[leaf] = slices.DeleteFunc(r.all, isHost), slices.DeleteFunc(r.byLeaf[leaf], isHost)
}
