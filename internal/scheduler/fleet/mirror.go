package fleet

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"sync"

	"github.com/tidwall/btree"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/server/database"
)

// A Mirror is the worker's copy in memory of the hosts, their evidence and the newest
// version. It is safe for concurrent use.
//
// Each step first brings it up to date, by reading again the hosts that the changes name.
// What it holds of a host thus follows from that host's rows alone, in whatever order they
// were written, and is what a fresh start would load. It does start afresh if another
// replica has taken a step, since that has cleared changes which this one never saw.
type Mirror struct {
	mu sync.Mutex
	// hosts is nil until it is loaded. Its values are replaced, and never changed.
	hosts     map[string]*mirroredHost
	byAddr    *btree.BTreeG[*mirroredHost]
	newcomers map[string]bool
	published publication

	// steps are those that the database had when the mirror last read or wrote.
	steps stepCounts
	// seen has the ids of the changes that it has taken in, and that are still there.
	seen map[int64]bool
	// superseded has the rows that it has left out, until a run moves them to the history.
	superseded map[string][]database.Key
}

type stepCounts struct{ runs, placings int64 }

// A mirroredHost is one that has not departed.
type mirroredHost struct {
	Host
	// known has the host as the algorithms may know it.
	known    clustering.Host
	evidence []packedEvidence
}

func (h *mirroredHost) outward() netip.Addr { return cmp.Or(h.known.PublicAddr, h.known.Addr) }

func byAddress(a, b *mirroredHost) bool {
	return cmp.Or(a.outward().Compare(b.outward()), a.known.Addr.Compare(b.known.Addr), cmp.Compare(a.ID, b.ID)) < 0
}

// Drop frees the memory, until the next step.
func (m *Mirror) Drop() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.hosts, m.byAddr, m.superseded, m.published = nil, nil, nil, publication{}
}

// catchUp needs the lock. It returns all the changes that there are.
func (s *Store) catchUp(t *database.Tx, steps stepCounts) []database.Change {
	m, changes := &s.Mirror, t.Changes()
	if t.Err() != nil {
		return nil
	}
	afresh, stale, seen := m.hosts == nil || steps != m.steps, make(map[string]bool), make(map[int64]bool, len(changes))
	for _, change := range changes {
		if seen[change.ID] = true; !m.seen[change.ID] {
			afresh = afresh || change.Kind == database.Reload
			for _, host := range change.Hosts {
				stale[host] = true
			}
		}
	}
	if afresh {
		m.hosts, m.superseded = make(map[string]*mirroredHost), make(map[string][]database.Key)
		m.byAddr = btree.NewBTreeGOptions(byAddress, btree.Options{NoLocks: true})
		latest := t.LatestVersion()
		m.published = publication{latest.Number, latest.Lookup()}
		for _, id := range database.Collect(t, database.Value[string], "SELECT id FROM hosts") {
			stale[id] = true
		}
	}
	const hostsAtOnce = 1000 // bounds the measurements that are held unpacked
	for ids := range slices.Chunk(slices.Sorted(maps.Keys(stale)), hostsAtOnce) {
		s.reread(t, ids)
	}
	m.newcomers = make(map[string]bool)
	for id := range database.Rows(t, database.Value[string], "SELECT host_id FROM newcomers") {
		m.newcomers[id] = true
	}
	if m.steps, m.seen = steps, seen; t.Err() != nil {
		m.steps.runs = -1 // it is half read, so the next step starts afresh
	}
	return changes
}

func (s *Store) reread(t *database.Tx, ids []string) {
	m, evidence := &s.Mirror, make(map[string][]observation)
	where, arg := t.Among("host_id", ids)
	for row := range t.Measurements(where+" AND "+database.IsEvidence, arg) {
		source := row.From().Source
		evidence[source] = append(evidence[source], observationOf(row))
	}
	for _, id := range ids {
		if old := m.hosts[id]; old != nil {
			m.byAddr.Delete(old)
		}
		delete(m.hosts, id)
		delete(m.superseded, id)
	}
	where, arg = t.Among("id", ids)
	for _, row := range s.readHosts(t, where+" AND NOT departed", arg) {
		current, superseded := latestOf(evidence[row.ID])
		host := &mirroredHost{Host: row.Host, known: row.forClustering(row.IsAgent() && !row.toldSilent), evidence: current}
		if m.hosts[row.ID] = host; host.known.Live && host.outward().IsValid() {
			m.byAddr.Set(host)
		}
		if len(superseded) > 0 {
			m.superseded[row.ID] = superseded
		}
	}
}

// Host returns a host that has not departed.
func (m *Mirror) Host(id string) (_ clustering.Host, present bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if host := m.hosts[id]; host != nil {
		return host.known, true
	}
	return clustering.Host{}, false
}

// Members lists the hosts that a run on the whole fleet is given. Those are not the
// newcomers, but for one that the tree has already, such as an imported host that has
// just been given an agent.
func (m *Mirror) Members() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.DeleteFunc(slices.Collect(maps.Keys(m.hosts)), func(id string) bool { return m.newcomers[id] && !m.published.lookup.Has(id) })
}

// Neighbours returns the live hosts of the tree whose addresses are next to one's, on either side.
func (m *Mirror) Neighbours(id string) (neighbours []string) {
	const reach = 256 // a subnet's worth of other newcomers may lie between
	m.mu.Lock()
	defer m.mu.Unlock()
	host := m.hosts[id]
	if host == nil {
		return nil
	}
	for _, scan := range []func(*mirroredHost, func(*mirroredHost) bool){m.byAddr.Descend, m.byAddr.Ascend} {
		passed := 0
		scan(host, func(other *mirroredHost) bool {
			if m.published.lookup.Leaf(other.ID) != nil {
				neighbours = append(neighbours, other.ID)
				return false
			}
			passed++
			return passed < reach
		})
	}
	return neighbours
}
