package vicinity

import (
	"fmt"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/peers"
)

const (
	// hello polls a node. It carries the digest of the last greeting, or zero.
	hello overlay.Call[uint64, greeting] = "vicinity.hello"
	// goodbye says that the sender stops, and whether it means to return with its keys.
	goodbye overlay.Message[bool] = "vicinity.goodbye"
)

// A greeting has no profile and no addresses unless they have changed.
type greeting struct {
	Status  Status
	Joined  bool
	Digest  uint64
	Profile *Profile `cbor:",omitempty"`
	// Addrs are those of the members that are not silent.
	Addrs []string `cbor:",omitempty"`
}

func (v *Vicinity) onHello(from overlay.Peer, digest uint64) greeting {
	// A node that is heard from is worth a poll at once, as after a partition.
	if m := v.Find(from.Addr); m == nil && v.Whole() {
		v.add(from.Addr)
	} else if m != nil && (!m.Up() || m.Self != from) {
		v.poll(m)
	}
	profile := Profile{v.node.Self(), v.Host, v.Leaf, peers.Clusters(v.node.Tiers()), v.durable}
	var addrs []string
	for _, m := range v.members {
		if m.silentSince.IsZero() {
			addrs = append(addrs, m.Self.Addr)
		}
	}
	g := greeting{Status: v.watcher.Status(), Joined: v.node.Protocol().Ready(), Digest: uint64(overlay.Hash(fmt.Sprint(profile, addrs)))}
	if g.Digest != digest {
		g.Profile, g.Addrs = &profile, addrs
	}
	return g
}

func (v *Vicinity) poll(m *Member) {
	if m.polling {
		return
	}
	m.polling = true
	addr, began := overlay.Peer{Addr: m.Self.Addr}, v.node.Now()
	end := func(note func()) {
		m.polling, m.surveyed = false, true
		if v.Find(addr.Addr) == m {
			note()
		}
		v.release()
	}
	hello.Ask(v.node, addr, m.digest, func(g greeting, err error) {
		switch {
		case err == nil:
			end(func() { v.greeted(m, g) })
		case v.node.Now().Sub(began) >= v.node.Timing().Timeout:
			end(func() { v.Silent(m) })
		default:
			v.identify(m, end)
		}
	})
}

// identify follows a poll that was refused. A released node refuses them all, and
// answers pings. So does a later node that has just started, if only once.
func (v *Vicinity) identify(m *Member, end func(note func())) {
	v.node.Ping(overlay.Peer{Addr: m.Self.Addr}, func(link overlay.Link, err error) {
		switch {
		case err != nil:
			end(func() { v.Silent(m) })
		case m.Released && m.Self == link.Peer:
			end(func() { v.answered(m, Status{}, true) })
		default:
			hello.Ask(v.node, link.Peer, 0, func(g greeting, err error) {
				end(func() {
					switch {
					case err == nil:
						v.greeted(m, g)
					case m.digest != 0 && m.Self == link.Peer:
						v.Silent(m)
					default:
						v.down(m)
						m.Profile, m.Released, m.digest = Profile{Self: link.Peer, Clusters: m.Clusters}, true, 0
						v.answered(m, Status{}, true)
					}
				})
			})
		}
	})
}

func (v *Vicinity) greeted(m *Member, g greeting) {
	if p := g.Profile; p != nil {
		if p.Self.Addr != m.Self.Addr { // a second address of some node
			v.remove(m)
			return
		}
		if p.Self != m.Self {
			v.down(m)
		}
		if !slices.Equal(p.Clusters, m.Clusters) {
			v.watcher.Changed()
		}
		m.Profile, m.Released, m.digest = *p, false, g.Digest
		for _, other := range v.members {
			if other != m && other.Self.ID == m.Self.ID && !other.Up() { // it has a new address
				v.remove(other)
			}
		}
	}
	v.answered(m, g.Status, g.Joined)
	for _, addr := range g.Addrs {
		if v.Whole() {
			v.add(addr)
		}
	}
}

