package database

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"iter"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
)

// A Tx runs the statements of one transaction. Like a [bufio.Writer] it keeps its
// first error: the statements after that do nothing and return zero values, and
// the transaction ends with that error.
//
// Arguments and columns may be times and addresses, which it converts to and from
// their stored forms.
type Tx struct {
	ctx  context.Context
	db   *DB
	sql  querier
	conn *sql.Conn // of a transaction that writes
	err  error
}

// A querier is a pool of connections or a transaction.
type querier interface {
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
	QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
	PrepareContext(ctx context.Context, query string) (*sql.Stmt, error)
}

// Write commits what do does, or nothing. It calls do again if Postgres broke
// a deadlock at its expense.
func (db *DB) Write(ctx context.Context, do func(*Tx)) error {
	const deadlockDetected, attempts = "40P01", 3
	for attempt := 1; ; attempt++ {
		err := db.writeOnce(ctx, do)
		refusal, ok := errors.AsType[*pgconn.PgError](err)
		if !ok || refusal.Code != deadlockDetected || attempt == attempts {
			return err
		}
	}
}

func (db *DB) writeOnce(ctx context.Context, do func(*Tx)) error {
	conn, err := db.writer.Conn(ctx)
	if err != nil {
		return err
	}
	defer conn.Close() //nolint:errcheck // it only goes back to the pool
	open, err := conn.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer open.Rollback() //nolint:errcheck // it has nothing to do after a commit
	t := &Tx{ctx: ctx, db: db, sql: open, conn: conn}
	if do(t); t.err != nil {
		return t.err
	}
	return open.Commit()
}

// Snapshot gives do one consistent view of the database.
func (db *DB) Snapshot(ctx context.Context, do func(*Tx)) error {
	open, err := db.reader.BeginTx(ctx, &sql.TxOptions{Isolation: sql.LevelRepeatableRead, ReadOnly: true})
	if err != nil {
		return err
	}
	defer open.Rollback() //nolint:errcheck // nothing was written
	t := &Tx{ctx: ctx, db: db, sql: open}
	do(t)
	return t.err
}

// Read returns a Tx in which each query is a transaction of its own. The caller
// checks [Tx.Err].
func (db *DB) Read(ctx context.Context) *Tx { return &Tx{ctx: ctx, db: db, sql: db.reader} }

// IsPostgres reports whether the database is not SQLite.
func (t *Tx) IsPostgres() bool { return t.db.IsPostgres() }

// Fail ends the transaction with err, unless that is nil or not the first.
func (t *Tx) Fail(err error) { t.err = cmp.Or(t.err, err) }

// Err returns the first error.
func (t *Tx) Err() error { return t.err }

// Exec runs a statement and returns the number of rows that it changed.
func (t *Tx) Exec(statement string, args ...any) int64 {
	if t.err != nil {
		return 0
	}
	return t.changed(t.sql.ExecContext(t.ctx, statement, toStored(args)...))
}

func (t *Tx) changed(result sql.Result, err error) (rows int64) {
	if err == nil {
		rows, err = result.RowsAffected()
	}
	t.Fail(err)
	return rows
}

// ExecEach is [Tx.Exec] for many lists of arguments, in one round trip.
func (t *Tx) ExecEach(statement string, argLists [][]any) int64 {
	switch {
	case t.err != nil || len(argLists) == 0:
		return 0
	case t.db.postgres != nil:
		return t.execBatch(statement, argLists)
	default:
		return t.execPrepared(statement, argLists, func(int) {})
	}
}

func (t *Tx) execBatch(statement string, argLists [][]any) (changed int64) {
	var batch pgx.Batch
	for _, args := range argLists {
		batch.Queue(statement, toStored(args)...).Exec(func(tag pgconn.CommandTag) error {
			changed += tag.RowsAffected()
			return nil
		})
	}
	t.Fail(t.conn.Raw(func(conn any) error { return conn.(*stdlib.Conn).Conn().SendBatch(t.ctx, &batch).Close() }))
	return changed
}

// execPrepared tells which of the lists of arguments changed a row.
func (t *Tx) execPrepared(statement string, argLists [][]any, tell func(i int)) (changed int64) {
	prepared, err := t.sql.PrepareContext(t.ctx, statement)
	if t.Fail(err); err != nil {
		return 0
	}
	defer prepared.Close() //nolint:errcheck // the commit has the last word
	for i := 0; i < len(argLists) && t.err == nil; i++ {
		if rows := t.changed(prepared.ExecContext(t.ctx, toStored(argLists[i])...)); rows > 0 {
			changed += rows
			tell(i)
		}
	}
	return changed
}

// Scan reads the one row of a query into columns. Without a row, the
// transaction fails with [ErrNotFound].
func (t *Tx) Scan(columns []any, query string, args ...any) {
	if t.err != nil {
		return
	}
	t.err = t.sql.QueryRowContext(t.ctx, query, toStored(args)...).Scan(fromStored(columns)...)
	if errors.Is(t.err, sql.ErrNoRows) {
		t.err = ErrNotFound
	}
}

// Rows yields a value for each row of a query, until the transaction fails.
// Columns says where in the value each column goes.
func Rows[T any](t *Tx, columns func(*T) []any, query string, args ...any) iter.Seq[T] {
	return func(yield func(T) bool) {
		if t.err != nil {
			return
		}
		rows, err := t.sql.QueryContext(t.ctx, query, toStored(args)...)
		if t.Fail(err); err != nil {
			return
		}
		defer rows.Close() //nolint:errcheck // rows.Err reports it
		for rows.Next() {
			var value T
			if t.Fail(rows.Scan(fromStored(columns(&value))...)); t.err != nil || !yield(value) {
				return
			}
		}
		t.Fail(rows.Err())
	}
}

// Collect returns all that [Rows] yields.
func Collect[T any](t *Tx, columns func(*T) []any, query string, args ...any) []T {
	return slices.Collect(Rows(t, columns, query, args...))
}
