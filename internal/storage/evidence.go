package storage

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/tracecluster/tracecluster/internal/compute/parallel"
	"github.com/tracecluster/tracecluster/measure"
)

// A Loader takes in what a step starts from.
type Loader struct {
	// Host is given each agent, before any measurement. After them all, it is given
	// the imported hosts that have no measurement to tell of them.
	Host        func(Host) error
	Measurement func(measure.Measurement) error
}

// from loads hosts, and those of some measurements that name no other host.
//
// An agent's measurements are dated by when they were received, since its own
// clock may be wrong, and their age decides when it is asked to repeat them.
func (l Loader) from(ctx context.Context, view querier, hosts []Host, where statement) error {
	present, heard := make(map[string]bool, len(hosts)), make(map[string]bool, len(hosts))
	for _, host := range hosts {
		present[host.ID] = true
	}
	if err := l.those(hosts, Host.IsAgent); err != nil {
		return err
	}
	err := eachMeasurement(ctx, view, where, func(s entry) error {
		source, target := s.From().Source, aimOf(s.Measurement).targetHost
		if !present[source] || target != "" && !present[target] {
			return nil
		}
		if heard[source] = true; s.purpose != forImport {
			s.date(s.receivedAt)
		}
		return l.Measurement(s.Measurement)
	})
	if err != nil {
		return err
	}
	return l.those(hosts, func(h Host) bool { return !h.IsAgent() && !heard[h.ID] })
}

func (l Loader) those(hosts []Host, pick func(Host) bool) error {
	for _, host := range hosts {
		if !pick(host) {
			continue
		}
		if err := l.Host(host); err != nil {
			return err
		}
	}
	return nil
}

// An entry is a measurement that is read back.
type entry struct {
	measure.Measurement
	purpose    purpose
	receivedAt time.Time
	body       []byte
}

func (s *entry) date(at time.Time) {
	switch m := s.Measurement.(type) {
	case measure.Trace:
		m.Time = at
		s.Measurement = m
	case measure.Ping:
		m.Time = at
		s.Measurement = m
	}
}

// isEvidence picks the measurements that the served algorithm may see.
const isEvidence = "purpose IN ('import', 'cluster')"

// eachMeasurement visits rows in order. Parsing takes most of the time, so it
// parses them a batch at a time on all cores.
func eachMeasurement(ctx context.Context, view querier, where statement, visit func(entry) error) error {
	const batchSize = 2048
	var batch []entry
	flush := func() error {
		errs := make([]error, len(batch))
		parallel.For(len(batch), func(i int) {
			var err error
			if batch[i].Measurement, err = measure.Parse(batch[i].body); err != nil {
				errs[i] = fmt.Errorf("the stored measurement %.80q: %w", batch[i].body, err)
			}
		})
		if err := cmp.Or(errs...); err != nil {
			return err
		}
		for _, s := range batch {
			if err := visit(s); err != nil {
				return err
			}
		}
		batch = batch[:0]
		return nil
	}
	err := eachRow(ctx, view, func(r row) error {
		var s entry
		if err := r.Scan(&s.purpose, timeColumn{&s.receivedAt}, &s.body); err != nil {
			return err
		}
		if batch = append(batch, s); len(batch) < batchSize {
			return nil
		}
		return flush()
	}, "SELECT purpose, received_at, body FROM measurements WHERE "+where.text, where.args...)
	if err != nil {
		return err
	}
	return flush()
}

// EvidenceOf returns what a host has measured, but not for audits, the newest first.
func (s *Store) EvidenceOf(ctx context.Context, host string, limit int) (found []measure.Measurement, err error) {
	where := sqlOf("host_id = $1 AND "+isEvidence+" ORDER BY received_at DESC, measured_at DESC LIMIT $2", host, limit)
	err = eachMeasurement(ctx, s.reader, where, func(s entry) error {
		found = append(found, s.Measurement)
		return nil
	})
	return found, err
}

// EachTrace visits every stored trace.
func (s *Store) EachTrace(ctx context.Context, visit func(measure.Trace)) error {
	// A measurement is stored with its type first.
	return eachMeasurement(ctx, s.reader, sqlOf(`body LIKE '{"type":"trace"%'`), func(s entry) error {
		if trace, ok := s.Measurement.(measure.Trace); ok {
			visit(trace)
		}
		return nil
	})
}

// ProbesByHost counts each host's imported measurements, and those that its
// agent has made for the served algorithm since a time.
func (s *Store) ProbesByHost(ctx context.Context, since time.Time) (map[string]int, error) {
	counts := make(map[string]int)
	err := eachRow(ctx, s.reader, func(r row) error {
		var host string
		var n int
		err := r.Scan(&host, &n)
		counts[host] = n
		return err
	}, "SELECT host_id, count(*) FROM measurements WHERE purpose = 'import' OR purpose = 'cluster' AND received_at >= $1 GROUP BY 1", millisOf(since))
	return counts, err
}
