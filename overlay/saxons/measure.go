package saxons

import (
	"math"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
)

const (
	// pings is the most samples behind an RTT, as in section 5 of the paper.
	pings = 10
	// unknownDistance stands for a distance that is not known.
	unknownDistance = time.Duration(math.MaxInt64)
)

// samples holds the last round trips to one peer.
type samples struct {
	last  [pings]time.Duration
	count int
	// rtt is the mean of the middle three fifths, so that neither a queue nor
	// the handshake of a new connection shows in it.
	rtt time.Duration
}

func (s *samples) add(rtt time.Duration) {
	s.last[s.count%pings] = rtt
	s.count++

	all, n := s.last, min(s.count, pings)
	slices.Sort(all[:n])
	middle := all[n/5 : n-n/5]
	s.rtt = 0
	for _, sample := range middle {
		s.rtt += sample / time.Duration(len(middle))
	}
}

// steady reports whether there are just two samples, within a twentieth of each other.
func (s *samples) steady() bool {
	return s.count == 2 && (s.last[0]-s.last[1]).Abs() <= s.rtt/20
}

// measure pings a peer until the samples are steady or complete, and passes them
// to done. It gives up if a ping is lost, or if the first two both take longer
// than limit. The very first is no sample, since it may have to open a connection.
func (m *Mesh) measure(peer overlay.Peer, limit time.Duration, done func(samples)) {
	var s samples
	var first time.Duration
	var next func(overlay.Link, error)
	next = func(l overlay.Link, err error) {
		if err != nil {
			return
		}
		switch s.add(l.RTT); {
		case s.count == pings || s.steady():
			done(s)
		case s.count > 1 || min(first, l.RTT) <= limit:
			m.node.Ping(peer, next)
		}
	}
	m.node.Ping(peer, func(l overlay.Link, err error) {
		if first = l.RTT; err == nil {
			m.node.Ping(peer, next)
		}
	})
}

// A vector has a node's RTT to each landmark, or zero where it has none. It goes
// into messages, so it is replaced and never changed.
type vector []time.Duration

// distance is the Cartesian distance over the landmarks that both vectors have,
// divided by the root of their number so that it is on the scale of an RTT.
func (v vector) distance(other vector) time.Duration {
	var squares, shared float64
	for i := range min(len(v), len(other)) {
		if v[i] > 0 && other[i] > 0 {
			gap := float64(v[i] - other[i])
			squares += gap * gap
			shared++
		}
	}
	if shared == 0 {
		return unknownDistance
	}
	return time.Duration(math.Sqrt(squares / shared))
}

// locate measures the landmarks that the node's vector lacks.
func (m *Mesh) locate() {
	const roundsBetweenTries = 12
	if m.rounds < m.nextLocate {
		return
	}
	m.nextLocate = m.rounds + roundsBetweenTries
	for i, addr := range m.settings.Landmarks {
		if m.vector[i] == 0 {
			m.measure(overlay.Peer{Addr: addr}, unknownDistance, func(s samples) {
				m.vector = slices.Clone(m.vector)
				m.vector[i] = max(s.rtt, 1)
			})
		}
	}
}
