package storage

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/measure"
)

// Add imports measurements, all of them or none, and returns how many were not
// there before. The hosts that they name become imported hosts, which are never
// probed, and a running server clusters them within a few seconds.
//
// The server's --import-retention counts from receivedAt, which is usually the
// present time.
func (s *Store) Add(ctx context.Context, measurements []measure.Measurement, receivedAt time.Time) (added int, err error) {
	rows, err := database.Encode(measurements, database.ForImport, receivedAt)
	if err != nil {
		return 0, err
	}
	hosts := hostsNamedBy(measurements)
	err = s.db().Write(ctx, func(t *database.Tx) {
		importHosts(t, hosts, receivedAt)
		if added = t.InsertMeasurements(rows); added > 0 {
			t.NoteChange(receivedAt)
		}
	})
	if err != nil {
		return 0, err
	}
	return added, nil
}

// hostsNamedBy returns the sources and the hosts that were pinged, by id.
func hostsNamedBy(measurements []measure.Measurement) []measure.Origin {
	named := make(map[string]measure.Origin)
	for _, m := range measurements {
		if ping, ok := m.(measure.Ping); ok && ping.TargetHost != "" {
			if _, known := named[ping.TargetHost]; !known {
				named[ping.TargetHost] = measure.Origin{Source: ping.TargetHost}
			}
		}
		named[m.From().Source] = m.From()
	}
	return slices.SortedFunc(maps.Values(named), func(a, b measure.Origin) int { return strings.Compare(a.Source, b.Source) })
}

func importHosts(t *database.Tx, hosts []measure.Origin, now time.Time) {
	at := func(measure.Origin) int64 { return now.UnixMilli() }
	t.InsertAll("hosts",
		fmt.Sprintf(`WHERE coalesce((SELECT imported_at FROM hosts WHERE id = given.id), 0) < given.imported_at - %d
			ON CONFLICT (id) DO UPDATE SET imported_at = excluded.imported_at`, database.ImportedAtSlack.Milliseconds()),
		database.ColumnOf("id", hosts, func(h measure.Origin) string { return h.Source }),
		database.ColumnOf("addr", hosts, func(h measure.Origin) string { return database.AddrText(h.SourceAddr) }),
		database.ColumnOf("public_addr", hosts, func(h measure.Origin) string { return database.AddrText(h.PublicAddr) }),
		database.ColumnOf("network", hosts, func(h measure.Origin) string { return h.Network }),
		database.ColumnOf("created_at", hosts, at), database.ColumnOf("imported_at", hosts, at))
}

// MeasurementsFrom returns up to limit of the measurements that one host has
// made for the clustering, imported or from its agent, the last received first.
func (s *Store) MeasurementsFrom(ctx context.Context, host string, limit int) (found []measure.Measurement, err error) {
	t := s.db().Read(ctx)
	for m := range t.Measurements("host_id = $1 AND "+database.IsEvidence+" ORDER BY received_at DESC, measured_at DESC LIMIT $2", host, limit) {
		found = append(found, m.Measurement)
	}
	return found, t.Err()
}
