package agent

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/api/agenttoken"
)

// enrolled returns a client with the agent's own token, which it gets if it must.
func (s *session) enrolled(ctx context.Context) (*api.ClientWithResponses, error) {
	s.enrolling.Lock()
	defer s.enrolling.Unlock()
	if s.client != nil {
		return s.client, nil
	}
	if err := s.checkIssuer(ctx); err != nil {
		return nil, err
	}
	var err error
	if s.former.Host == s.config.Host {
		s.config.Log.Info("the server has a new URL", "former", s.former.Server)
		err = s.adopt(s.former.Token)
	} else {
		err = s.enrol(ctx)
	}
	return s.client, err
}

// checkIssuer drops a former identity from another URL, unless the server shows that
// it issued that. A token goes to no other server.
func (s *session) checkIssuer(ctx context.Context) error {
	if s.former.Token == "" || s.former.Server == s.config.Server {
		return nil
	}
	challenge := agenttoken.Challenge{Host: s.former.Host, Nonce: rand.Text()}
	var wanted []byte
	challenge.Proof, wanted = agenttoken.Proofs(sha256.Sum256([]byte(s.former.Token)), challenge.Nonce)
	answer, err := agenttoken.New(s.enroller).ProveIssuerWithResponse(ctx, challenge)
	if problem, ok := errors.AsType[*api.Problem](err); err != nil && (!ok || !problem.IsRefusal()) {
		return fmt.Errorf("asking whether this is the server that was at %s: %w", s.former.Server, err)
	}
	if err != nil || !hmac.Equal(answer.JSON200.Proof, wanted) {
		s.former = identity{}
	}
	return nil
}

func (s *session) enrol(ctx context.Context) error {
	if s.config.Token == "" {
		return fatalf("%q is not enrolled with this server; set TRACECLUSTER_TOKEN to an enrolment token", s.config.Host)
	}
	at, err := s.locate(ctx)
	if err != nil {
		return err
	}
	enrolment := api.Enrolment{Host: s.config.Host, Addr: at.addr, Network: s.config.Network, FormerToken: s.former.Token}
	answer, err := s.enroller.EnrolAgentWithResponse(ctx, enrolment)
	switch status := statusOf(err); {
	case status == http.StatusUnauthorized || status == http.StatusForbidden:
		return fatalf("enrolling: %v; check TRACECLUSTER_TOKEN", err)
	case isRefusal(err):
		return fatalf("enrolling: %v", err)
	case err != nil:
		return fmt.Errorf("enrolling: %w", err)
	case answer.JSON200.Token == "":
		return errors.New("enrolling: the answer has no token; check --server, and any proxy on the way")
	}
	if err := s.adopt(answer.JSON200.Token); err != nil {
		return err
	}
	s.labelsSent.Store(false) // the server may have forgotten the host
	s.config.Log.Info("enrolled", "host", s.config.Host, "addr", at.addr)
	return nil
}

// adopt saves a token before it is used, since its first use may end the last one.
// It needs the enrolling lock.
func (s *session) adopt(token string) (err error) {
	if err := s.state.saveIdentity(identity{Host: s.config.Host, Server: s.config.Server, Token: token}); err != nil {
		return fatalError{err}
	}
	s.former = identity{}
	s.client, err = api.New(s.config.Server, token, s.config.HTTPClient)
	return err
}
