package live

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/client"
	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/member"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/transport"
)

const (
	// renewal is the time between applications to the server, each of which
	// brings a new certificate and fresh contacts.
	renewal = time.Minute
	// callTimeout bounds one call to the server.
	callTimeout = 10 * time.Second
)

// An Applicant is a host that wants a server to admit it to an overlay.
type Applicant struct {
	Server   *api.ClientWithResponses
	Client   *client.Client
	Host     string
	Design   overlay.Design
	Timing   overlay.Timing
	Services []member.Service
	Listener net.Listener
	// Addr is where other nodes reach the listener.
	Addr netip.AddrPort
	Log  *slog.Logger
}

// A Session is a host that a server has admitted.
type Session struct {
	*Host
	applicant Applicant
	identity  *transport.Identity
}

// Join starts a member once the server admits it. It waits for a server that
// is away, but not for one that refuses.
func (a Applicant) Join(ctx context.Context) (*Session, error) {
	identity, err := transport.NewIdentity(a.Design.Name)
	if err != nil {
		return nil, err
	}
	s := &Session{applicant: a, identity: identity}
	config := overlay.Config{Design: a.Design, Addr: a.Addr.String(), Timing: a.Timing, Seed: rand.Uint64()}
	for pause := 100 * time.Millisecond; ; pause = min(2*pause, 5*time.Second) {
		if config.Tiers, err = s.tiers(ctx); err == nil {
			config.Contacts, err = s.apply(ctx)
		}
		if err == nil {
			break
		}
		if refused(err) {
			return nil, fmt.Errorf("the server does not admit the host %q: %w", a.Host, err)
		}
		a.Log.Warn("waiting for the server", "error", err)
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(pause):
		}
	}
	s.Host = Start(transport.Config{Listener: a.Listener, Addr: config.Addr, Identity: identity, Log: a.Log}, config, a.Services...)
	return s, nil
}

func refused(err error) bool {
	status := statusOf(err)
	return status/100 == 4 && status != http.StatusTooManyRequests && status != http.StatusRequestTimeout
}

// statusOf returns the status with which the server answered, or zero.
func statusOf(err error) int {
	if problem, ok := errors.AsType[*api.Problem](err); ok {
		return problem.Status
	}
	return 0
}

// tiers returns the host's clusters. One that has none yet starts in the root.
func (s *Session) tiers(ctx context.Context) ([]overlay.Tier, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	placement, err := s.applicant.Client.Placement(ctx, s.applicant.Host)
	if statusOf(err) == http.StatusNotFound {
		err = nil
	}
	return tiersOf(placement.Value), err
}

func tiersOf(placement client.Placement) []overlay.Tier {
	tiers := []overlay.Tier{{Cluster: overlay.Root}}
	for _, tier := range placement.Tiers[min(1, len(placement.Tiers)):] {
		tiers = append(tiers, overlay.Tier{Cluster: overlay.Cluster(overlay.Hash(tier.ID)), Index: tier.Index})
	}
	return tiers
}

// apply takes a certificate, and returns the contacts that came with it.
func (s *Session) apply(ctx context.Context) (contacts []overlay.Peer, err error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	a := s.applicant
	resp, err := a.Server.JoinOverlayWithResponse(ctx, a.Design.Name, api.Application{Host: a.Host, Addr: a.Addr, PublicKey: s.identity.PublicKey()})
	if err != nil {
		return nil, err
	}
	for _, contact := range resp.JSON200.Contacts {
		if contact.Addr != a.Addr {
			contacts = append(contacts, overlay.Peer{Addr: contact.Addr.String()})
		}
	}
	return contacts, s.identity.Admit(resp.JSON200.Certificate, resp.JSON200.Authority)
}

// Follow renews the admission and passes on changes of cluster, until ctx ends.
// While the server is away, the member goes on with what it has.
func (s *Session) Follow(ctx context.Context) {
	var watching sync.WaitGroup
	defer watching.Wait()
	watching.Go(func() { s.watch(ctx) })
	// Nodes that apply at the same moment may not have been told of each other,
	// so the first renewals come soon.
	for pause := time.Second; ; pause = min(4*pause, renewal) {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
		contacts, err := s.apply(ctx)
		if err != nil && ctx.Err() == nil {
			s.applicant.Log.Warn("the admission was not renewed", "error", err)
		}
		if len(contacts) > 0 {
			s.Do(func(m *member.Member) { m.Meet(contacts) })
		}
	}
}

// watch leaves a host where it was if it drops out of the clustering.
func (s *Session) watch(ctx context.Context) {
	for placement, err := range s.applicant.Client.Watch(ctx, s.applicant.Host) {
		if err != nil {
			s.applicant.Log.Warn("no news of the host's cluster", "error", err)
			continue
		}
		s.applicant.Log.Info("placed", "cluster", placement.Value.Cluster, "tiers", len(placement.Value.Tiers), "version", placement.Version)
		s.Do(func(m *member.Member) { m.Move(tiersOf(placement.Value)) })
	}
}
