package saxons

import "time"

// fill makes active links until the node has as many as it should.
func (m *Mesh) fill() {
	if m.planned(near)+m.planned(random) >= m.settings.Active {
		return
	}
	m.fillRandom()
	for _, other := range m.candidates(nil) {
		if m.planned(near)+max(m.planned(random), m.settings.Random) < m.settings.Active {
			m.connect(other, near, samples{})
		}
	}
}

// fillRandom makes the random links that are missing, even if near links have
// taken their place in the meantime.
func (m *Mesh) fillRandom() {
	for _, other := range m.unlinked(m.everyone) {
		if m.planned(random) < m.settings.Random {
			m.connect(other, random, samples{})
		}
	}
}

// improve looks for a member that is clearly nearer than the longest near link.
// The old link goes only once the new one is made.
func (m *Mesh) improve() {
	m.locate()
	if limit := m.worthReplacing(); limit > 0 {
		m.findNear(limit, func(other member, s samples) {
			if m.distance(other, s) < m.worthReplacing() {
				m.connect(other, near, s)
			}
		})
	}
}

// worthReplacing returns the distance that a new link must be below.
func (m *Mesh) worthReplacing() time.Duration {
	longest := m.longest()
	if longest == nil {
		return 0
	}
	length := m.distance(longest.member, longest.samples)
	return length - max(m.settings.Threshold, length/10)
}

// longest returns the longest near link, or nil.
func (m *Mesh) longest() (longest *link) {
	for _, l := range m.links {
		if l.role == near && (longest == nil || m.distance(l.member, l.samples) > m.distance(longest.member, longest.samples)) {
			longest = l
		}
	}
	return longest
}

// trim keeps the node within its active links after it has made one. A link that
// mends a partition counts as random, and takes the place of the oldest such.
func (m *Mesh) trim() {
	if m.count(random) > max(m.settings.Random, 1) {
		m.oldest(random).role = near
	}
	if m.count(near)+m.count(random) > m.settings.Active {
		m.disconnect(m.longest().Peer)
	}
}
