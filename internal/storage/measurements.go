package storage

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/internal/compute/parallel"
	"github.com/tracecluster/tracecluster/measure"
)

// Stored says what became of an upload.
type Stored struct {
	// New counts the measurements that were not there before.
	New int
	// News says that the clustering has something to take in.
	News bool
}

// Import stores measurements from any source.
// A source or target host that is not known yet becomes an imported host.
func (s *Store) Import(ctx context.Context, measurements []measure.Measurement, now time.Time) (stored Stored, err error) {
	records, err := encode(measurements)
	if err != nil {
		return stored, err
	}
	named := hostsNamedBy(measurements)
	err = s.write(ctx, func(t tx) error {
		if err := t.importHosts(ctx, named, now); err != nil {
			return err
		}
		stored, err = t.insertMeasurements(ctx, records, now)
		return err
	})
	return stored, err
}

// importedAtSlack is how far a host's imported_at may lag, so that a long import
// need not write each host for each batch.
const importedAtSlack = time.Hour

func (t tx) importHosts(ctx context.Context, named map[string]Location, now time.Time) error {
	ids := slices.Sorted(maps.Keys(named))
	at := func(string) int64 { return now.UnixMilli() }
	_, err := t.insertAll(ctx, "hosts",
		fmt.Sprintf(`WHERE coalesce((SELECT imported_at FROM hosts WHERE id = given.id), 0) < given.imported_at - %d
			ON CONFLICT (id) DO UPDATE SET imported_at = excluded.imported_at`, importedAtSlack.Milliseconds()),
		columnOf("id", ids, func(id string) string { return id }),
		columnOf("addr", ids, func(id string) string { return addrText(named[id].Addr) }),
		columnOf("public_addr", ids, func(id string) string { return addrText(named[id].PublicAddr) }),
		columnOf("network", ids, func(id string) string { return named[id].Network }),
		columnOf("created_at", ids, at), columnOf("imported_at", ids, at))
	return err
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

// Answer stores an agent's own measurements, and clears the probes that they
// answer. Each is kept for its probe's purpose.
func (s *Store) Answer(ctx context.Context, host string, measurements []measure.Measurement, now time.Time) (stored Stored, err error) {
	records, err := encode(measurements)
	if err != nil {
		return stored, err
	}
	err = s.write(ctx, func(t tx) error {
		agent, err := t.host(ctx, host)
		if err != nil {
			return err
		}
		isBack, err := t.hearFrom(ctx, agent, agent.Presence, now)
		if err != nil {
			return err
		}
		if err := t.clearProbes(ctx, host, records, now); err != nil {
			return err
		}
		stored, err = t.insertMeasurements(ctx, records, now)
		stored.News = stored.News || isBack
		return err
	})
	return stored, err
}

// A record is a measurement as it is stored.
type record struct {
	measure.Measurement
	purpose    purpose
	measuredAt int64
	digest     []byte
	body       string
}

// encode returns the records in the order of their keys, so that uploads which
// overlap cannot deadlock.
func encode(measurements []measure.Measurement) ([]record, error) {
	records := make([]record, len(measurements))
	errs := make([]error, len(measurements))
	parallel.For(len(measurements), func(i int) {
		m := measurements[i]
		var body []byte
		body, errs[i] = m.(json.Marshaler).MarshalJSON() // json.Marshal would read it all through once more
		digest := sha256.Sum256(body)
		records[i] = record{Measurement: m, purpose: forImport, measuredAt: millisOf(m.From().Time), digest: digest[:16], body: string(body)}
	})
	if err := cmp.Or(errs...); err != nil {
		return nil, err
	}
	slices.SortFunc(records, func(a, b record) int {
		return cmp.Or(cmp.Compare(a.measuredAt, b.measuredAt), bytes.Compare(a.digest, b.digest))
	})
	return records, nil
}

func (t tx) insertMeasurements(ctx context.Context, records []record, now time.Time) (Stored, error) {
	added, err := t.insertAll(ctx, "measurements", "WHERE true ON CONFLICT DO NOTHING",
		columnOf("measured_at", records, func(r record) int64 { return r.measuredAt }),
		columnOf("digest", records, func(r record) []byte { return r.digest }),
		columnOf("host_id", records, func(r record) string { return r.From().Source }),
		columnOf("received_at", records, func(record) int64 { return now.UnixMilli() }),
		columnOf("purpose", records, func(r record) string { return string(r.purpose.stored()) }),
		columnOf("body", records, func(r record) string { return r.body }))
	// A newcomer's answers and an audit's are taken in by steps of their own.
	isNews := func(r record) bool { return r.purpose == forImport || r.purpose == forClustering }
	if err != nil || added == 0 || !slices.ContainsFunc(records, isNews) {
		return Stored{New: int(added)}, err
	}
	return Stored{New: int(added), News: true}, t.noteChange(ctx, now)
}
