package database

import (
	"bytes"
	"cmp"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/internal/compute/parallel"
	"github.com/tracecluster/tracecluster/internal/server/records"
	"github.com/tracecluster/tracecluster/measure"
)

// A Purpose says what a probe was asked for, and so who may see its answer.
// Each stage of an audit has a purpose of its own.
type Purpose string

// The purposes of the evidence: the measurements that the served algorithm may see.
const (
	ForImport     Purpose = "import"
	ForClustering Purpose = "cluster"
)

// IsEvidence is the condition that picks those measurements.
const IsEvidence = "purpose IN ('import', 'cluster')"

// ForHistory is the purpose of evidence that newer evidence has superseded.
const ForHistory Purpose = "history"

// A Key tells a row of the measurements table from all others.
type Key struct {
	MeasuredAt int64 // in milliseconds since 1970, or 0
	Digest     records.Digest
}

// A Measurement is a row of the measurements table.
type Measurement struct {
	records.Record
	Purpose    Purpose
	ReceivedAt time.Time
	// Series is the same for the rows of one import, or of one upload by an agent.
	Series int64
}

// Key returns the row's key.
func (m *Measurement) Key() Key { return Key{millis(m.From().Time), m.Digest} }

// TargetHost returns the id of the host that was pinged, or "".
func (m *Measurement) TargetHost() string {
	ping, _ := m.Measurement.(measure.Ping)
	return ping.TargetHost
}

// RowsOf returns a row for each record.
func RowsOf(given []records.Record, purpose Purpose, receivedAt time.Time, series int64) []Measurement {
	rows := make([]Measurement, len(given))
	for i, record := range given {
		rows[i] = Measurement{record, purpose, receivedAt, series}
	}
	return rows
}

// InsertMeasurements returns the digests of those rows that were not there before.
func (t *Tx) InsertMeasurements(rows []Measurement) map[records.Digest]bool {
	const statementBytes = 1 << 20 // a larger statement saves round trips, and is copied several times
	keyed := inKeyOrder(rows)
	added, start, size := make(map[records.Digest]bool, len(rows)), 0, 0
	for i, row := range keyed {
		if size += len(row.Packed); t.err == nil && (size >= statementBytes || i == len(rows)-1) {
			t.insertMeasurements(keyed[start:i+1], added)
			start, size = i+1, 0
		}
	}
	return added
}

type keyedRow struct {
	measuredAt int64
	*Measurement
}

// inKeyOrder sorts rows, so that uploads which overlap cannot deadlock.
func inKeyOrder(rows []Measurement) []keyedRow {
	keyed := make([]keyedRow, len(rows))
	for i := range rows {
		keyed[i] = keyedRow{millis(rows[i].From().Time), &rows[i]}
	}
	slices.SortFunc(keyed, func(a, b keyedRow) int {
		return cmp.Or(cmp.Compare(a.measuredAt, b.measuredAt), bytes.Compare(a.Digest[:], b.Digest[:]))
	})
	return keyed
}

func columnsOf(rows []keyedRow) []Column {
	return []Column{
		ColumnOf("measured_at", rows, func(m keyedRow) int64 { return m.measuredAt }),
		ColumnOf("digest", rows, func(m keyedRow) []byte { return m.Digest[:] }),
		ColumnOf("host_id", rows, func(m keyedRow) string { return m.From().Source }),
		ColumnOf("target_host", rows, keyedRow.TargetHost),
		ColumnOf("received_at", rows, func(m keyedRow) int64 { return millis(m.ReceivedAt) }),
		ColumnOf("purpose", rows, func(m keyedRow) string { return string(m.Purpose) }),
		ColumnOf("series", rows, func(m keyedRow) int64 { return m.Series }),
		ColumnOf("packed", rows, func(m keyedRow) []byte { return m.Packed }),
		ColumnOf("body", rows, func(keyedRow) string { return "" }),
	}
}

func (t *Tx) insertMeasurements(rows []keyedRow, added map[records.Digest]bool) {
	statement, argLists := t.insertion("measurements", "WHERE true ON CONFLICT DO NOTHING", columnsOf(rows))
	if !t.IsPostgres() {
		t.execPrepared(statement, argLists, func(i int) { added[rows[i].Digest] = true })
		return
	}
	for digest := range Rows(t, Value[[]byte], statement+" RETURNING digest", argLists[0]...) {
		added[records.Digest(digest)] = true
	}
}

// Supersede moves evidence to the history, where it expires as an agent's answers do.
func (t *Tx) Supersede(keys []Key) {
	argLists := make([][]any, len(keys))
	for i := range keys {
		argLists[i] = []any{keys[i].MeasuredAt, keys[i].Digest[:], ForHistory}
	}
	t.ExecEach("UPDATE measurements SET purpose = $3 WHERE measured_at = $1 AND digest = $2 AND "+IsEvidence, argLists)
}

// A storedRow is a row before it is decoded.
type storedRow struct {
	Measurement
	source, targetHost string
	digest, body       []byte
}

func (r *storedRow) columns() []any {
	return []any{&r.source, &r.targetHost, &r.Purpose, &r.ReceivedAt, &r.Series, &r.digest, &r.Packed, &r.body}
}

// Measurements yields the rows that follow "WHERE", in order. It decodes them a batch
// at a time on all cores.
func (t *Tx) Measurements(where string, args ...any) iter.Seq[Measurement] {
	const batchSize, batchBytes = 2048, 1 << 20 // a larger batch starts fewer goroutines, and holds more memory
	const query = "SELECT host_id, target_host, purpose, received_at, series, digest, packed, body FROM measurements WHERE "
	return func(yield func(Measurement) bool) {
		var batch []storedRow
		var size int
		flush := func() bool {
			errs := make([]error, len(batch))
			parallel.For(len(batch), func(i int) { errs[i] = batch[i].decode() })
			t.Fail(cmp.Or(errs...))
			for _, row := range batch {
				if t.err != nil || !yield(row.Measurement) {
					return false
				}
			}
			clear(batch)
			batch, size = batch[:0], 0
			return true
		}
		for row := range Rows(t, (*storedRow).columns, query+where, args...) {
			batch, size = append(batch, row), size+len(row.Packed)+len(row.body)
			if (len(batch) == batchSize || size >= batchBytes) && !flush() {
				return
			}
		}
		flush()
	}
}

func (r *storedRow) decode() (err error) {
	copy(r.Digest[:], r.digest)
	if r.Packed == nil { // it was stored as JSON, under schema 3 or before
		if r.Measurement.Measurement, err = measure.Parse(r.body); err != nil {
			return fmt.Errorf("the stored measurement %.80q: %w", r.body, err)
		}
		r.Packed, r.targetHost = records.Pack(r.Measurement.Measurement), cmp.Or(r.targetHost, r.TargetHost())
	}
	if r.Measurement.Measurement, err = records.Unpack(r.Packed, r.source, r.targetHost); err != nil {
		return fmt.Errorf("a stored measurement by %q: %w", r.source, err)
	}
	return nil
}
