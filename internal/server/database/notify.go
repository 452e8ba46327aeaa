package database

import (
	"context"
	"errors"
	"hash/crc32"
	"time"

	"github.com/jackc/pgx/v5"
)

const (
	// channel carries no payload: whoever hears it reads what has changed.
	channel = "tracecluster"
	// heartbeat is how often a connection that only waits is checked. It is a third
	// of the time after which Postgres ends the connection that holds a lock.
	heartbeat = 10 * time.Second
)

// ErrLocked says that another replica holds a lock.
var ErrLocked = errors.New("another replica holds the lock")

// Notify wakes every replica that listens.
func (db *DB) Notify(ctx context.Context) error {
	if db.postgres == nil {
		return nil
	}
	_, err := db.postgres.Exec(ctx, "NOTIFY "+channel)
	return err
}

// Notify is [DB.Notify] at the commit.
func (t *Tx) Notify() {
	if t.db.postgres != nil {
		t.Exec("NOTIFY " + channel)
	}
}

// Listen calls wake once it is listening, and then for each [DB.Notify], until
// ctx ends or the connection fails. It needs Postgres: SQLite must be polled.
func (db *DB) Listen(ctx context.Context, wake func()) error {
	return db.withOwnConn(ctx, func(conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, "LISTEN "+channel)
		for err == nil {
			wake()
			quiet, cancel := context.WithTimeout(ctx, heartbeat)
			_, err = conn.WaitForNotification(quiet)
			cancel()
			if errors.Is(err, context.DeadlineExceeded) {
				err = ping(ctx, conn)
			}
		}
		return err
	})
}

// WithLock calls do while it holds a named lock, or returns [ErrLocked]. It
// saves work and no more: a replica that is cut off loses its lock unawares.
func (db *DB) WithLock(ctx context.Context, name string, do func() error) error {
	return db.WithLease(ctx, name, func(context.Context) error { return do() })
}

// WithLease is [DB.WithLock] for work that goes on for long. Its context ends within a
// heartbeat or two of losing the lock. An SQLite file has no locks, and grants every lease.
func (db *DB) WithLease(ctx context.Context, name string, do func(context.Context) error) error {
	if db.postgres == nil {
		return do(ctx)
	}
	return db.withOwnConn(ctx, func(conn *pgx.Conn) error {
		// The lock ends with the connection, which ends if this replica hangs. A lock
		// of the session would outlast it behind a pooler.
		if _, err := conn.Exec(ctx, "BEGIN; SET LOCAL idle_in_transaction_session_timeout = '30s'"); err != nil {
			return err
		}
		var won bool
		// A prepared statement would keep its snapshot, and so keep Postgres from clearing dead rows away.
		key := lockBase + int64(crc32.ChecksumIEEE([]byte(name)))
		err := conn.QueryRow(ctx, "SELECT pg_try_advisory_xact_lock($1::bigint)", pgx.QueryExecModeSimpleProtocol, key).Scan(&won)
		if err != nil {
			return err
		}
		if !won {
			return ErrLocked
		}
		held, lose := context.WithCancel(ctx)
		defer lose()
		done := make(chan error)
		go func() {
			err := do(held)
			lose()
			done <- err
		}()
		// Closing alone would let the next taker find the lock still held.
		defer conn.Exec(ctx, "ROLLBACK") //nolint:errcheck // the lock ends with the connection anyway
		keepAlive(held, conn)
		lose()
		return <-done
	})
}

// keepAlive returns when ctx ends or the connection fails.
func keepAlive(ctx context.Context, conn *pgx.Conn) {
	for ctx.Err() == nil && ping(context.WithoutCancel(ctx), conn) == nil {
		quiet, cancel := context.WithTimeout(ctx, heartbeat)
		_, _ = conn.WaitForNotification(quiet) // none comes, but it ends at once if Postgres closes the connection
		cancel()
	}
}

// withOwnConn gives use a connection of its own, which takes no room in the pool.
func (db *DB) withOwnConn(ctx context.Context, use func(*pgx.Conn) error) error {
	conn, err := pgx.ConnectConfig(ctx, db.postgres.Config().ConnConfig)
	if err != nil {
		return err
	}
	defer conn.Close(ctx) //nolint:errcheck // all that it holds ends with it either way
	return use(conn)
}

func ping(ctx context.Context, conn *pgx.Conn) error {
	ctx, cancel := context.WithTimeout(ctx, heartbeat)
	defer cancel()
	return conn.Ping(ctx)
}
