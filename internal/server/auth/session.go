package auth

import (
	"cmp"
	"encoding/hex"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
)

// ErrNotSignedIn says that a visitor has offered no token at all.
var ErrNotSignedIn = errors.New("the caller has not signed in")

// cookieOf returns the session's cookie, without a value.
//
// Its value is the hash of a token, so every replica knows it, it ends with the
// token, and it cannot call the API. That matters, for a browser sends a cookie
// to every port of a host.
func (a *Authenticator) cookieOf(r *http.Request) *http.Cookie {
	base, _ := url.Parse(a.BaseURL(r))
	base = cmp.Or(base, new(url.URL)) // a caller may send any Host
	c := &http.Cookie{
		Name: "tracecluster" + base.Port(), Path: cmp.Or(a.config.PublicURL.Prefix, "/"),
		HttpOnly: true, SameSite: http.SameSiteLaxMode, Secure: base.Scheme == "https",
	}
	switch {
	case c.Secure && c.Path == "/":
		c.Name = "__Host-" + c.Name
	case c.Secure:
		c.Name = "__Secure-" + c.Name
	}
	return c
}

// AdmitVisitor is [Authenticator.Admit] for the page, which also takes the cookie,
// and drops one whose token has ended. A proxy may use the header for a password of its own.
func (a *Authenticator) AdmitVisitor(w http.ResponseWriter, r *http.Request) (*Caller, error) {
	if _, isBearer := bearerToken(r); isBearer {
		return a.Admit(r, Readers)
	}
	cookie, err := r.Cookie(a.cookieOf(r).Name)
	if err != nil {
		return nil, ErrNotSignedIn
	}
	if hash, err := hex.DecodeString(cookie.Value); err == nil && len(hash) == len(fleet.TokenHash{}) {
		if c, err := a.admit(r, fleet.TokenHash(hash), Readers); !errors.Is(err, ErrUnknownToken) {
			return c, err
		}
	}
	a.SignOut(w, r)
	return nil, problem.New(http.StatusUnauthorized, "the token that you signed in with is no longer valid")
}

// SignIn begins a session with a token, which is in a link unless r is a POST.
func (a *Authenticator) SignIn(w http.ResponseWriter, r *http.Request, secret string) error {
	if secret = strings.TrimSpace(secret); secret == "" {
		return ErrNotSignedIn
	}
	hash := fleet.HashToken(secret)
	switch c, err := a.admit(r, hash, Readers); {
	case errors.Is(err, ErrUnknownToken):
		return problem.New(http.StatusUnauthorized, "the server does not know this token")
	case err != nil:
		return err
	case r.Method != http.MethodPost && c.Role != api.RoleReader:
		return problem.New(http.StatusForbidden, "a link may hold only a reader's token, for links end up in logs and histories; use this form")
	}
	cookie := a.cookieOf(r)
	cookie.Value = hex.EncodeToString(hash[:])
	http.SetCookie(w, cookie)
	return nil
}

// SignOut has the browser drop its session.
func (a *Authenticator) SignOut(w http.ResponseWriter, r *http.Request) {
	cookie := a.cookieOf(r)
	cookie.MaxAge = -1
	http.SetCookie(w, cookie)
}
