package database_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func TestATransactionEndsWithItsFirstErrorAndLeavesNothing(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, name string) {
		db, err := database.Open(t.Context(), name)
		if err != nil {
			t.Fatal(err)
		}
		defer db.Close() //nolint:errcheck // nothing is left to write
		for want, fail := range map[string]func(*database.Tx){
			"no_table":  func(tx *database.Tx) { tx.Exec("DELETE FROM no_table") },
			"no_batch":  func(tx *database.Tx) { tx.ExecEach("DELETE FROM no_batch WHERE id = $1", [][]any{{1}, {2}}) },
			"no_column": func(tx *database.Tx) { database.Collect(tx, database.Value[int], "SELECT no_column FROM changes") },
			"not found": func(tx *database.Tx) { tx.Scan([]any{new(string)}, "SELECT id FROM hosts") },
			"refused":   func(tx *database.Tx) { tx.Fail(errors.New("refused")) },
		} {
			var later int64
			err := db.Write(t.Context(), func(tx *database.Tx) {
				tx.NoteChange(database.Recluster, time.Now())
				fail(tx)
				later = tx.Exec("UPDATE progress SET runs = 1")
				tx.Fail(errors.New("a second error"))
			})
			read := db.Read(t.Context())
			kept := database.Collect(read, database.Value[time.Time], "SELECT made_at FROM changes")
			if err == nil || !strings.Contains(err.Error(), want) || later != 0 || len(kept) > 0 || read.Err() != nil {
				t.Errorf("got %v, want %q; a later statement changed %d rows, and %v were kept (%v)", err, want, later, kept, read.Err())
			}
		}
	})
}
