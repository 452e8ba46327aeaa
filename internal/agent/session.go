package agent

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/measure"
)

const (
	// pollWait is shorter than the idle time that proxies commonly allow.
	pollWait = 25 * time.Second
	// callTimeout bounds a call, beyond any wait that it asks for.
	callTimeout = 30 * time.Second
)

// A session makes calls to the server as one host, and enrols when it must.
type session struct {
	config   Config // with Host filled in
	state    *state
	enroller *api.ClientWithResponses
	instance string // tells this process from its clones

	enrolling sync.Mutex
	client    *api.ClientWithResponses // with the agent's own token; nil until it has one
	// former is an identity under another host id or from another URL, until it is known to be of no use.
	former     identity
	labelsSent atomic.Bool

	// cloneRefusal is set while the server takes this process for a clone.
	cloneRefusal atomic.Pointer[api.Problem]

	locating sync.Mutex
	addr     netip.Addr
}

func newSession(config Config, state *state) (*session, error) {
	known, err := state.identity()
	if err != nil {
		return nil, err
	}
	config.Server = strings.TrimRight(config.Server, "/")
	origin, err := Identify(measure.Origin{Source: cmp.Or(config.Host, known.Host), Network: config.Network})
	if err != nil {
		return nil, err
	}
	config.Host, config.HTTPClient = origin.Source, cmp.Or(config.HTTPClient, http.DefaultClient)
	s := &session{config: config, state: state, instance: rand.Text(), addr: measure.Canonical(config.Addr)}
	if s.enroller, err = api.New(config.Server, config.Token, config.HTTPClient); err != nil {
		return nil, err
	}
	if known.Host == config.Host && known.Server == config.Server {
		s.client, err = api.New(config.Server, known.Token, config.HTTPClient)
	} else {
		s.former = known
	}
	return s, err
}

// Identify validates origin, whose source is the host name unless it is given.
func Identify(origin measure.Origin) (_ measure.Origin, err error) {
	if origin.Source == "" {
		if origin.Source, err = os.Hostname(); err != nil {
			return origin, fmt.Errorf("finding the host name: %w; give --host", err)
		}
	}
	if err := measure.ValidateHostID(origin.Source); err != nil {
		return origin, fmt.Errorf("%w; check --host", err)
	}
	if err := measure.ValidateName(origin.Network); err != nil {
		return origin, fmt.Errorf("%w; check --network", err)
	}
	return origin, nil
}

// poll returns no probes if the host moves meanwhile, so that the next one says so.
func (s *session) poll(ctx context.Context) (assigned api.Assignment, err error) {
	at, err := s.locate(ctx)
	if err != nil {
		return assigned, err
	}
	presence := api.Presence{
		Addr: at.addr, Network: s.config.Network, Instance: s.instance,
		PathsHidden: s.config.PathsHidden != nil && s.config.PathsHidden(),
	}
	if len(at.firstHops) > 0 {
		presence.FirstHops = &at.firstHops
	}
	ctx, stop := s.untilMoved(ctx, at)
	defer stop()
	err = s.call(ctx, pollWait+callTimeout, func(ctx context.Context, client *api.ClientWithResponses) error {
		answer, err := client.PollProbesWithResponse(ctx, &api.PollProbesParams{Wait: new(int(pollWait.Seconds()))}, presence)
		if err == nil {
			assigned = *answer.JSON200
		}
		return err
	})
	s.noteClone(err)
	if err != nil && errors.Is(context.Cause(ctx), errMoved) {
		s.config.Log.Info(errMoved.Error())
		s.config.HTTPClient.CloseIdleConnections()
		return assigned, nil
	}
	if err == nil && assigned.Token != "" {
		s.enrolling.Lock()
		defer s.enrolling.Unlock()
		if err = s.adopt(assigned.Token); err == nil {
			s.config.Log.Info("took a new token")
		}
	}
	return assigned, err
}

func (s *session) upload(ctx context.Context, batch []record) error {
	var body []byte
	for _, result := range batch {
		body = append(append(body, result...), '\n')
	}
	return s.call(ctx, callTimeout, func(ctx context.Context, client *api.ClientWithResponses) error {
		answer, err := client.UploadMeasurementsWithBodyWithResponse(ctx, "application/x-ndjson", bytes.NewReader(body))
		if err == nil && *answer.JSON200 == (api.Receipt{}) {
			return errors.New("the answer to an upload is no receipt; check --server, and any proxy on the way")
		}
		return err
	})
}

// call makes a request with the agent's own token. If the server no longer
// knows that token, the next call enrols again.
func (s *session) call(ctx context.Context, timeout time.Duration, request func(context.Context, *api.ClientWithResponses) error) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	client, err := s.enrolled(ctx)
	if err != nil {
		return err
	}
	err = request(ctx, client)
	if statusOf(err) != http.StatusUnauthorized {
		return err
	}
	s.enrolling.Lock()
	defer s.enrolling.Unlock()
	if s.client == client {
		s.client = nil
	}
	return fmt.Errorf("the agent's token is void; was %q forgotten, or has another agent enrolled so? %w", s.config.Host, err)
}

// complete makes this host the source, and fills in what origin lacks.
func (s *session) complete(origin measure.Origin) measure.Origin {
	s.locating.Lock()
	defer s.locating.Unlock()
	origin.Source = s.config.Host
	origin.SourceAddr = cmp.Or(origin.SourceAddr, s.addr)
	origin.Network = cmp.Or(origin.Network, s.config.Network)
	if origin.Time.IsZero() {
		origin.Time = time.Now().UTC()
	}
	return origin
}

// statusOf returns the HTTP status behind err, or 0 if there is none.
func statusOf(err error) int {
	if problem, ok := errors.AsType[*api.Problem](err); ok {
		return problem.Status
	}
	return 0
}
