package database

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"
)

var errNotSQLite = errors.New("this works on an SQLite file; on Postgres, use pg_dump and pg_restore")

// Backup copies an SQLite database to a new file, with the database's own mode. Servers may
// be using it meanwhile. It leaves the schema as it is, so it can precede an upgrade.
func Backup(ctx context.Context, name, to string) error {
	if strings.Contains(name, "://") {
		return errNotSQLite
	}
	info, err := os.Stat(name)
	if err != nil {
		return fmt.Errorf("there is no database to back up: %w", err)
	}
	if _, err := os.Lstat(to); err == nil {
		return fmt.Errorf("%s exists; remove it, or name another file", to)
	}
	// The copy gets its name only once it is whole.
	partial, err := os.CreateTemp(filepath.Dir(to), "."+filepath.Base(to)+"-*")
	if err != nil {
		return err
	}
	defer os.Remove(partial.Name()) //nolint:errcheck // it is gone if all went well
	db, err := connect(ctx, name)
	if err != nil {
		return errors.Join(err, partial.Close())
	}
	if _, err = db.SchemaVersion(ctx); err != nil {
		err = fmt.Errorf("%s is not a database of cluster-server: %w", name, err)
	} else {
		_, err = db.writer.ExecContext(ctx, "VACUUM INTO $1", partial.Name())
	}
	if err := errors.Join(err, db.Close(), partial.Chmod(info.Mode().Perm()), partial.Sync(), partial.Close()); err != nil {
		return err
	}
	return os.Rename(partial.Name(), to)
}

// Restore replaces all that an SQLite database holds by a backup, in one transaction. Servers may
// be using it meanwhile. The backup may be of an older schema, and is not changed.
func Restore(ctx context.Context, name, from string, now time.Time) (err error) {
	if strings.Contains(name, "://") {
		return errNotSQLite
	}
	folder, err := os.MkdirTemp(filepath.Dir(name), ".restore-*")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(folder)) }()
	source := filepath.Join(folder, "backup")
	schema, err := prepareCopy(ctx, from, source)
	if err != nil {
		return fmt.Errorf("the backup %s: %w; nothing was restored", from, err)
	}
	db, err := Open(ctx, name)
	if err != nil {
		return fmt.Errorf("%w; if the database is damaged, stop the server and move it away first", err)
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	if own, err := db.SchemaVersion(ctx); err != nil || own != schema {
		return errors.Join(err, fmt.Errorf("the database has schema %d and the backup %d; restore with the newer release", own, schema))
	}
	// The writer has one connection, so this holds for the transaction.
	if _, err := db.writer.ExecContext(ctx, "ATTACH $1 AS backup", source); err != nil {
		return err
	}
	return db.Write(ctx, func(t *Tx) { replaceTables(t, now) })
}

// prepareCopy checks a copy of a backup, and brings its schema up to date.
func prepareCopy(ctx context.Context, from, to string) (schema int64, err error) {
	if err := copyFile(from, to); err != nil {
		return 0, err
	}
	db, err := connect(ctx, to)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	var verdict string
	t := db.Read(ctx)
	if t.Scan([]any{&verdict}, "PRAGMA integrity_check(1)"); t.Err() != nil {
		return 0, t.Err()
	}
	if verdict != "ok" {
		return 0, fmt.Errorf("it is damaged: %s", verdict)
	}
	if _, err := db.SchemaVersion(ctx); err != nil {
		return 0, errors.New("it is not a database of cluster-server")
	}
	if err := db.migrate(ctx); err != nil {
		return 0, err
	}
	return db.SchemaVersion(ctx)
}

func copyFile(from, to string) error {
	if log, err := os.Stat(from + "-wal"); err == nil && log.Size() > 0 {
		return errors.New("some of it is in its -wal file; make a backup of it with cluster-server backup")
	}
	in, err := os.Open(from)
	if err != nil {
		return err
	}
	out, err := os.Create(to)
	if err == nil {
		_, err = io.Copy(out, in)
		err = errors.Join(err, out.Close())
	}
	return errors.Join(err, in.Close())
}

// counters are the columns by which replicas and the worker notice that there is something to
// load. A restore takes each beyond any value that they have seen.
var counters = [][2]string{
	{"progress", "runs"}, {"progress", "placings"}, {"progress", "asks"}, {"audit", "steps"}, {"atlas", "epoch"},
	{"token_edits", "count"}, {"label_edits", "count"},
}

func replaceTables(t *Tx, now time.Time) {
	for _, c := range counters {
		t.Exec(fmt.Sprintf("UPDATE backup.%[1]s SET %[2]s = 1 + max(%[2]s, (SELECT %[2]s FROM main.%[1]s))", c[0], c[1]))
	}
	t.Exec("UPDATE backup.label_edits SET removed_in = count")
	var served int64
	t.Scan([]any{&served}, "SELECT coalesce(max(number), 0) FROM main.versions")

	// The job queue holds nothing that is not asked for again. Triggers act on the rows that go.
	tables := Collect(t, Value[string], `SELECT name FROM main.sqlite_schema WHERE type = 'table'
		AND name NOT GLOB 'river_*' AND name NOT GLOB 'goose_*' AND name NOT GLOB 'sqlite_*'`)
	t.Exec("PRAGMA defer_foreign_keys = on")
	for _, table := range tables {
		t.Exec(fmt.Sprintf("DELETE FROM main.%q", table))
	}
	for _, table := range tables {
		t.Exec(fmt.Sprintf("INSERT INTO main.%[1]q SELECT * FROM backup.%[1]q", table))
	}

	t.Exec("UPDATE main.hosts SET last_seen = max(last_seen, coalesce((SELECT seen_at FROM main.replicas WHERE replicas.id = heard_by), 0)), heard_by = 0")
	if served > 0 {
		// The newest version gets a number that is new to all readers. The gap before it tells them to start over.
		latest := t.LatestVersion()
		whole, err := json.Marshal(latest.Tree)
		t.Fail(err)
		t.Exec("INSERT INTO main.versions (number, created_at, digest, tree, hosts, moved) VALUES ($1, $2, x'00', $3, $4, '[]')",
			max(served, latest.Number)+2, now, string(whole), latest.Hosts())
	}
	t.NoteChange(Reload, now)
}
