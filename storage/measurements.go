package storage

import (
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/internal/server/records"
	"github.com/tracecluster/tracecluster/measure"
)

// Add imports measurements, all of them or none, and returns how many were not
// there before. The hosts that they name become imported hosts, which are never
// probed, and a running server clusters them within a few seconds.
//
// Each call is one import. Where several have measured the same pair or path, the
// server clusters from the one that did so last.
//
// The server's --import-retention counts from receivedAt, which is usually the
// present time.
func (s *Store) Add(ctx context.Context, measurements []measure.Measurement, receivedAt time.Time) (added int, err error) {
	if receivedAt.UnixMilli() <= 0 {
		return 0, fmt.Errorf("measurements cannot have been received at %v; give the present time", receivedAt)
	}
	measurements = slices.Clone(measurements)
	for i, m := range measurements {
		if measurements[i], err = normalized(m); err != nil {
			return 0, fmt.Errorf("measurement %d: %w; nothing was stored", i+1, err)
		}
	}
	batch, err := records.Of(measurements...)
	if err != nil {
		return 0, err
	}
	return s.db().Import(ctx, batch, rand.Int64(), receivedAt)
}

// normalized returns m as it would be read back. So a repeat is known for one, and
// nothing is stored that cannot be read, which would fail every run.
func normalized(m measure.Measurement) (measure.Measurement, error) {
	isNormal := func(addr netip.Addr) bool { return addr == measure.Canonical(addr) }
	var normal bool
	switch m := m.(type) {
	case measure.Trace:
		normal = isNormal(m.Target)
		for _, hop := range m.Hops {
			for _, reply := range hop.Replies {
				normal = normal && isNormal(reply.Addr)
			}
		}
	case measure.Ping:
		normal = isNormal(m.Target)
	case measure.Alias:
	default:
		return nil, fmt.Errorf("it is a %T, and not a measure.Trace, Ping or Alias", m)
	}
	// Most have been parsed once already, which is most of their cost.
	from := m.From()
	if err := m.Validate(); err != nil || normal && isNormal(from.SourceAddr) && isNormal(from.PublicAddr) && from.Time.Location() == time.UTC {
		return m, err
	}
	text, err := json.Marshal(m)
	if err != nil {
		return nil, err
	}
	return measure.Parse(text)
}

// Measurements yields what a server clusters from, in no particular order: the
// imports, and the agents' measurements but for those of audits. It is no archive,
// for a server removes those that it no longer needs. An error ends the sequence.
func (s *Store) Measurements(ctx context.Context) iter.Seq2[measure.Measurement, error] {
	return func(yield func(measure.Measurement, error) bool) {
		t := s.db().Read(ctx)
		for m := range t.Measurements(database.IsEvidence) {
			if !yield(m.Measurement, nil) {
				return
			}
		}
		if t.Err() != nil {
			yield(nil, t.Err())
		}
	}
}

// MeasurementsFrom returns up to limit of the [Store.Measurements] whose source is
// one host, the last received first.
func (s *Store) MeasurementsFrom(ctx context.Context, host string, limit int) (found []measure.Measurement, err error) {
	if limit < 0 {
		return nil, fmt.Errorf("the limit of %d measurements is negative", limit)
	}
	t := s.db().Read(ctx)
	for m := range t.Measurements("host_id = $1 AND "+database.IsEvidence+" ORDER BY received_at DESC, measured_at DESC LIMIT $2", host, limit) {
		found = append(found, m.Measurement)
	}
	return found, t.Err()
}
