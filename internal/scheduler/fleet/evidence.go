package fleet

import (
	"context"
	"iter"
	"time"

	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/measure"
)

// A Loader takes in what a step starts from.
type Loader struct {
	// Host is given each agent, before any measurement. After them all, it is given
	// the imported hosts that have no measurement to tell of them.
	Host        func(Host) error
	Measurement func(measure.Measurement) error
}

// load passes on hosts, and those of some measurements that name no other host and
// are not from before a move.
//
// An agent's measurements are dated by when they were received, since its own
// clock may be wrong, and their age decides when it is asked to repeat them.
func (l Loader) load(t *database.Tx, hosts []Host, rows iter.Seq[database.Measurement]) {
	present, measured := make(map[string]bool, len(hosts)), make(map[string]bool, len(hosts))
	for _, host := range hosts {
		if present[host.ID] = true; host.IsAgent() && t.Err() == nil {
			t.Fail(l.Host(host))
		}
	}
	moves := movesOf(hosts)
	for row := range rows {
		m := row.Measurement
		source, target := m.From().Source, targetOf(m).host
		if !present[source] || target != "" && !present[target] || moves.outdate(row) {
			continue
		}
		if measured[source] = true; row.Purpose != database.ForImport {
			m = dated(m, row.ReceivedAt)
		}
		t.Fail(l.Measurement(m))
	}
	for _, host := range hosts {
		if !host.IsAgent() && !measured[host.ID] && t.Err() == nil {
			t.Fail(l.Host(host))
		}
	}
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

// EachTrace visits every stored trace, whatever its purpose.
func (s *Store) EachTrace(ctx context.Context, visit func(measure.Trace)) error {
	t := s.DB.Read(ctx)
	// A measurement is stored with its type first.
	for m := range t.Measurements(`body LIKE '{"type":"trace"%'`) {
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
