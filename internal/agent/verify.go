package agent

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"path/filepath"
	"syscall"

	"github.com/tracecluster/tracecluster/api"
)

// VerifyServer checks that the server is ready.
func VerifyServer(ctx context.Context, config Config) error {
	client, err := api.New(config.Server, "", config.HTTPClient)
	if err != nil {
		return err
	}
	_, err = client.GetReadinessWithResponse(ctx)
	return err
}

// VerifyToken checks that an agent could work with the server, by its own token
// or by enrolling, and says which. It changes nothing, here or there, so it
// can run beside the agent.
func VerifyToken(ctx context.Context, config Config) (finding string, err error) {
	s, err := newSession(config, &state{dir: config.StateDir})
	if err != nil {
		return "", err
	}
	if err := s.checkIssuer(ctx); err != nil {
		return "", err
	}
	if s.former.Host == s.config.Host {
		return fmt.Sprintf("enrolled as %q, when the server was at %s", s.config.Host, s.former.Server), nil
	}
	if s.client != nil {
		// An agent may read its own cluster, and need not have one yet.
		switch _, err := s.client.GetHostClusterWithResponse(ctx, s.config.Host); {
		case err == nil || statusOf(err) == http.StatusNotFound:
			return fmt.Sprintf("enrolled as %q", s.config.Host), nil
		case statusOf(err) != http.StatusUnauthorized:
			return "", err
		}
	}
	if config.Token == "" {
		return "", errors.New("not enrolled with this server, and no token to enrol with")
	}
	// The server looks at the token first, and then refuses an enrolment that names no host.
	if _, err := s.enroller.EnrolAgentWithResponse(ctx, api.Enrolment{}); err != nil && statusOf(err) != http.StatusBadRequest {
		return "", err
	}
	return fmt.Sprintf("good for enrolling as %q", s.config.Host), nil
}

// VerifyState checks that an agent could keep its state in the folder, or
// could make the folder.
func VerifyState(dir string) error {
	const writable = 0x2 | 0x1 // W_OK and X_OK
	for {
		err := syscall.Access(dir, writable)
		if parent := filepath.Dir(dir); errors.Is(err, fs.ErrNotExist) && parent != dir {
			dir = parent
			continue
		}
		if err != nil {
			return fmt.Errorf("cannot write in %s: %w", dir, err)
		}
		return nil
	}
}
