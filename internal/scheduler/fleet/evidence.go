package fleet

import (
	"context"
	"time"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/internal/server/records"
	"github.com/tracecluster/tracecluster/measure"
)

// packedEvidence is a measurement as the mirror holds it.
type packedEvidence struct {
	packed     []byte
	targetHost string
	receivedAt int64 // in milliseconds since 1970
	imported   bool
}

// A Loader takes in what a step starts from. [clustering.Evidence] is one.
type Loader interface {
	// AddHost is given each agent, before any measurement. After them all, it is given
	// the imported hosts that have no measurement to tell of them.
	AddHost(clustering.Host) error
	Add(measure.Measurement) error
}

// Load passes on hosts, and the measurements of the sources among them, but for those that
// name some other host or are from before a move. It passes over ids that it does not have.
//
// An agent's measurements are dated by when they were received, since its own
// clock may be wrong, and their age decides when it is asked to repeat them.
func (m *Mirror) Load(ids, sources []string, loader Loader) error {
	hosts := m.pick(ids)
	present, measured := make(map[string]bool, len(hosts)), make(map[string]bool, len(sources))
	for _, host := range hosts {
		if present[host.ID] = true; host.IsAgent() {
			if err := loader.AddHost(host.known); err != nil {
				return err
			}
		}
	}
	moves := movesOf(hosts)
	for _, source := range m.pick(sources) {
		err := source.each(moves, func(measurement measure.Measurement, _ bool) error {
			if target := targetOf(measurement).host; target != "" && !present[target] {
				return nil
			}
			measured[source.ID] = true
			return loader.Add(measurement)
		})
		if err != nil {
			return err
		}
	}
	for _, host := range hosts {
		if !host.IsAgent() && !measured[host.ID] {
			if err := loader.AddHost(host.known); err != nil {
				return err
			}
		}
	}
	return nil
}

func (m *Mirror) pick(ids []string) []*mirroredHost {
	m.mu.Lock()
	defer m.mu.Unlock()
	hosts := make([]*mirroredHost, 0, len(ids))
	for _, id := range ids {
		if host := m.hosts[id]; host != nil {
			hosts = append(hosts, host)
		}
	}
	return hosts
}

func (h *mirroredHost) each(moves moves, visit func(m measure.Measurement, imported bool) error) error {
	for _, e := range h.evidence {
		m, err := records.Unpack(e.packed, h.ID, e.targetHost)
		if err != nil {
			return err
		}
		receivedAt := time.UnixMilli(e.receivedAt).UTC()
		if moves.outdate(m, receivedAt) {
			continue
		}
		if !e.imported {
			m = dated(m, receivedAt)
		}
		if err := visit(m, e.imported); err != nil {
			return err
		}
	}
	return nil
}

// Traces returns those that some hosts' agents have made since they last moved.
func (m *Mirror) Traces(sources ...string) (traces []measure.Trace) {
	hosts := m.pick(sources)
	moves := movesOf(hosts)
	for _, host := range hosts {
		// All of it was unpacked once as it was read, so this cannot fail.
		_ = host.each(moves, func(measurement measure.Measurement, imported bool) error {
			if trace, ok := measurement.(measure.Trace); ok && !imported {
				traces = append(traces, trace)
			}
			return nil
		})
	}
	return traces
}

func dated(m measure.Measurement, at time.Time) measure.Measurement {
	switch m := m.(type) {
	case measure.Trace:
		m.Time = at
		return m
	case measure.Ping:
		m.Time = at
		return m
	default:
		return m
	}
}

// EachTrace visits every trace that is evidence.
func (s *Store) EachTrace(ctx context.Context, visit func(measure.Trace)) error {
	t := s.DB.Read(ctx)
	for m := range t.Measurements(database.IsEvidence + " AND target_host = ''") {
		if trace, ok := m.Measurement.(measure.Trace); ok {
			visit(trace)
		}
	}
	return t.Err()
}

// ProbesByHost counts each host's imported measurements, and those that its
// agent has made for the served algorithm since a time.
func (s *Store) ProbesByHost(ctx context.Context, since time.Time) (map[string]int, error) {
	type count struct {
		host   string
		probes int
	}
	t, counts := s.DB.Read(ctx), make(map[string]int)
	for c := range database.Rows(t, func(c *count) []any { return []any{&c.host, &c.probes} },
		"SELECT host_id, count(*) FROM measurements WHERE purpose = 'import' OR purpose = 'cluster' AND received_at >= $1 GROUP BY 1", since) {
		counts[c.host] = c.probes
	}
	return counts, t.Err()
}
