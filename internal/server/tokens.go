package server

import (
	"context"
	"errors"
	"net/http"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/server/auth"
)

// EnsureAdminToken sees to it that an administrator has a token. A configured
// one ends any that the server made at a start. With neither that nor a stored
// one, it makes a token and returns it, which is the only time that it is seen.
func (s *Server) EnsureAdminToken(ctx context.Context) (made string, err error) {
	if s.Token != "" {
		revoked, err := s.Store.RevokeInitialToken(ctx, s.Token)
		s.auth.Forget(revoked)
		return "", err
	}
	token := auth.NewToken()
	added, err := s.Store.AddInitialToken(ctx, token, s.Now())
	if err != nil || !added {
		return "", err
	}
	return token, nil
}

func (s *Server) createToken(r *http.Request) (api.NewToken, error) {
	wanted, err := decodeBody[api.TokenRequest](r)
	switch {
	case err != nil:
	case !wanted.Role.Valid() || wanted.Role == api.RoleAgent:
		err = problem.BadRequest("role: %.40q is not admin, enrolment, reader or node; an agent gets its token by enrolling", wanted.Role)
	case wanted.Name == "":
		err = problem.BadRequest("name is missing; say what the token is for")
	case wanted.Host != "" && wanted.Role != api.RoleNode:
		err = problem.BadRequest("host: only a node's token can be bound to a host")
	default:
		err = errors.Join(optionalText("name", wanted.Name), optionalText("host", wanted.Host))
	}
	if err != nil {
		return api.NewToken{}, err
	}
	secret := auth.NewToken()
	token, err := s.Store.AddToken(r.Context(), wanted, secret, s.Now())
	if err != nil {
		return api.NewToken{}, err
	}
	s.Log.Info("a token was made", "id", token.ID, "role", token.Role, "name", token.Name)
	return api.NewToken{Token: token, Secret: secret}, nil
}

func (s *Server) listTokens(ctx context.Context, params api.ListTokensParams) (api.TokenList, error) {
	if params.Role != nil && !params.Role.Valid() {
		return api.TokenList{}, problem.BadRequest("role: %.40q is not admin, enrolment, reader, node or agent", *params.Role)
	}
	tokens, err := s.Store.Tokens(ctx)
	list := api.TokenList{Tokens: []api.Token{}}
	for _, token := range tokens {
		if params.Role == nil && token.Role != api.RoleAgent || params.Role != nil && token.Role == *params.Role {
			list.Tokens = append(list.Tokens, token.Token)
		}
	}
	return list, err
}

func (s *Server) revokeToken(ctx context.Context, id int64) error {
	revoked, err := s.Store.RevokeToken(ctx, id)
	if err != nil {
		return err
	}
	if len(revoked) == 0 {
		return problem.NotFound("there is no token %d; /v1/tokens lists them", id)
	}
	s.auth.Forget(revoked)
	s.Log.Info("a token was revoked", "id", id)
	return nil
}
