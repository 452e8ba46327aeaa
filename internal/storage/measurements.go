package storage

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"maps"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/measure"
)

// Import stores measurements from any source, and returns how many were new.
// A source or target host that is not known yet becomes an imported host.
func (s *Store) Import(ctx context.Context, measurements []measure.Measurement, now time.Time) (stored int, err error) {
	records, err := encode(measurements)
	if err != nil {
		return 0, err
	}
	named := hostsNamedBy(measurements)
	var hosts [][]any
	for _, id := range slices.Sorted(maps.Keys(named)) {
		hosts = append(hosts, insertHostArgs(id, named[id], now))
	}
	err = s.write(ctx, func(t tx) error {
		if _, err := t.execEach(ctx, insertHost, hosts); err != nil {
			return err
		}
		stored, err = t.insertMeasurements(ctx, records, now)
		return err
	})
	return stored, err
}

func hostsNamedBy(measurements []measure.Measurement) map[string]Location {
	named := make(map[string]Location)
	for _, m := range measurements {
		if ping, ok := m.(measure.Ping); ok && ping.TargetHost != "" {
			if _, known := named[ping.TargetHost]; !known {
				named[ping.TargetHost] = Location{}
			}
		}
		from := m.From()
		named[from.Source] = Location{Addr: from.SourceAddr, PublicAddr: from.PublicAddr, Network: from.Network}
	}
	return named
}

// Answer stores an agent's own measurements, clears the probes that they
// answer, and returns how many were new.
func (s *Store) Answer(ctx context.Context, host string, measurements []measure.Measurement, now time.Time) (stored int, err error) {
	records, err := encode(measurements)
	if err != nil {
		return 0, err
	}
	err = s.write(ctx, func(t tx) error {
		if _, err := t.hearFrom(ctx, host, nil, now); err != nil {
			return err
		}
		if stored, err = t.insertMeasurements(ctx, records, now); err != nil {
			return err
		}
		return t.clearProbes(ctx, host, measurements, now)
	})
	return stored, err
}

// A record is a measurement as it is stored.
type record struct {
	measuredAt int64
	digest     []byte
	host       string
	body       string
}

// encode returns the records in the order of their keys, so that uploads which
// overlap cannot deadlock.
func encode(measurements []measure.Measurement) ([]record, error) {
	records := make([]record, len(measurements))
	for i, m := range measurements {
		body, err := json.Marshal(m)
		if err != nil {
			return nil, err
		}
		digest := sha256.Sum256(body)
		records[i] = record{digest: digest[:16], host: m.From().Source, body: string(body)}
		if at := m.From().Time; !at.IsZero() {
			records[i].measuredAt = at.UnixMilli()
		}
	}
	slices.SortFunc(records, func(a, b record) int {
		return cmp.Or(cmp.Compare(a.measuredAt, b.measuredAt), bytes.Compare(a.digest, b.digest))
	})
	return records, nil
}

func (t tx) insertMeasurements(ctx context.Context, records []record, now time.Time) (int, error) {
	argLists := make([][]any, len(records))
	for i, r := range records {
		argLists[i] = []any{r.measuredAt, r.digest, r.host, now.UnixMilli(), r.body}
	}
	stored, err := t.execEach(ctx, `INSERT INTO measurements (measured_at, digest, host_id, received_at, body)
		VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING`, argLists)
	if err != nil || stored == 0 {
		return 0, err
	}
	return int(stored), t.noteChange(ctx, now)
}
