package server

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/api/agenttoken"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/server/auth"
)

const (
	longestTokenLife = 100 * 365 * 24 * time.Hour
	// saveUsesEvery is how far a token's last use may lag, for one write in that time.
	saveUsesEvery = time.Minute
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
	case wanted.LifetimeSeconds < 0 || wanted.LifetimeSeconds > int64(longestTokenLife.Seconds()):
		err = problem.BadRequest("lifetime_s: %d is not between 0 and a hundred years", wanted.LifetimeSeconds)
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
	if err := s.auth.SaveUses(ctx); err != nil {
		return api.TokenList{}, err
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

// saveTokenUses works until ctx ends, and saves once more then.
func (s *Server) saveTokenUses(ctx context.Context) {
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-time.After(saveUsesEvery):
		}
		saving, cancel := context.WithTimeout(context.WithoutCancel(ctx), databaseTimeout)
		if err := s.auth.SaveUses(saving); err != nil {
			s.Log.Debug("the tokens' last uses are not saved yet", "cause", err)
		}
		cancel()
	}
}

func (s *Server) rotateTokens(r *http.Request) (rotation agenttoken.Rotation, err error) {
	wanted, err := decodeBody[agenttoken.RotationRequest](r)
	if err := cmp.Or(err, optionalText("host", wanted.Host)); err != nil {
		return rotation, err
	}
	if wanted.All == (wanted.Host != "") {
		return rotation, problem.BadRequest("give either host or all")
	}
	if rotation.Agents, err = s.Store.BeginRotation(r.Context(), wanted.Host); err != nil {
		return rotation, err
	}
	if rotation.Agents == 0 && !wanted.All {
		return rotation, problem.NotFound("no agent has a token as the host %q; /v1/tokens?role=agent lists them", wanted.Host)
	}
	if err := s.auth.Reload(r.Context()); err != nil {
		return rotation, err
	}
	s.polls.dismiss(wanted.Host) // a whole fleet takes its turns as its polls end
	s.Log.Info("agents' tokens are being rotated", "agents", rotation.Agents)
	return rotation, nil
}

// nextToken returns the token that an agent is to use from now on, or "" if it keeps its own.
func (s *Server) nextToken(ctx context.Context, caller *auth.Caller, at fleet.Presence) (string, error) {
	if !caller.IsRotating() || at.Instance == "" { // an agent that old would not take it
		return "", nil
	}
	token := auth.NewToken()
	if offered, err := s.Store.OfferToken(ctx, caller.Host, token); err != nil || !offered {
		return "", err
	}
	return token, nil
}

func (s *Server) proveIssuer(r *http.Request) (agenttoken.Proof, error) {
	challenge, err := decodeBody[agenttoken.Challenge](r)
	if err := cmp.Or(err, optionalText("host", challenge.Host)); err != nil {
		return agenttoken.Proof{}, err
	}
	return s.auth.Prove(r, challenge)
}
