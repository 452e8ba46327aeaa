package database

import (
	"context"
	"fmt"
	"io/fs"
	"log/slog"

	"github.com/jackc/pgx/v5"
	"github.com/pressly/goose/v3"
	"github.com/riverqueue/river/riverdriver"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"
	"github.com/riverqueue/river/riverdriver/riversqlite"
	"github.com/riverqueue/river/rivermigrate"

	"github.com/tracecluster/tracecluster/migrations"
)

// lockBase is "tracecls" in ASCII. It is the key of the Postgres advisory lock
// on migrations, and the keys of the other locks follow it.
const lockBase int64 = 0x7472616365636c73

func (db *DB) migrate(ctx context.Context) error {
	if db.postgres == nil {
		if err := db.migrateTables(ctx, goose.DialectSQLite3, "sqlite"); err != nil {
			return err
		}
		return migrateQueue(ctx, riversqlite.New(db.writer))
	}

	// Servers that start together take turns. The lock ends with the connection.
	return db.withOwnConn(ctx, func(conn *pgx.Conn) error {
		if _, err := conn.Exec(ctx, "SELECT pg_advisory_lock($1)", lockBase); err != nil {
			return err
		}
		if err := db.migrateTables(ctx, goose.DialectPostgres, "postgres"); err != nil {
			return err
		}
		return migrateQueue(ctx, riverpgxv5.New(db.postgres))
	})
}

func (db *DB) migrateTables(ctx context.Context, dialect goose.Dialect, dir string) error {
	files, err := fs.Sub(migrations.Files(), dir)
	if err != nil {
		return err
	}
	provider, err := goose.NewProvider(dialect, db.writer, files)
	if err != nil {
		return err
	}
	stored, known, err := provider.GetVersions(ctx)
	if err != nil {
		return err
	}
	if stored > known {
		return db.checkCompatible(ctx, stored, known)
	}
	_, err = provider.Up(ctx)
	return err
}

// checkCompatible lets this release run beside a newer one, whose migrations have only added to the schema.
func (db *DB) checkCompatible(ctx context.Context, stored, known int64) error {
	var oldest int64
	t := db.Read(ctx)
	if t.Scan([]any{&oldest}, "SELECT oldest_schema FROM compatibility"); t.Err() == nil && oldest > known {
		return fmt.Errorf("its schema is version %d, which needs a release that knows version %d, and this one knows only %d; run a newer release",
			stored, oldest, known)
	}
	return t.Err()
}

func migrateQueue[Tx any](ctx context.Context, driver riverdriver.Driver[Tx]) error {
	migrator, err := rivermigrate.New(driver, &rivermigrate.Config{Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		return err
	}
	_, err = migrator.Migrate(ctx, rivermigrate.DirectionUp, nil)
	return err
}

// SchemaVersion returns the number of the last migration applied.
func (db *DB) SchemaVersion(ctx context.Context) (version int64, err error) {
	err = db.reader.QueryRowContext(ctx, "SELECT max(version_id) FROM "+goose.DefaultTablename).Scan(&version)
	return version, err
}
