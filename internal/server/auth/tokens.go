package auth

import (
	"context"
	"crypto/rand"
	"errors"
	"hash/maphash"
	"maps"
	"math"
	"net/http"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/storage"
)

const (
	// A caller may use up burstSeconds of its rate at once, as an agent does with
	// its spool after an outage. A longer burst protects the server less.
	burstSeconds = 10
	// guessRate is the most unknown tokens a second from one address. Each costs a query.
	guessRate = 10
)

// ErrUnknownToken refuses a token that was never made, or has been revoked.
var ErrUnknownToken = problem.New(http.StatusUnauthorized,
	"the server does not know this token; check TRACECLUSTER_TOKEN, or enrol again if it was an agent's")

// NewToken returns a token that cannot be guessed.
func NewToken() string { return "tc_" + rand.Text() }

// Config is what an [Authenticator] is made from.
type Config struct {
	Store *fleet.Store
	// Token is an administrator's token, beside the stored ones.
	Token string
	// AgentRate is the most calls a second for an agent's token, and Rate for any
	// other but an administrator's. Zero means no limit.
	AgentRate, Rate float64
	Proxies         Proxies
	PublicURL       PublicURL
	Now             func() time.Time
}

// An Authenticator knows the tokens without asking the database, so that reads
// are quick and go on while that is down. It is safe for concurrent use.
type Authenticator struct {
	config Config

	mu      sync.RWMutex
	callers map[fleet.TokenHash]*Caller
	// edits rises with each revocation, which a look-up under way may have missed.
	edits int

	reloading sync.Mutex // or an older reading could overwrite a newer
	saving    sync.Mutex // guards each caller's savedAt

	// guesses limit unknown tokens by their caller's address. Sharing a few
	// limiters among all addresses bounds the memory.
	guesses [1024]*rate.Limiter
	seed    maphash.Seed
}

// New returns an authenticator that has yet to [Authenticator.Reload].
func New(config Config) *Authenticator {
	a := &Authenticator{config: config, callers: map[fleet.TokenHash]*Caller{}, seed: maphash.MakeSeed()}
	if config.Token != "" {
		a.callers[fleet.HashToken(config.Token)] = &Caller{Role: api.RoleAdmin}
	}
	for i := range a.guesses {
		a.guesses[i] = newLimiter(guessRate)
	}
	return a
}

// Reload reads all the tokens. Those that stay keep what is left of their
// rate, and so do those that identify learns of meanwhile.
func (a *Authenticator) Reload(ctx context.Context) error {
	a.reloading.Lock()
	defer a.reloading.Unlock()
	a.mu.RLock()
	gone := maps.Clone(a.callers)
	a.mu.RUnlock()
	tokens, err := a.config.Store.Tokens(ctx)
	if err != nil {
		return err
	}
	var fresh []fleet.Token
	for _, token := range tokens {
		if c := gone[token.Hash]; c == nil {
			fresh = append(fresh, token)
		} else {
			c.rotating.Store(token.Rotating)
		}
		delete(gone, token.Hash)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, token := range fresh {
		a.learn(token)
	}
	a.drop(slices.Collect(maps.Keys(gone)))
	return nil
}

// learn gives a token a [Caller], unless it has one. It needs the lock.
func (a *Authenticator) learn(token fleet.Token) {
	if a.callers[token.Hash] == nil {
		c := &Caller{Role: token.Role, Host: token.Host, calls: a.config.limiterFor(token.Role), expiresAt: token.ExpiresAt}
		c.rotating.Store(token.Rotating)
		a.callers[token.Hash] = c
	}
}

// drop ends any token but the configured one. It needs the lock.
func (a *Authenticator) drop(hashes []fleet.TokenHash) {
	for _, hash := range hashes {
		if a.config.Token == "" || hash != fleet.HashToken(a.config.Token) {
			delete(a.callers, hash)
		}
	}
	a.edits++
}

func (a *Authenticator) known(hash fleet.TokenHash) (c *Caller, edits int) {
	a.mu.RLock()
	defer a.mu.RUnlock()
	return a.callers[hash], a.edits
}

// Forget ends tokens on this replica at once. The others reload within moments.
func (a *Authenticator) Forget(revoked []fleet.TokenHash) {
	if len(revoked) == 0 {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.drop(revoked)
}

// identify asks the database only about a token that it does not know.
func (a *Authenticator) identify(r *http.Request, hash fleet.TokenHash) (*Caller, error) {
	c, edits := a.known(hash)
	if c != nil {
		return c, nil
	}
	guesses, err := a.guessesOf(r)
	if err != nil {
		return nil, err
	}
	token, err := a.lookUp(r.Context(), hash)
	if errors.Is(err, storage.ErrNotFound) {
		guesses.Allow()
		return nil, ErrUnknownToken
	}
	if err != nil {
		return nil, err
	}
	a.mu.Lock()
	if a.edits == edits {
		a.learn(token)
	}
	a.mu.Unlock()
	// If it is still unknown, there was a revocation meanwhile, which may have been its own.
	return a.identify(r, hash)
}

// lookUp also finds a token that an agent has been offered, whose first use ends the old one.
func (a *Authenticator) lookUp(ctx context.Context, hash fleet.TokenHash) (fleet.Token, error) {
	token, err := a.config.Store.Token(ctx, hash)
	if !errors.Is(err, storage.ErrNotFound) {
		return token, err
	}
	replaced, err := a.config.Store.AcceptToken(ctx, hash, a.config.Now())
	if err != nil {
		return token, err
	}
	a.Forget(replaced)
	return a.config.Store.Token(ctx, hash)
}

// guessesOf returns the limiter of a caller's unknown tokens, unless that is used up.
func (a *Authenticator) guessesOf(r *http.Request) (*rate.Limiter, error) {
	guesses := a.guesses[maphash.Comparable(a.seed, a.config.Proxies.CallerAddr(r))%uint64(len(a.guesses))]
	if guesses.Tokens() < 1 {
		return nil, problem.New(http.StatusTooManyRequests, "this address has sent more than %d unknown tokens a second; check TRACECLUSTER_TOKEN", guessRate)
	}
	return guesses, nil
}

// limiterFor returns nil where there is no limit.
func (c Config) limiterFor(role api.Role) *rate.Limiter {
	perSecond := c.Rate
	if role == api.RoleAgent {
		perSecond = c.AgentRate
	}
	if role == api.RoleAdmin || perSecond == 0 {
		return nil
	}
	return newLimiter(perSecond)
}

func newLimiter(perSecond float64) *rate.Limiter {
	return rate.NewLimiter(rate.Limit(perSecond), int(min(math.Ceil(perSecond*burstSeconds), math.MaxInt32)))
}
