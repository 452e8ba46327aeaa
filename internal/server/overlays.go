package server

import (
	"context"
	"crypto/ed25519"
	"errors"
	"net/http"
	"regexp"
	"slices"
	"sync"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/server/auth"
	"github.com/tracecluster/tracecluster/internal/server/authority"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/storage"
)

// maxContacts bounds an admission's contacts, and randomPerTier those that are
// drawn from one tier before the next has had its turn.
const maxContacts, randomPerTier = 16, 2

var overlayName = regexp.MustCompile(`^[A-Za-z0-9._-]{1,64}$`)

func (s *Server) join(r *http.Request, caller *auth.Caller, overlay string) (api.Admission, error) {
	ctx, now := r.Context(), s.Now()
	node, err := decodeBody[api.Application](r)
	if err == nil {
		err = checkApplication(node, caller, overlay)
	}
	if err != nil {
		return api.Admission{}, err
	}
	signer, err := s.authority.get(func() (*authority.Authority, error) { return s.loadAuthority(ctx) })
	if err != nil {
		return api.Admission{}, err
	}
	err = s.Store.Join(ctx, overlay, fleet.Member{Host: node.Host, Addr: node.Addr}, now)
	if errors.Is(err, storage.ErrNotFound) {
		return api.Admission{}, unknownHost(node.Host)
	}
	if err != nil {
		return api.Admission{}, err
	}
	members, err := s.members.of(overlay, func() ([]fleet.Member, error) { return s.Store.Members(ctx, overlay, now) })
	if err != nil {
		return api.Admission{}, err
	}
	certificate, err := signer.Sign(node.PublicKey, node.Host, overlay, now)
	return api.Admission{
		Certificate: certificate, Authority: signer.Certificate(),
		Contacts: s.view.Load().contactsFor(node.Host, members), Founder: len(members) > 0 && members[0].Host == node.Host,
	}, err
}

func checkApplication(node api.Application, caller *auth.Caller, overlay string) error {
	switch addr := node.Addr.Addr(); {
	case !overlayName.MatchString(overlay):
		return problem.BadRequest("the overlay's name %.80q is not 1 to 64 letters, digits, dots, hyphens and underscores", overlay)
	case caller.Host != "" && node.Host != caller.Host:
		return problem.New(http.StatusForbidden, "this token joins only as the host %q", caller.Host)
	case !isOneHost(measure.Canonical(addr)) || node.Addr.Port() == 0:
		return problem.BadRequest("addr is not the address and port at which other nodes can reach this one")
	case len(node.PublicKey) != ed25519.PublicKeySize:
		return problem.BadRequest("public_key has %d bytes, and an Ed25519 key has %d", len(node.PublicKey), ed25519.PublicKeySize)
	}
	if err := measure.ValidateHostID(node.Host); err != nil {
		return problem.BadRequest("host: %v", err)
	}
	return nil
}

func (s *Server) loadAuthority(ctx context.Context) (*authority.Authority, error) {
	key, certificate, err := authority.Generate(s.Now())
	if err != nil {
		return nil, err
	}
	stored, err := s.Store.Authority(ctx, fleet.Authority{PrivateKey: key, Certificate: certificate})
	if err != nil {
		return nil, err
	}
	return authority.Load(stored.PrivateKey, stored.Certificate)
}

// contactsFor picks among members, which come in order of standing. The senior
// member of a cluster is one that all its nodes are told of, so they find each other.
func (snap *snapshot) contactsFor(host string, members []fleet.Member) []api.Contact {
	own := snap.lookup.Tiers(host)
	others := slices.DeleteFunc(slices.Clone(members), func(m fleet.Member) bool { return m.Host == host })
	// byDepth[n] has the members that share exactly n tiers with the host.
	byDepth, seniors := make([][]fleet.Member, len(own)+1), make([]fleet.Member, 0, len(own)+1)
	for _, m := range others {
		theirs, shared := snap.lookup.Tiers(m.Host), 0
		for shared < min(len(own), len(theirs)) && own[shared] == theirs[shared] {
			shared++
		}
		for byDepth[shared] = append(byDepth[shared], m); len(seniors) <= shared; {
			seniors = append(seniors, m)
		}
	}
	picked := slices.Clone(seniors[:min(1, len(seniors))])
	for depth, senior := range slices.Backward(seniors) {
		picked = append(append(picked, senior), sample(byDepth[depth], randomPerTier)...)
	}
	contacts := []api.Contact{}
	for _, m := range append(picked, sample(others, maxContacts)...) {
		if len(contacts) < maxContacts && !slices.ContainsFunc(contacts, func(c api.Contact) bool { return c.Host == m.Host }) {
			contacts = append(contacts, api.Contact{Host: m.Host, Addr: m.Addr, Tiers: orEmpty(snap.lookup.Tiers(m.Host))})
		}
	}
	return contacts
}

// A memberCache spares the database from listing a large overlay for each of its nodes.
type memberCache struct {
	mu        sync.Mutex
	byOverlay map[string]cachedMembers
}

type cachedMembers struct {
	members []fleet.Member
	expires time.Time
}

// of returns the members of an overlay. It keeps a large list for a millisecond a member.
func (r *memberCache) of(overlay string, load func() ([]fleet.Member, error)) ([]fleet.Member, error) {
	const large = 500
	r.mu.Lock()
	kept := r.byOverlay[overlay]
	r.mu.Unlock()
	if time.Now().Before(kept.expires) {
		return kept.members, nil
	}
	members, err := load()
	if err == nil && len(members) >= large {
		r.mu.Lock()
		defer r.mu.Unlock()
		if r.byOverlay == nil {
			r.byOverlay = make(map[string]cachedMembers)
		}
		r.byOverlay[overlay] = cachedMembers{members, time.Now().Add(time.Duration(len(members)) * time.Millisecond)}
	}
	return members, err
}
