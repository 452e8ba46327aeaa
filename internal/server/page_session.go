package server

import (
	"encoding/hex"
	"errors"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/server/web"
)

var (
	errNotSignedIn  = errors.New("the caller has not signed in")
	errSessionEnded = problem(http.StatusUnauthorized, "the token that you signed in with is no longer valid")
)

// pagePath matches where a sign-in may lead, which is never another site.
var pagePath = regexp.MustCompile(`^/ui/[a-z/-]+(\?[!-~]*)?$`)

// cookieOf returns the session's cookie, without a value.
//
// Its value is the hash of a token, so every replica knows it, it ends with the
// token, and it cannot call the API. That matters, for a browser sends a cookie
// to every port of a host.
func (s *Server) cookieOf(r *http.Request) *http.Cookie {
	c := &http.Cookie{
		Name: "tracecluster" + (&url.URL{Host: r.Host}).Port(), Path: "/",
		HttpOnly: true, SameSite: http.SameSiteLaxMode, Secure: strings.HasPrefix(s.originOf(r), "https:"),
	}
	if c.Secure {
		c.Name = "__Host-" + c.Name
	}
	return c
}

// admitVisitor is admit for the page, which also takes the cookie. A proxy may
// use the header for a password of its own.
func (s *Server) admitVisitor(r *http.Request) (*bearer, error) {
	if scheme, _, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return s.admit(r, readers)
	}
	cookie, err := r.Cookie(s.cookieOf(r).Name)
	if err != nil {
		return nil, errNotSignedIn
	}
	hash, err := hex.DecodeString(cookie.Value)
	if err != nil || len(hash) != len(fleet.TokenHash{}) {
		return nil, errSessionEnded
	}
	b, err := s.admitHash(r, fleet.TokenHash(hash), readers)
	if errors.Is(err, errUnknownToken) {
		return nil, errSessionEnded
	}
	return b, err
}

// askForToken shows the form, and why the caller was refused.
func (s *Server) askForToken(w http.ResponseWriter, r *http.Request, next string, refusal error) {
	form, status := web.SignIn{Next: next}, http.StatusUnauthorized
	if !errors.Is(refusal, errNotSignedIn) {
		p := s.problemOf(r, refusal)
		form.Refusal, status = p.Detail, p.Status
	}
	if errors.Is(refusal, errSessionEnded) {
		s.dropCookie(w, r)
	}
	if r.URL.Path == "/" {
		status = http.StatusOK // the front door is for anyone
	}
	if status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
	s.notePageFailure(r, form.Serve(w, status))
}

func (s *Server) signInByForm(w http.ResponseWriter, r *http.Request) {
	r.Body = http.MaxBytesReader(w, r.Body, maxRequestBytes)
	s.signIn(w, r, r.PostFormValue("token"), r.PostFormValue("next"))
}

func (s *Server) signInByLink(w http.ResponseWriter, r *http.Request) {
	s.signIn(w, r, r.URL.Query().Get("token"), r.URL.Query().Get("next"))
}

func (s *Server) signIn(w http.ResponseWriter, r *http.Request, secret, next string) {
	if !pagePath.MatchString(next) {
		next = "/"
	}
	hash, err := s.checkOffer(r, strings.TrimSpace(secret))
	if err != nil {
		s.askForToken(w, r, next, err)
		return
	}
	cookie := s.cookieOf(r)
	cookie.Value = hex.EncodeToString(hash[:])
	http.SetCookie(w, cookie)
	w.Header().Set("Cache-Control", "no-store")
	http.Redirect(w, r, next, http.StatusSeeOther)
}

// checkOffer returns the hash of a token that may sign in.
func (s *Server) checkOffer(r *http.Request, secret string) (fleet.TokenHash, error) {
	hash := fleet.HashToken(secret)
	if secret == "" {
		return hash, errNotSignedIn
	}
	b, err := s.admitHash(r, hash, readers)
	switch {
	case errors.Is(err, errUnknownToken):
		err = problem(http.StatusUnauthorized, "the server does not know this token")
	case err == nil && r.Method != http.MethodPost && b.role != api.RoleReader:
		err = problem(http.StatusForbidden, "a link may hold only a reader's token, for links end up in logs and histories; use this form")
	}
	return hash, err
}

func (s *Server) signOut(w http.ResponseWriter, r *http.Request) {
	s.dropCookie(w, r)
	http.Redirect(w, r, "/", http.StatusSeeOther)
}

func (s *Server) dropCookie(w http.ResponseWriter, r *http.Request) {
	cookie := s.cookieOf(r)
	cookie.MaxAge = -1
	http.SetCookie(w, cookie)
}
