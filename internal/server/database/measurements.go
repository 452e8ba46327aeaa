package database

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/internal/compute/parallel"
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

// ImportedAtSlack is how far a host's imported_at may lag. It spares a long import
// from writing each host for each batch, and keeps an expired host as much longer.
const ImportedAtSlack = time.Hour

// A Measurement is a row of the measurements table.
type Measurement struct {
	measure.Measurement
	Purpose    Purpose
	ReceivedAt time.Time

	measuredAt   int64
	digest, body []byte
}

// Encode returns the rows in the order of their keys, so that uploads which
// overlap cannot deadlock.
func Encode(measurements []measure.Measurement, purpose Purpose, receivedAt time.Time) ([]Measurement, error) {
	rows, errs := make([]Measurement, len(measurements)), make([]error, len(measurements))
	parallel.For(len(measurements), func(i int) {
		m := measurements[i]
		var body []byte
		body, errs[i] = m.(json.Marshaler).MarshalJSON() // json.Marshal would read it all through once more
		digest := sha256.Sum256(body)
		rows[i] = Measurement{m, purpose, receivedAt, millis(m.From().Time), digest[:16], body}
	})
	slices.SortFunc(rows, func(a, b Measurement) int {
		return cmp.Or(cmp.Compare(a.measuredAt, b.measuredAt), bytes.Compare(a.digest, b.digest))
	})
	return rows, cmp.Or(errs...)
}

// InsertMeasurements returns how many of the rows were not there before.
func (t *Tx) InsertMeasurements(rows []Measurement) (added int) {
	const statementBytes = 1 << 20 // a larger statement saves round trips, and is copied several times
	start, size := 0, 0
	for i, row := range rows {
		if size += len(row.body); size >= statementBytes || i == len(rows)-1 {
			added += t.insertMeasurements(rows[start : i+1])
			start, size = i+1, 0
		}
	}
	return added
}

func (t *Tx) insertMeasurements(rows []Measurement) int {
	return int(t.InsertAll("measurements", "WHERE true ON CONFLICT DO NOTHING",
		ColumnOf("measured_at", rows, func(m Measurement) int64 { return m.measuredAt }),
		ColumnOf("digest", rows, func(m Measurement) []byte { return m.digest }),
		ColumnOf("host_id", rows, func(m Measurement) string { return m.From().Source }),
		ColumnOf("received_at", rows, func(m Measurement) int64 { return millis(m.ReceivedAt) }),
		ColumnOf("purpose", rows, func(m Measurement) string { return string(m.Purpose) }),
		ColumnOf("body", rows, func(m Measurement) string { return string(m.body) })))
}

// NoteChange marks a write that no clustering run has taken in. It adds a row,
// where a counter would make writers queue for it.
func (t *Tx) NoteChange(now time.Time) { t.Exec("INSERT INTO changes (made_at) VALUES ($1)", now) }

// Measurements yields the rows that follow "WHERE", in order. Parsing takes most
// of the time, so it parses them a batch at a time on all cores.
func (t *Tx) Measurements(where string, args ...any) iter.Seq[Measurement] {
	const batchSize, batchBytes = 2048, 4 << 20 // a larger batch starts fewer goroutines, and holds more memory
	columns := func(m *Measurement) []any { return []any{&m.Purpose, &m.ReceivedAt, &m.body} }
	return func(yield func(Measurement) bool) {
		var batch []Measurement
		var size int
		flush := func() bool {
			t.Fail(parseAll(batch))
			for _, m := range batch {
				if t.err != nil || !yield(m) {
					return false
				}
			}
			clear(batch)
			batch, size = batch[:0], 0
			return true
		}
		for m := range Rows(t, columns, "SELECT purpose, received_at, body FROM measurements WHERE "+where, args...) {
			batch, size = append(batch, m), size+len(m.body)
			if (len(batch) == batchSize || size >= batchBytes) && !flush() {
				return
			}
		}
		flush()
	}
}

func parseAll(rows []Measurement) error {
	errs := make([]error, len(rows))
	parallel.For(len(rows), func(i int) {
		var err error
		if rows[i].Measurement, err = measure.Parse(rows[i].body); err != nil {
			errs[i] = fmt.Errorf("the stored measurement %.80q: %w", rows[i].body, err)
		}
	})
	return cmp.Or(errs...)
}
