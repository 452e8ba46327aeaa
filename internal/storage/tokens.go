package storage

import (
	"context"
	"crypto/sha256"
	"database/sql"
	"errors"
	"time"
)

// A Role says what the bearer of a token may do.
type Role string

// The roles.
const (
	RoleAdmin Role = "admin"
	RoleAgent Role = "agent"
)

// A Bearer is whoever presents a token.
type Bearer struct {
	Role Role
	Host string // for RoleAgent
}

// hashToken needs no salt or stretching: only random tokens are stored.
func hashToken(token string) []byte {
	sum := sha256.Sum256([]byte(token))
	return sum[:]
}

// Bearer returns whom a token belongs to, or [ErrNotFound].
func (s *Store) Bearer(ctx context.Context, token string) (Bearer, error) {
	var b Bearer
	err := s.reader.QueryRowContext(ctx, "SELECT role, coalesce(host_id, '') FROM tokens WHERE hash = $1",
		hashToken(token)).Scan(&b.Role, &b.Host)
	if errors.Is(err, sql.ErrNoRows) {
		return Bearer{}, ErrNotFound
	}
	return b, err
}

// AddFirstAdminToken stores token, unless an administrator already has one.
func (s *Store) AddFirstAdminToken(ctx context.Context, token string, now time.Time) (added bool, err error) {
	err = s.write(ctx, func(t tx) error {
		// Locking this row lets only one of several new servers be the first.
		if _, err := t.exec(ctx, "UPDATE progress SET runs = runs"); err != nil {
			return err
		}
		rows, err := t.exec(ctx, `INSERT INTO tokens (hash, role, created_at) SELECT $1, $2, $3
			WHERE NOT EXISTS (SELECT 1 FROM tokens WHERE role = $2)`, hashToken(token), RoleAdmin, now.UnixMilli())
		added = rows > 0
		return err
	})
	return added, err
}

// RevokeOtherAdminTokens removes every administrator's token but keep.
func (s *Store) RevokeOtherAdminTokens(ctx context.Context, keep string) error {
	_, err := s.writer.ExecContext(ctx, "DELETE FROM tokens WHERE role = $1 AND hash <> $2", RoleAdmin, hashToken(keep))
	return err
}
