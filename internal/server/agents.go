package server

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/addrscope"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/server/auth"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/storage"
)

// maxAssignment is the most probes in the answer to a poll. More save polls, and
// leave an agent longer with probes that a run may have withdrawn.
const maxAssignment = 100

// challengeTime is how long an agent whose poll was ended has to call again, which
// takes it a second at most. It delays a host that moved with a poll left open.
const challengeTime = 2 * time.Second

// longestBacklog is how long a poll queues for its probes. An agent allows 30 seconds beyond its wait.
const longestBacklog = 20 * time.Second

// maxFirstHops is above the widest multipath route that routers offer.
const maxFirstHops = 256

func (s *Server) enrol(r *http.Request, caller *auth.Caller) (api.Credentials, error) {
	enrolment, err := decodeBody[api.Enrolment](r)
	if err != nil {
		return api.Credentials{}, err
	}
	if err := measure.ValidateHostID(enrolment.Host); err != nil {
		return api.Credentials{}, problem.BadRequest("host: %v", err)
	}
	at, err := s.locate(r, api.Presence{Addr: enrolment.Addr, Network: enrolment.Network})
	if err != nil {
		return api.Credentials{}, err
	}
	token, byAdmin := auth.NewToken(), caller.Role == api.RoleAdmin
	at.Vouched = at.Vouched || byAdmin
	former, err := s.takeOverFormerID(r.Context(), enrolment, at)
	if err != nil {
		return api.Credentials{}, err
	}
	revoked, err := s.Store.Enrol(r.Context(), fleet.Enrolment{Host: enrolment.Host, Presence: at, Token: token, Displace: byAdmin}, s.Now())
	if errors.Is(err, fleet.ErrTaken) {
		return api.Credentials{}, problem.New(http.StatusConflict,
			"an agent has called as %q in the last minute; give this one another --host, or wait if it is the same", enrolment.Host)
	}
	if err != nil {
		return api.Credentials{}, err
	}
	s.auth.Forget(revoked)
	s.scheduler.NoteWrite()
	s.Log.Info("an agent enrolled", "host", enrolment.Host, "addr", at.Addr, "vouched", at.Vouched)
	// The agent must get its token whatever happens, or its id would be taken for a minute.
	if err := s.retireFormerID(r.Context(), former, at); err != nil {
		s.Log.Error("a renamed host keeps its former id too; remove that with tracecluster forget", "host", enrolment.Host, "error", err)
	}
	return api.Credentials{Token: token}, nil
}

// takeOverFormerID renames the host that an agent was before it changed its id, so that its history
// stays. If it cannot, because the new id exists or the agent could be a clone, it returns that host.
func (s *Server) takeOverFormerID(ctx context.Context, enrolment api.Enrolment, at fleet.Presence) (former fleet.Host, _ error) {
	if enrolment.FormerToken == "" {
		return former, nil
	}
	token, err := s.Store.Token(ctx, fleet.HashToken(enrolment.FormerToken))
	if errors.Is(err, storage.ErrNotFound) || err == nil && (token.Role != api.RoleAgent || token.Host == enrolment.Host) {
		return former, nil
	}
	if err == nil {
		former, err = s.Store.Host(ctx, token.Host)
	}
	if err != nil || s.mayStillRun(former, at) {
		return former, err
	}
	revoked, err := s.Store.RenameHost(ctx, former.ID, enrolment.Host, s.Now())
	if errors.Is(err, fleet.ErrExists) {
		return former, nil
	}
	if s.auth.Forget(revoked); err == nil {
		s.Log.Info("a host was renamed", "host", enrolment.Host, "former", former.ID)
	}
	return fleet.Host{}, err
}

// mayStillRun reports whether an agent that has a host's token could be its clone.
func (s *Server) mayStillRun(former fleet.Host, at fleet.Presence) bool {
	return former.Location != at.Location || former.HasClone(s.Now()) || len(s.polls.of(former.ID)) > 0
}

// retireFormerID removes a host that could not be renamed, if there is one. One that may
// still run is given the time to call again.
func (s *Server) retireFormerID(ctx context.Context, former fleet.Host, at fleet.Presence) error {
	switch {
	case former.ID == "":
		return nil
	case s.mayStillRun(former, at):
		return s.Store.NoteRenaming(ctx, former.ID, s.Now())
	default:
		return s.deleteHost(ctx, former.ID)
	}
}

func (s *Server) poll(r *http.Request, caller *auth.Caller, params api.PollProbesParams) (api.Assignment, error) {
	host := caller.Host
	wait, badWait := waitOf(params.Wait)
	presence, err := decodeBody[api.Presence](r)
	if err := cmp.Or(badWait, err); err != nil {
		return api.Assignment{}, err
	}
	at, err := s.locate(r, presence)
	if err != nil {
		return api.Assignment{}, err
	}
	if err := s.checkIn(r.Context(), host, at); err != nil {
		return api.Assignment{}, unlessForgotten(err)
	}
	if token, err := s.nextToken(r.Context(), caller, at); err != nil || token != "" {
		return api.Assignment{Probes: []measure.Probe{}, Token: token}, err
	}
	probes, err := s.awaitProbes(r.Context(), host, at, wait)
	if err != nil || len(probes) == 0 {
		return api.Assignment{Probes: probes}, err
	}
	stored, err := s.Store.Host(r.Context(), host)
	return api.Assignment{Probes: probes, MovedAt: stored.MovedAt}, unlessForgotten(err)
}

