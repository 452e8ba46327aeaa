package saxons

import "github.com/tracecluster/tracecluster/overlay"

// Join starts from [overlay.Node.Contacts]. Their answers fill the node's
// subsets, from which it makes its first links.
func (m *Mesh) Join() {
	m.ready = len(m.node.Contacts()) == 0
	m.tuneUntil = m.settings.Tuning
	m.followClusters()
	m.bootstrap()
	m.node.Every(m.node.Timing().Period, m.round)
}

// Ready reports whether the node has had a link, or has founded a mesh because
// no contact answered. Should there be another after all, the two will merge.
func (m *Mesh) Ready() bool { return m.ready }

// bootstrap greets every contact, for as long as the node has no link.
func (m *Mesh) bootstrap() {
	if len(m.links) > 0 {
		return
	}
	for _, contact := range m.node.Contacts() {
		m.shuffleWith(contact, overlay.Root)
	}
	m.ready = m.ready || m.node.Now().Sub(m.started) > 3*m.node.Timing().Timeout
}
