// Package auth says who is calling the server, and whether they may. Every
// route and page that needs a token asks an [Authenticator], whose refusals are
// problem documents.
package auth

import (
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
)

// Who may call what. Each route's x-roles in openapi.yaml says the same.
var (
	Admins           = []api.Role{api.RoleAdmin}
	Agents           = []api.Role{api.RoleAgent}
	Enrollers        = []api.Role{api.RoleAdmin, api.RoleEnrolment}
	Uploaders        = []api.Role{api.RoleAdmin, api.RoleAgent}
	Joiners          = []api.Role{api.RoleAdmin, api.RoleNode, api.RoleAgent}
	Readers          = []api.Role{api.RoleAdmin, api.RoleReader, api.RoleNode}
	ReadersAndAgents = []api.Role{api.RoleAdmin, api.RoleReader, api.RoleNode, api.RoleAgent}
)

// A Caller is whoever presents one token.
type Caller struct {
	Role api.Role
	// Host is the only one that it may act as, if it is not empty.
	Host  string
	calls *rate.Limiter // nil if there is no limit

	expiresAt time.Time // zero for never
	rotating  atomic.Bool
	// usedAt is in seconds since 1970, and savedAt is the last of it that was stored.
	usedAt  atomic.Int64
	savedAt int64
}

// IsRotating reports whether the caller is an agent that is to take a new token.
func (c *Caller) IsRotating() bool { return c.rotating.Load() }

// MayRead keeps an agent to its own host.
func (c *Caller) MayRead(host string) error {
	if c.Role == api.RoleAgent && host != c.Host {
		return problem.New(http.StatusForbidden, "this token reads only the host %q", c.Host)
	}
	return nil
}

// Admit returns who made the request, if they have one of the roles and are within their rate.
func (a *Authenticator) Admit(r *http.Request, roles []api.Role) (*Caller, error) {
	secret, isBearer := bearerToken(r)
	if !isBearer || secret == "" {
		return nil, problem.New(http.StatusUnauthorized,
			"the request has no token; set TRACECLUSTER_TOKEN, or send the header Authorization: Bearer TOKEN")
	}
	return a.admit(r, fleet.HashToken(secret), roles)
}

func bearerToken(r *http.Request) (secret string, isBearer bool) {
	scheme, secret, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	return strings.TrimSpace(secret), strings.EqualFold(scheme, "Bearer")
}

// admit is the one check of a token, whether it came in a header, a cookie or a form.
func (a *Authenticator) admit(r *http.Request, hash fleet.TokenHash, roles []api.Role) (*Caller, error) {
	c, err := a.identify(r, hash)
	if err != nil {
		return nil, err
	}
	now := a.config.Now()
	if !c.expiresAt.IsZero() && !now.Before(c.expiresAt) {
		return nil, problem.New(http.StatusUnauthorized,
			"this token expired at %s; tracecluster token create makes another", c.expiresAt.Format(time.RFC3339))
	}
	switch c.noteUse(now); {
	case c.calls != nil && !c.calls.Allow():
		return nil, problem.New(http.StatusTooManyRequests, "this token is over its limit of %v calls a second", c.calls.Limit())
	case !slices.Contains(roles, c.Role):
		return nil, problem.New(http.StatusForbidden, "this route needs a token with one of the roles %v, and this one's is %s", roles, c.Role)
	}
	return c, nil
}
