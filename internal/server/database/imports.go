package database

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/internal/server/records"
	"github.com/tracecluster/tracecluster/measure"
)

// ImportedAtSlack is how far a host's imported_at may lag. It spares a long import
// from writing each host for each batch, and keeps an expired host as much longer.
const ImportedAtSlack = time.Hour

// Import stores one batch of an import, all of it or none, and returns how many of its
// records were not there before. The hosts that they name become imported hosts.
func (db *DB) Import(ctx context.Context, batch []records.Record, series int64, now time.Time) (added int, err error) {
	rows, named := RowsOf(batch, ForImport, now, series), hostsNamedBy(batch)
	ids := slices.Sorted(maps.Keys(named))
	err = db.Write(ctx, func(t *Tx) {
		renewed := t.importHosts(ids, named, now)
		if added = len(rows); !t.copyIfAllNew("measurements", columnsOf(inKeyOrder(rows))) {
			isNew := t.InsertMeasurements(rows)
			added = len(isNew) + t.reinstate(rows, isNew)
		}
		if added > 0 || renewed > 0 {
			t.NoteChange(Recluster, now, ids...)
		}
	})
	if err != nil {
		return 0, err
	}
	return added, nil
}

// hostsNamedBy returns the sources and the hosts that were pinged, by id.
func hostsNamedBy(batch []records.Record) map[string]measure.Origin {
	named := make(map[string]measure.Origin, len(batch))
	for _, record := range batch {
		if ping, ok := record.Measurement.(measure.Ping); ok && ping.TargetHost != "" {
			if _, known := named[ping.TargetHost]; !known {
				named[ping.TargetHost] = measure.Origin{}
			}
		}
		from := record.From()
		named[from.Source] = from
	}
	return named
}

// importHosts returns how many it has added, or renewed.
func (t *Tx) importHosts(ids []string, named map[string]measure.Origin, now time.Time) int64 {
	at := func(string) int64 { return now.UnixMilli() }
	return t.InsertAll("hosts",
		fmt.Sprintf(`WHERE coalesce((SELECT imported_at FROM hosts WHERE id = given.id), 0) < given.imported_at - %d
			ON CONFLICT (id) DO UPDATE SET imported_at = excluded.imported_at`, ImportedAtSlack.Milliseconds()),
		ColumnOf("id", ids, func(id string) string { return id }),
		ColumnOf("addr", ids, func(id string) string { return AddrText(named[id].SourceAddr) }),
		ColumnOf("public_addr", ids, func(id string) string { return AddrText(named[id].PublicAddr) }),
		ColumnOf("network", ids, func(id string) string { return named[id].Network }),
		ColumnOf("created_at", ids, at), ColumnOf("imported_at", ids, at))
}

// reinstate makes evidence again of the superseded rows that have no time of their
// own, for such a row is as new as its last import. It returns their number.
func (t *Tx) reinstate(rows []Measurement, isNew map[records.Digest]bool) int {
	var argLists [][]any
	for _, row := range rows {
		if row.From().Time.IsZero() && !isNew[row.Digest] {
			argLists = append(argLists, []any{row.Digest[:], ForHistory, ForImport, row.ReceivedAt, row.Series})
		}
	}
	return int(t.ExecEach("UPDATE measurements SET purpose = $3, received_at = $4, series = $5 WHERE measured_at = 0 AND digest = $1 AND purpose = $2", argLists))
}