func (s *Server) checkIn(ctx context.Context, host string, at fleet.Presence) error {
	if err := s.challenge(ctx, host, at); err != nil {
		return err
	}
	changed, err := s.Store.CheckIn(ctx, host, at, s.Now())
	if clone, ok := errors.AsType[*fleet.CloneError](err); ok {
		if clone.First {
			s.Log.Warn("two machines call as one host; refusing the clone", "host", host, "addr", clone.Original, "clone_addr", at.Addr)
		}
		return problem.New(http.StatusConflict, "the machine at %v is already running as %q, and this one seems to be its clone; "+
			"start this agent with a --host of its own and an enrolment token", clone.Original, host)
	}
	if changed {
		s.scheduler.NoteWrite()
	}
	return err
}

// challenge finds out whether a poll that is open from elsewhere still has an
// agent behind it, before a new caller is taken for the host that has moved.
func (s *Server) challenge(ctx context.Context, host string, at fleet.Presence) error {
	isAnothers := func(w *waiter) bool { return w.from.Addr != at.Addr || w.from.Instance != at.Instance }
	if !slices.ContainsFunc(s.polls.of(host), isAnothers) {
		return nil
	}
	if isNew, err := s.Store.Announce(ctx, host, at, s.Now()); err != nil || !isNew {
		return err
	}
	s.polls.dismiss(host)
	select {
	case <-time.After(challengeTime):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// unlessForgotten tells an agent whose host has just been removed to enrol again.
func unlessForgotten(err error) error {
	if errors.Is(err, storage.ErrNotFound) {
		return auth.ErrUnknownToken
	}
	return err
}

func (s *Server) awaitProbes(ctx context.Context, host string, at fleet.Presence, wait time.Duration) ([]measure.Probe, error) {
	// Waiting comes first, or probes stored just after the query would be missed.
	waiting, remove := s.polls.add(host, at)
	defer remove()
	timeout := time.After(wait)
	for {
		probes, err := s.outstanding(ctx, host)
		if err != nil || len(probes) > 0 {
			return probes, err
		}
		select {
		case <-waiting.woken:
			continue
		case <-waiting.dismissed:
		case <-timeout:
		case <-s.stopping:
		case <-ctx.Done():
		}
		return []measure.Probe{}, nil
	}
}

// outstanding returns no probes while the server is too busy to take their answers.
func (s *Server) outstanding(ctx context.Context, host string) ([]measure.Probe, error) {
	may, hadNone := s.polls.mayHaveProbes(host)
	if !may {
		return nil, nil
	}
	ctx, cancel := context.WithTimeout(ctx, longestBacklog)
	defer cancel()
	probes, err := s.Store.Outstanding(ctx, host, maxAssignment, s.Now())
	if errors.Is(err, context.DeadlineExceeded) {
		s.polls.dismiss(host)
		return nil, nil
	}
	if err == nil && len(probes) == 0 {
		hadNone()
	}
	return probes, err
}

// locate joins what an agent says of itself to the address that it calls from.
// The fleet probes a claimed address, so that needs more than the agent's word.
func (s *Server) locate(r *http.Request, said api.Presence) (fleet.Presence, error) {
	firstHops := valueOr(said.FirstHops, nil)
	at := fleet.Presence{
		Location:    fleet.Location{Addr: measure.Canonical(said.Addr), Network: said.Network},
		PathsHidden: said.PathsHidden, FirstHops: fleet.FirstHopsOf(firstHops), Instance: said.Instance,
	}
	switch {
	case len(firstHops) > maxFirstHops:
		return at, problem.BadRequest("first_hops: %d are more than the limit of %d", len(firstHops), maxFirstHops)
	case !at.Addr.IsValid():
		return at, problem.BadRequest("addr is missing; give the address at which other hosts can probe this one")
	case !isOneHost(at.Addr):
		return at, problem.BadRequest("addr: %v is not the address of one host", at.Addr)
	}
	if err := cmp.Or(optionalText("network", at.Network), optionalText("instance", at.Instance)); err != nil {
		return at, err
	}
	from := s.TrustedProxies.CallerAddr(r)
	if addrscope.IsPublic(from) {
		at.PublicAddr = from
	}
	at.Vouched = at.Addr == from || slices.ContainsFunc(s.FleetNetworks, func(p netip.Prefix) bool { return p.Contains(at.Addr) })
	return at, nil
}

func isOneHost(addr netip.Addr) bool {
	return addr.IsGlobalUnicast() || addr.IsLoopback() || addr.IsLinkLocalUnicast()
}
