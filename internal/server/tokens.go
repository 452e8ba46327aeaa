package server

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/internal/storage"
)

// NewToken returns a token that cannot be guessed.
func NewToken() string { return "tc_" + rand.Text() }

// SettleAdminToken sees to it that exactly one administrator's token works.
// A configured token ends any that the server made earlier. Without one, the
// first start makes a token and returns it, which is the only time it is seen.
func (s *Server) SettleAdminToken(ctx context.Context) (made string, err error) {
	if s.Token != "" {
		return "", s.Store.RevokeOtherAdminTokens(ctx, s.Token)
	}
	token := NewToken()
	added, err := s.Store.AddFirstAdminToken(ctx, token, s.Now())
	if err != nil || !added {
		return "", err
	}
	return token, nil
}

// admit returns who made the request, if they have one of the roles.
func (s *Server) admit(r *http.Request, roles []storage.Role) (storage.Bearer, error) {
	bearer, err := s.identify(r)
	if err != nil {
		return storage.Bearer{}, err
	}
	if !slices.Contains(roles, bearer.Role) {
		return storage.Bearer{}, problem(http.StatusForbidden, "this route needs an %s token, not an %s token", roles[0], bearer.Role)
	}
	return bearer, nil
}

func (s *Server) identify(r *http.Request) (storage.Bearer, error) {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	token = strings.TrimSpace(token)
	if !strings.EqualFold(scheme, "Bearer") || token == "" {
		return storage.Bearer{}, problem(http.StatusUnauthorized,
			"the request has no token; set TRACECLUSTER_TOKEN, or send the header Authorization: Bearer TOKEN")
	}
	if subtle.ConstantTimeCompare([]byte(token), []byte(s.Token)) == 1 {
		return storage.Bearer{Role: storage.RoleAdmin}, nil
	}
	bearer, err := s.Store.Bearer(r.Context(), token)
	if errors.Is(err, storage.ErrNotFound) {
		return storage.Bearer{}, problem(http.StatusUnauthorized,
			"the server does not know this token; check TRACECLUSTER_TOKEN, or enrol again if it was an agent's")
	}
	return bearer, err
}
