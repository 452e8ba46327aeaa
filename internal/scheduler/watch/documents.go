package watch

import (
	"bytes"
	"compress/gzip"
	"encoding/gob"
	"errors"
	"log/slog"
	"sync/atomic"

	"github.com/tracecluster/tracecluster/internal/server/database"
)

// A document is a value that the judge stores whole, and that every replica has in memory.
// None is worth more than a few minutes of watching, so one that cannot be read is left out.
type document[T any] struct {
	name     string
	value    atomic.Pointer[T]
	revision atomic.Int64
	// unsaved is the judge's.
	unsaved bool
}

// get never returns nil. The value must not be changed.
func (d *document[T]) get() *T {
	if value := d.value.Load(); value != nil {
		return value
	}
	return new(T)
}

func (d *document[T]) set(value *T) {
	d.value.Store(value)
	d.unsaved = true
}

func (d *document[T]) load(t *database.Tx, log *slog.Logger) {
	type row struct {
		revision int64
		body     []byte
	}
	for r := range database.Rows(t, func(r *row) []any { return []any{&r.revision, &r.body} },
		"SELECT revision, body FROM watch_documents WHERE name = $1 AND revision <> $2", d.name, d.revision.Load()) {
		d.revision.Store(r.revision)
		if value, err := decode[T](r.body); err != nil {
			log.Warn("watching starts without a stored document", "document", d.name, "cause", err)
		} else {
			d.value.Store(value)
		}
	}
}

func (d *document[T]) save(t *database.Tx) {
	if d.unsaved {
		body, err := encode(d.get())
		t.Fail(err)
		putDocument(t, d.name, body)
	}
}

// putDocument returns the new revision.
func putDocument(t *database.Tx, name string, body []byte) (revision int64) {
	t.Scan(database.Value(&revision), `INSERT INTO watch_documents (name, revision, body) VALUES ($1, 1, $2)
		ON CONFLICT (name) DO UPDATE SET revision = watch_documents.revision + 1, body = excluded.body RETURNING revision`, name, body)
	return revision
}

func encode[T any](value *T) ([]byte, error) {
	var data bytes.Buffer
	packed, _ := gzip.NewWriterLevel(&data, gzip.BestSpeed) // the level is valid
	err := errors.Join(gob.NewEncoder(packed).Encode(value), packed.Close())
	return data.Bytes(), err
}

func decode[T any](data []byte) (*T, error) {
	packed, err := gzip.NewReader(bytes.NewReader(data))
	if err != nil {
		return nil, err
	}
	value := new(T)
	return value, gob.NewDecoder(packed).Decode(value)
}