func (v *Vicinity) answered(m *Member, status Status, joined bool) {
	arrived, returned := !m.Up(), !m.silentSince.IsZero()
	changed := arrived || status.Epoch != m.Epoch || joined != m.Joined
	m.Status, m.Joined = status, joined
	m.silentSince, m.awaitUntil, m.replaced = time.Time{}, time.Time{}, false
	// Its neighbours may need a moment more to link to it.
	if settled := v.after(2); joined && settled.Before(m.returnBy) {
		m.returnBy = settled
	}
	if changed {
		m.session = &Session{m}
		v.watcher.Changed()
	}
	if arrived {
		v.watcher.Arrived(m)
	}
	if returned {
		// A partition may have healed, and then the others are back too.
		for _, other := range v.members {
			if !other.Up() {
				other.surveyed = false
				v.poll(other)
			}
		}
	}
}

// Silent is told of a member that did not answer.
func (v *Vicinity) Silent(m *Member) {
	if m.silentSince.IsZero() {
		m.silentSince, m.awaitUntil = v.node.Now(), v.after(patience)
		if m.Durable {
			m.returnBy = m.awaitUntil
		}
		v.down(m)
	}
}

func (v *Vicinity) down(m *Member) {
	if m.Up() {
		m.session = nil
		v.watcher.Changed()
		v.watcher.Departed(m)
	}
}

// Goodbye tells the members that the node stops. If it is returning, they wait for
// it before they copy its keys elsewhere. If not, it must have handed those over.
func (v *Vicinity) Goodbye(returning bool) {
	for _, m := range v.members {
		if m.Up() {
			goodbye.Send(v.node, m.Self, returning)
		}
	}
}

func (v *Vicinity) onGoodbye(from overlay.Peer, returning bool) {
	m := v.Find(from.Addr)
	if m == nil {
		return
	}
	if v.Silent(m); returning {
		m.returnBy = v.after(grace)
	} else {
		v.remove(m)
		v.release()
	}
}

// Refresh starts a survey if the node may have gained keys since the last, or has
// been held up for so long that others may have taken it for dead.
func (v *Vicinity) Refresh() {
	now, timing := v.node.Now(), v.node.Timing()
	if stalled := now.Sub(v.roundAt) > timing.Period+timing.Timeout/2; stalled {
		v.roundAt = now
		v.survey()
	} else if now.Sub(v.surveyAt) > v.node.SettledFor() {
		v.survey()
	}
}

// survey polls every member, and every node that they name.
func (v *Vicinity) survey() {
	v.surveyAt = v.node.Now()
	v.watcher.Changed()
	v.followNeighbours()
	for _, m := range v.members {
		m.surveyed = false
		v.poll(m)
	}
}

// Surveyed reports whether every member has had its chance to answer.
func (v *Vicinity) Surveyed() bool {
	return !slices.ContainsFunc(v.members, func(m *Member) bool { return !m.surveyed })
}

// WhenSurveyed calls f as soon as that holds, which may be at once.
func (v *Vicinity) WhenSurveyed(f func()) {
	v.Refresh()
	v.waiting = append(v.waiting, f)
	v.release()
}

func (v *Vicinity) release() {
	if len(v.waiting) > 0 && v.Surveyed() {
		waiting := v.waiting
		v.waiting = nil
		for _, f := range waiting {
			f()
		}
	}
}

// Describe passes done the profile of any node, and its RTT. A released node has
// only an RTT, and a silent one has neither.
func (v *Vicinity) Describe(peer overlay.Peer, done func(Profile, time.Duration)) {
	hello.Ask(v.node, peer, 0, func(g greeting, _ error) {
		profile := Profile{Self: peer}
		if g.Profile != nil {
			profile = *g.Profile
		}
		v.node.Ping(peer, func(link overlay.Link, _ error) { done(profile, link.RTT) })
	})
}
