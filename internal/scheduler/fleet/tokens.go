package fleet

import (
	"context"
	"crypto/sha256"
	"database/sql/driver"
	"fmt"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/storage"
)

// A TokenHash is all that is stored of a token's secret.
type TokenHash [sha256.Size]byte

// HashToken needs no salt or stretching: only random tokens are stored.
func HashToken(secret string) TokenHash { return sha256.Sum256([]byte(secret)) }

// Value implements [driver.Valuer].
func (h TokenHash) Value() (driver.Value, error) { return h[:], nil }

// Scan implements [sql.Scanner].
func (h *TokenHash) Scan(value any) error {
	if raw, ok := value.([]byte); ok && len(raw) == len(h) {
		copy(h[:], raw)
		return nil
	}
	return fmt.Errorf("a token's hash is not %d bytes", len(h))
}

// A Token is a stored token. Its Host is the only one that it may act as, if it has one.
type Token struct {
	api.Token
	Hash TokenHash
}

const selectTokens = `SELECT id, hash, role, name, coalesce(host_id, acts_as), created_at, expires_at, rotating,
	coalesce((SELECT ` + lastSeen + ` FROM hosts WHERE hosts.id = host_id), used_at) FROM tokens `

func (t *Token) columns() []any {
	return []any{&t.ID, &t.Hash, &t.Role, &t.Name, &t.Host, &t.CreatedAt, &t.ExpiresAt, &t.Rotating, &t.LastUsedAt}
}

// A tokenQuery asks for the token with a hash. It is nil if there is none.
type tokenQuery struct {
	hash  TokenHash
	token *Token
}

// Token returns the token with a hash, or [storage.ErrNotFound].
func (s *Store) Token(ctx context.Context, hash TokenHash) (Token, error) {
	q := &tokenQuery{hash: hash}
	if err := s.tokenQueries.Do(ctx, q); err != nil {
		return Token{}, err
	}
	if q.token == nil {
		return Token{}, storage.ErrNotFound
	}
	return *q.token, nil
}

func (s *Store) queryTokens(ctx context.Context, queries []*tokenQuery) error {
	hashes := make([][]byte, len(queries))
	for i, q := range queries {
		hashes[i] = q.hash[:]
	}
	t, found := s.DB.Read(ctx), make(map[TokenHash]*Token)
	where, arg := t.AmongBytes("hash", hashes)
	for token := range database.Rows(t, (*Token).columns, selectTokens+"WHERE "+where, arg) {
		found[token.Hash] = &token
	}
	for _, q := range queries {
		q.token = found[q.hash]
	}
	return t.Err()
}

// Tokens returns every token, the oldest first.
func (s *Store) Tokens(ctx context.Context) ([]Token, error) {
	t := s.DB.Read(ctx)
	return database.Collect(t, (*Token).columns, selectTokens+"ORDER BY id"), t.Err()
}

// AddToken stores a token that is not an agent's.
func (s *Store) AddToken(ctx context.Context, wanted api.TokenRequest, secret string, now time.Time) (api.Token, error) {
	token := api.Token{Role: wanted.Role, Name: wanted.Name, Host: wanted.Host}
	var expiry time.Time
	if wanted.LifetimeSeconds > 0 {
		expiry = now.Add(time.Duration(wanted.LifetimeSeconds) * time.Second)
	}
	err := s.DB.Write(ctx, func(t *database.Tx) {
		t.Scan([]any{&token.ID, &token.CreatedAt, &token.ExpiresAt},
			`INSERT INTO tokens (hash, role, name, acts_as, created_at, expires_at) VALUES ($1, $2, $3, $4, $5, $6)
				RETURNING id, created_at, expires_at`, HashToken(secret), token.Role, token.Name, token.Host, now, expiry)
		noteTokenEdit(t)
	})
	return token, err
}

// AddInitialToken stores an administrator's token, unless there is one already.
func (s *Store) AddInitialToken(ctx context.Context, secret string, now time.Time) (added bool, err error) {
	err = s.DB.Write(ctx, func(t *database.Tx) {
		noteTokenEdit(t) // this locks a row, so only one of several new servers can be the first
		added = t.Exec(`INSERT INTO tokens (hash, role, name, initial, created_at) SELECT $1, $2, 'first start', true, $3
			WHERE NOT EXISTS (SELECT 1 FROM tokens WHERE role = $2)`, HashToken(secret), api.RoleAdmin, now) > 0
	})
	return added, err
}

// RevokeInitialToken removes what [Store.AddInitialToken] stored, unless it is keep.
func (s *Store) RevokeInitialToken(ctx context.Context, keep string) (revoked []TokenHash, err error) {
	err = s.DB.Write(ctx, func(t *database.Tx) { revoked = revoke(t, "initial AND hash <> $1", HashToken(keep)) })
	return revoked, err
}

// RevokeToken removes the token with an id, if there is one.
func (s *Store) RevokeToken(ctx context.Context, id int64) (revoked []TokenHash, err error) {
	err = s.DB.Write(ctx, func(t *database.Tx) { revoked = revoke(t, "id = $1", id) })
	return revoked, err
}

// NoteTokenUses stores when tokens were used, unless a later use is known.
func (s *Store) NoteTokenUses(ctx context.Context, uses map[TokenHash]time.Time) error {
	var argLists [][]any
	for hash, at := range uses {
		argLists = append(argLists, []any{hash, at})
	}
	return s.DB.Write(ctx, func(t *database.Tx) {
		t.ExecEach("UPDATE tokens SET used_at = $2 WHERE hash = $1 AND used_at < $2", argLists)
	})
}

func revoke(t *database.Tx, where string, args ...any) []TokenHash {
	revoked := database.Collect(t, database.Value[TokenHash], "DELETE FROM tokens WHERE "+where+" RETURNING hash", args...)
	if len(revoked) > 0 {
		noteTokenEdit(t)
	}
	return revoked
}

func noteTokenEdit(t *database.Tx) {
	t.Exec("UPDATE token_edits SET count = count + 1")
	t.Notify()
}
