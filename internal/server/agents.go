package server

import (
	"context"
	"encoding/json"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/addrscope"
	"github.com/tracecluster/tracecluster/internal/storage"
	"github.com/tracecluster/tracecluster/measure"
)

const (
	defaultWaitSeconds = 25
	maxAssignment      = 100
	maxAgentRequest    = 64 << 10 // bytes
)

func (s *Server) enrol(r *http.Request) (api.Credentials, error) {
	enrolment, err := decodeBody[api.Enrolment](r)
	if err != nil {
		return api.Credentials{}, err
	}
	if err := measure.ValidateHostID(enrolment.Host); err != nil {
		return api.Credentials{}, problem(http.StatusBadRequest, "host: %v", err)
	}
	at, err := locate(r, api.Presence{Addr: enrolment.Addr, Network: enrolment.Network})
	if err != nil {
		return api.Credentials{}, err
	}
	token := NewToken()
	if err := s.Store.Enrol(r.Context(), enrolment.Host, at, token, s.Now()); err != nil {
		return api.Credentials{}, err
	}
	s.writes.Add(1)
	s.Log.Info("an agent enrolled", "host", enrolment.Host, "addr", at.Addr)
	return api.Credentials{Token: token}, nil
}

func (s *Server) poll(r *http.Request, host string, params api.PollProbesParams) (api.Assignment, error) {
	wait := valueOr(params.Wait, defaultWaitSeconds)
	if wait < 0 || wait > api.MaxWaitSeconds {
		return api.Assignment{}, problem(http.StatusBadRequest, "wait: %d is not between 0 and %d seconds", wait, api.MaxWaitSeconds)
	}
	presence, err := decodeBody[api.Presence](r)
	if err != nil {
		return api.Assignment{}, err
	}
	at, err := locate(r, presence)
	if err != nil {
		return api.Assignment{}, err
	}
	news, err := s.Store.CheckIn(r.Context(), host, at, s.Now())
	if err != nil {
		return api.Assignment{}, err
	}
	if news {
		s.writes.Add(1)
	}
	probes, err := s.awaitProbes(r.Context(), host, time.Duration(wait)*time.Second)
	return api.Assignment{Probes: probes}, err
}

func (s *Server) awaitProbes(ctx context.Context, host string, wait time.Duration) ([]measure.Probe, error) {
	timeout := time.After(wait)
	for {
		// Listening comes first, or probes stored just after the query would be missed.
		rung := s.bells.listen(host)
		probes, err := s.Store.Outstanding(ctx, host, maxAssignment, s.Now())
		if err != nil || len(probes) > 0 {
			return probes, err
		}
		select {
		case <-rung:
			continue
		case <-timeout:
		case <-s.stopping:
		case <-ctx.Done():
		}
		return []measure.Probe{}, nil
	}
}

func decodeBody[T any](r *http.Request) (value T, err error) {
	body, err := readBody(r, maxAgentRequest)
	if err != nil {
		return value, err
	}
	if err := json.Unmarshal(body, &value); err != nil {
		return value, problem(http.StatusBadRequest, "the body is not what /openapi.yaml describes: %.200v", err)
	}
	return value, nil
}

// locate joins what an agent says of itself to the address that it calls from.
func locate(r *http.Request, said api.Presence) (storage.Location, error) {
	at := storage.Location{Addr: measure.Canonical(said.Addr), Network: said.Network}
	switch {
	case !at.Addr.IsValid():
		return at, problem(http.StatusBadRequest, "addr is missing; give the address at which other hosts can probe this one")
	case !at.Addr.IsGlobalUnicast() && !at.Addr.IsLoopback() && !at.Addr.IsLinkLocalUnicast():
		return at, problem(http.StatusBadRequest, "addr: %v is not the address of one host", at.Addr)
	}
	// A network's name keeps the same rules here as in a measurement.
	if err := (measure.Trace{Origin: measure.Origin{Source: "agent", Network: at.Network}}).Validate(); err != nil {
		return at, problem(http.StatusBadRequest, "%v", err)
	}
	if peer, err := netip.ParseAddrPort(r.RemoteAddr); err == nil && addrscope.IsPublic(peer.Addr()) {
		at.PublicAddr = measure.Canonical(peer.Addr())
	}
	return at, nil
}

// bells wake the polls that are waiting, host by host.
type bells struct {
	mu     sync.Mutex
	byHost map[string]chan struct{}
}

// listen returns a channel that is closed at the host's next ring.
func (b *bells) listen(host string) <-chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.byHost == nil {
		b.byHost = make(map[string]chan struct{})
	}
	if b.byHost[host] == nil {
		b.byHost[host] = make(chan struct{})
	}
	return b.byHost[host]
}

func (b *bells) ring(hosts []string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, host := range hosts {
		if bell, ok := b.byHost[host]; ok {
			close(bell)
			delete(b.byHost, host)
		}
	}
}
