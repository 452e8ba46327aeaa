package fleet

import (
	"context"
	"time"

	"github.com/tracecluster/tracecluster/internal/server/database"
)

// An agent's token is rotated in three steps, so that a lost answer or a crash locks
// no agent out: an operator asks for it, a poll offers the agent its next token, and
// the first use of that ends the old one.

// BeginRotation marks the token of a host's agent or, with "", those of all agents.
// It returns how many there are.
func (s *Store) BeginRotation(ctx context.Context, host string) (agents int, err error) {
	err = s.DB.Write(ctx, func(t *database.Tx) {
		agents = int(t.Exec("UPDATE tokens SET rotating = true WHERE host_id = $1 OR $1 = '' AND host_id IS NOT NULL", host))
		noteTokenEdit(t)
	})
	return agents, err
}

// OfferToken makes secret the next token of a host, if its token is being rotated.
func (s *Store) OfferToken(ctx context.Context, host, secret string) (offered bool, err error) {
	err = s.DB.Write(ctx, func(t *database.Tx) {
		offered = t.Exec("UPDATE tokens SET next_hash = $2 WHERE host_id = $1 AND rotating", host, HashToken(secret)) > 0
	})
	return offered, err
}

// AcceptToken ends the rotation in which a token was offered, if there is one, and
// returns the token that it replaces.
func (s *Store) AcceptToken(ctx context.Context, next TokenHash, now time.Time) (revoked []TokenHash, err error) {
	read := s.DB.Read(ctx) // a guess at a token must not queue for the writer
	if revoked = database.Collect(read, database.Value[TokenHash], "SELECT hash FROM tokens WHERE next_hash = $1", next); len(revoked) == 0 {
		return nil, read.Err()
	}
	return revoked, s.DB.Write(ctx, func(t *database.Tx) {
		t.Exec("UPDATE tokens SET hash = next_hash, next_hash = NULL, rotating = false, created_at = $2 WHERE next_hash = $1", next, now)
		noteTokenEdit(t)
	})
}

// AgentTokenHashes returns those of a host's token, and of any that it was offered.
func (s *Store) AgentTokenHashes(ctx context.Context, host string) ([]TokenHash, error) {
	t := s.DB.Read(ctx)
	return database.Collect(t, database.Value[TokenHash], `SELECT hash FROM tokens WHERE host_id = $1
		UNION ALL SELECT next_hash FROM tokens WHERE host_id = $1 AND next_hash IS NOT NULL`, host), t.Err()
}
