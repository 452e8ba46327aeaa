// Package database opens the server's database, in Postgres or in an SQLite file,
// and runs the same SQL on both. It has what the packages storage and fleet
// share: connections, transactions, and the rows of measurements and versions.
//
// Several servers may share a database. The package reads no clock.
package database

import (
	"cmp"
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	_ "modernc.org/sqlite" // the "sqlite" driver
)

// ErrNotFound says that what was asked for is not stored.
var ErrNotFound = errors.New("not found")

// A DB is an open database. It is safe for concurrent use.
type DB struct {
	// An SQLite file takes one writer at a time, so its writer has a single
	// connection. Otherwise the two are the same.
	reader, writer *sql.DB
	postgres       *pgxpool.Pool // nil with SQLite
	path           string        // of the SQLite file, if there is one
	keeper         *sql.DB       // holds a database in memory open, if this is one
}

// Open opens a database and brings its schema up to date. The name is a
// postgres:// URL, or the path of an SQLite file, which need not exist.
func Open(ctx context.Context, name string) (*DB, error) {
	db, err := connect(ctx, name)
	if err != nil {
		return nil, err
	}
	if err := db.migrate(ctx); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", db.describe(name), err), db.Close())
	}
	return db, nil
}

// OpenInMemory returns an empty database that lasts until it is closed.
func OpenInMemory(ctx context.Context) (*DB, error) {
	source := "file:/" + rand.Text() + "?vfs=memdb&_pragma=foreign_keys(on)"
	pool, poolErr := sql.Open("sqlite", source)
	keeper, keeperErr := sql.Open("sqlite", source)
	if err := errors.Join(poolErr, keeperErr); err != nil {
		return nil, err
	}
	// The data goes with its last connection, and a pool drops one whose query is cancelled.
	pool.SetMaxOpenConns(1)
	db := &DB{reader: pool, writer: pool, keeper: keeper}
	if err := errors.Join(keeper.PingContext(ctx), db.migrate(ctx)); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

func connect(ctx context.Context, name string) (*DB, error) {
	scheme, _, isURL := strings.Cut(name, "://")
	switch {
	case isURL && (scheme == "postgres" || scheme == "postgresql"):
		return connectPostgres(ctx, name)
	case isURL, name == "", name == ":memory:", strings.Contains(name, "dbname="):
		return nil, errors.New("the database must be a postgres:// URL or the path of an SQLite file")
	default:
		return connectSQLite(name)
	}
}

func connectPostgres(ctx context.Context, name string) (*DB, error) {
	config, err := pgxpool.ParseConfig(name)
	if err != nil {
		return nil, err
	}
	// Each job, and the job queue, holds a connection for long.
	if !strings.Contains(name, "pool_max_conns") {
		config.MaxConns = max(config.MaxConns, 16)
	}
	if config.MaxConns < 4 {
		return nil, errors.New("pool_max_conns must be at least 4")
	}
	config.ConnConfig.ConnectTimeout = cmp.Or(config.ConnConfig.ConnectTimeout, 10*time.Second)
	// The planner takes a table of one row for one of hundreds, and would then
	// spend half a second compiling a query that runs in a millisecond. And a plan that
	// scans a table while it is small would be kept as a new fleet makes it grow.
	config.AfterConnect = func(ctx context.Context, conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, "SET jit = off; SET enable_seqscan = off")
		return err
	}
	pool, err := pgxpool.NewWithConfig(ctx, config)
	if err != nil {
		return nil, err
	}
	shared := stdlib.OpenDBFromPool(pool)
	return &DB{reader: shared, writer: shared, postgres: pool}, nil
}

func connectSQLite(name string) (*DB, error) {
	path, err := filepath.Abs(name)
	if err != nil {
		return nil, err
	}
	// SQLite would make the file readable by all, and not say why it could not.
	// An existing file is left alone: closing it would drop this process's locks.
	file, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL, 0o600)
	if err == nil {
		err = file.Close()
	}
	if err != nil && !errors.Is(err, os.ErrExist) {
		return nil, fmt.Errorf("creating the database: %w", err)
	}
	source := sqliteURL(path)
	writer, err := sql.Open("sqlite", source+
		"&_txlock=immediate&_pragma=journal_mode(wal)&_pragma=synchronous(full)&_pragma=foreign_keys(on)")
	if err != nil {
		return nil, err
	}
	writer.SetMaxOpenConns(1)
	reader, err := sql.Open("sqlite", source+"&_pragma=query_only(on)")
	if err != nil {
		return nil, errors.Join(err, writer.Close())
	}
	reader.SetMaxOpenConns(8)
	reader.SetMaxIdleConns(8)
	return &DB{reader: reader, writer: writer, path: path}, nil
}

func sqliteURL(path string) string {
	return "file:" + (&url.URL{Path: filepath.ToSlash(path)}).EscapedPath() + "?_pragma=busy_timeout(30000)"
}

// IsPostgres reports whether the database is not SQLite.
func (db *DB) IsPostgres() bool { return db.postgres != nil }

// describe names the database without its password.
func (db *DB) describe(name string) string {
	if db.postgres == nil {
		return name
	}
	return "the Postgres database " + db.postgres.Config().ConnConfig.Database
}

// Close waits for the queries under way, and closes the database.
func (db *DB) Close() error {
	err := errors.Join(db.reader.Close(), db.writer.Close())
	if db.postgres != nil {
		db.postgres.Close()
	}
	if db.keeper != nil {
		err = errors.Join(err, db.keeper.Close())
	}
	return err
}
