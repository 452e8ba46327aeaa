package server

import (
	"context"
	"errors"
	"hash/maphash"
	"maps"
	"net/http"
	"net/netip"
	"slices"
	"sync"

	"golang.org/x/time/rate"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/storage"
)

// A bearer is whoever presents one token.
type bearer struct {
	role api.Role
	// host is the only one that it may act as, if it is not empty.
	host  string
	calls *rate.Limiter // nil if there is no limit
}

// A keyring knows the tokens without asking the database, so that reads are
// quick and go on while that is down.
type keyring struct {
	store      *fleet.Store
	limits     Limits
	configured *fleet.TokenHash

	mu      sync.RWMutex
	bearers map[fleet.TokenHash]*bearer
	// edits rises with each revocation, which a look-up under way may have missed.
	edits int

	// guesses limit unknown tokens by their caller's address. Sharing a few
	// limiters among all addresses bounds the memory.
	guesses [1024]*rate.Limiter
	seed    maphash.Seed
}

func newKeyring(config Config) *keyring {
	k := &keyring{store: config.Store, limits: config.Limits, bearers: map[fleet.TokenHash]*bearer{}, seed: maphash.MakeSeed()}
	if config.Token != "" {
		k.configured = new(fleet.HashToken(config.Token))
		k.bearers[*k.configured] = &bearer{role: api.RoleAdmin}
	}
	for i := range k.guesses {
		k.guesses[i] = newLimiter(guessRate)
	}
	return k
}

// reload reads all the tokens. Those that stay keep what is left of their
// rate, and so do those that identify learns of meanwhile.
func (k *keyring) reload(ctx context.Context) error {
	k.mu.RLock()
	gone := maps.Clone(k.bearers)
	k.mu.RUnlock()
	tokens, err := k.store.Tokens(ctx)
	if err != nil {
		return err
	}
	var fresh []fleet.Token
	for _, token := range tokens {
		if gone[token.Hash] == nil {
			fresh = append(fresh, token)
		}
		delete(gone, token.Hash)
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, token := range fresh {
		k.learn(token)
	}
	k.drop(slices.Collect(maps.Keys(gone)))
	return nil
}

// learn gives a token a bearer, unless it has one. The caller holds the lock.
func (k *keyring) learn(token fleet.Token) {
	if k.bearers[token.Hash] == nil {
		k.bearers[token.Hash] = &bearer{role: token.Role, host: token.Host, calls: k.limits.limiterFor(token.Role)}
	}
}

// drop ends any token but the configured one. The caller holds the lock.
func (k *keyring) drop(hashes []fleet.TokenHash) {
	for _, hash := range hashes {
		if k.configured == nil || hash != *k.configured {
			delete(k.bearers, hash)
		}
	}
	k.edits++
}

func (k *keyring) known(hash fleet.TokenHash) (b *bearer, edits int) {
	k.mu.RLock()
	defer k.mu.RUnlock()
	return k.bearers[hash], k.edits
}

// forget ends tokens on this replica at once. The others reload within moments.
func (k *keyring) forget(revoked []fleet.TokenHash) {
	if len(revoked) == 0 {
		return
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	k.drop(revoked)
}

// identify asks the database only about a token that it does not know.
func (k *keyring) identify(ctx context.Context, hash fleet.TokenHash, caller func() netip.Addr) (*bearer, error) {
	b, edits := k.known(hash)
	if b != nil {
		return b, nil
	}
	guesses := k.guesses[maphash.Comparable(k.seed, caller())%uint64(len(k.guesses))]
	if guesses.Tokens() < 1 {
		return nil, problem(http.StatusTooManyRequests, "this address has sent more than %d unknown tokens a second; check TRACECLUSTER_TOKEN", guessRate)
	}
	token, err := k.store.Token(ctx, hash)
	if errors.Is(err, storage.ErrNotFound) {
		guesses.Allow()
		return nil, errUnknownToken
	}
	if err != nil {
		return nil, err
	}
	k.mu.Lock()
	if k.edits == edits {
		k.learn(token)
	}
	k.mu.Unlock()
	// If it is still unknown, there was a revocation meanwhile, which may have been its own.
	return k.identify(ctx, hash, caller)
}

var errUnknownToken = problem(http.StatusUnauthorized,
	"the server does not know this token; check TRACECLUSTER_TOKEN, or enrol again if it was an agent's")
