package live

import (
	"cmp"
	"context"
	"crypto/ed25519"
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
	"github.com/tracecluster/tracecluster/overlay/internal/service/store"
)

const (
	// callTimeout bounds one call to the server.
	callTimeout = 10 * time.Second
	// returnTimeout is how long a node that can start without the server waits for it.
	returnTimeout = 2 * time.Second
)

// ErrRefused means that the server does not admit the host.
var ErrRefused = errors.New("the server does not admit the host")

// A State is what a node needs in order to start again without its server. Its JSON
// form is stored.
type State struct {
	Overlay string `json:"overlay"`
	Host    string `json:"host"`

	Key         ed25519.PrivateKey `json:"key"`
	Certificate []byte             `json:"certificate"`
	Authority   []byte             `json:"authority"`
	// Cutoff is the start of the oldest certificate that a peer may have.
	Cutoff time.Time `json:"cutoff"`

	Addr netip.AddrPort `json:"addr"`
	// Port is the one that the node listened on.
	Port     int            `json:"port"`
	ID       overlay.ID     `json:"id"`
	Tiers    []overlay.Tier `json:"tiers"`
	Leaf     string         `json:"leaf"`
	Contacts []overlay.Peer `json:"contacts"`
}

// An Applicant is a host that wants a server to admit it to an overlay.
type Applicant struct {
	Server   *api.ClientWithResponses
	Client   *client.Client
	Design   overlay.Design
	Timing   overlay.Timing
	Store    *store.Store
	Services []member.Service
	Listener net.Listener
	Log      *slog.Logger
	// State has at least the overlay, the host and the address. The rest is from an
	// earlier run, if there was one.
	State State
	// Save is given each new state, and must not block.
	Save func(State)
	// OnAdmission is told when the server withdraws the admission, or restores it.
	OnAdmission func(admitted bool)
}

// A Session is a host that a server has admitted.
type Session struct {
	*Host
	applicant Applicant
	identity  *transport.Identity
	renewals  renewals

	mu    sync.Mutex
	state State
}

// Join starts a member once the server admits it. It waits for a server that
// is away, unless an earlier admission still holds, but not for one that refuses.
func (a Applicant) Join(ctx context.Context) (*Session, error) {
	identity, err := transport.NewIdentity(a.Design.Name, a.State.Key)
	if err != nil {
		return nil, err
	}
	s := &Session{applicant: a, identity: identity, state: a.State}
	s.state.Key = identity.Key()
	identity.SetCutoff(a.State.Cutoff)
	if a.State.Certificate != nil {
		if err := identity.Admit(a.State.Certificate, a.State.Authority); err != nil {
			return nil, err
		}
	}
	if err := s.awaitAdmission(ctx); err != nil {
		return nil, err
	}
	state := s.state
	a.Store.Vicinity().Leaf = state.Leaf
	s.Host = Start(
		transport.Config{Listener: a.Listener, Addr: state.Addr.String(), Identity: identity, Log: a.Log},
		overlay.Config{
			Design: a.Design, Addr: state.Addr.String(), Timing: a.Timing, Seed: rand.Uint64(),
			ID: state.ID, Tiers: state.Tiers, Contacts: state.Contacts,
		},
		a.Store, append(a.Services, recorder{s})...)
	return s, nil
}

func (s *Session) awaitAdmission(ctx context.Context) error {
	_, end := s.identity.Validity()
	holds, limit := time.Now().Before(end), callTimeout
	if holds {
		limit = returnTimeout
	}
	for pause := 100 * time.Millisecond; ; pause = min(2*pause, 5*time.Second) {
		err := s.place(ctx)
		if err == nil {
			_, err = s.apply(ctx, limit)
		}
		switch {
		case err == nil:
			return nil
		case ctx.Err() != nil:
			return ctx.Err()
		case refused(err):
			s.withdraw()
			return fmt.Errorf("%w %q: %w", ErrRefused, s.state.Host, err)
		case holds:
			s.applicant.Log.Warn("starting without the server", "error", err, "admitted_until", end)
			return nil
		}
		s.applicant.Log.Warn("waiting for the server", "error", err)
		select {
		case <-ctx.Done():
		case <-time.After(pause):
		}
	}
}

// update changes the state, and has it saved.
func (s *Session) update(change func(*State)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(&s.state)
	s.applicant.Save(s.state)
}

// recorder is a [member.Service] that puts each life's ID and tiers into the state.
type recorder struct{ *Session }

func (r recorder) Attach(n *overlay.Node) {
	r.update(func(state *State) { state.ID, state.Tiers = n.Self().ID, n.Tiers() })
}

// refused reports whether the server itself has said no, and not a proxy that has lost it.
func refused(err error) bool {
	problem, ok := errors.AsType[*api.Problem](err)
	return ok && problem.IsRefusal()
}

// place finds the clusters of a new node. One that has none yet starts in the root.
// One that returns starts where it was, and moves when it hears of a change.
func (s *Session) place(ctx context.Context) error {
	if s.state.ID != 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	placement, err := s.applicant.Client.Placement(ctx, s.state.Host)
	s.state.Tiers, s.state.Leaf = tiersOf(placement.Value), placement.Value.Cluster
	if problem, ok := errors.AsType[*api.Problem](err); ok && problem.Status == http.StatusNotFound {
		return nil
	}
	return err
}

func tiersOf(placement client.Placement) []overlay.Tier {
	tiers := []overlay.Tier{{Cluster: overlay.Root}}
	for _, tier := range placement.Tiers[min(1, len(placement.Tiers)):] {
		tiers = append(tiers, overlay.Tier{Cluster: overlay.Cluster(overlay.Hash(tier.ID)), Index: tier.Index})
	}
	return tiers
}

// apply takes a certificate, and returns the contacts that came with it.
func (s *Session) apply(ctx context.Context, limit time.Duration) (contacts []overlay.Peer, err error) {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	a := s.applicant
	resp, err := a.Server.JoinOverlayWithResponse(ctx, a.Design.Name, api.Application{Host: a.State.Host, Addr: a.State.Addr, PublicKey: s.identity.PublicKey()})
	if err == nil {
		err = s.identity.Admit(resp.JSON200.Certificate, resp.JSON200.Authority)
	}
	if err != nil {
		s.renewals = renewals{}
		return nil, err
	}
	for _, contact := range resp.JSON200.Contacts {
		if contact.Addr != a.State.Addr {
			contacts = append(contacts, overlay.Peer{Addr: contact.Addr.String()})
		}
	}
	start, _ := s.identity.Validity()
	s.update(func(state *State) {
		state.Certificate, state.Authority = resp.JSON200.Certificate, resp.JSON200.Authority
		state.Cutoff = cmp.Or(s.renewals.add(start), state.Cutoff)
		s.identity.SetCutoff(state.Cutoff)
		if len(contacts) > 0 {
			state.Contacts = contacts
		}
	})
	return contacts, nil
}

func (s *Session) withdraw() {
	s.identity.Withdraw()
	s.update(func(state *State) { state.Certificate = nil })
}

// Admitted reports whether the server's last word was that the node may take part.
func (s *Session) Admitted() bool {
	start, _ := s.identity.Validity()
	return !start.IsZero()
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
		if s.Renew(ctx); !s.Admitted() {
			pause = time.Second // so as to be back soon
		}
	}
}

// Renew applies again, and then cuts off the peers that the server has stopped
// admitting, or all of them if it refuses this node. Calls must not overlap.
func (s *Session) Renew(ctx context.Context) {
	log, was := s.applicant.Log, s.Admitted()
	contacts, err := s.apply(ctx, callTimeout)
	switch {
	case len(contacts) > 0:
		s.Do(func(m *member.Member) { m.Meet(contacts) })
	case err == nil || !was || ctx.Err() != nil:
	case refused(err):
		log.Error("the node is out of the overlay until the server admits it again", "error", err)
		s.withdraw()
	default:
		log.Warn("the admission was not renewed", "error", err)
	}
	s.transport.Expel()
	if is := s.Admitted(); is != was {
		s.applicant.OnAdmission(is)
	}
}

// watch leaves a host where it was if it drops out of the clustering.
func (s *Session) watch(ctx context.Context) {
	a := s.applicant
	for placement, err := range a.Client.Watch(ctx, a.State.Host) {
		if err != nil {
			a.Log.Warn("no news of the host's cluster", "error", err)
			continue
		}
		a.Log.Info("placed", "cluster", placement.Value.Cluster, "tiers", len(placement.Value.Tiers), "version", placement.Version)
		s.Do(func(m *member.Member) {
			m.Move(tiersOf(placement.Value))
			a.Store.Vicinity().Leaf = placement.Value.Cluster
			s.update(func(state *State) { state.Tiers, state.Leaf = m.Node().Tiers(), placement.Value.Cluster })
		})
	}
}
