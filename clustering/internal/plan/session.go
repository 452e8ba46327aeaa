// Package plan is the stage that decides what to probe next. Its plans are
// functions from a fleet to a list of requests. A [Session] has them run, round by
// round, and is the only thing that changes a fleet.
package plan

import (
	"context"
	"iter"
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/fabric"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/clustering/internal/rtt"
	"github.com/tracecluster/tracecluster/internal/addrscope"
	"github.com/tracecluster/tracecluster/measure"
)

// A Prober is a clustering.Prober.
type Prober func(ctx context.Context, round iter.Seq[measure.Probe], add func(measure.Measurement) error) error

// A Session has probes run, and adds their answers to its fleet.
type Session struct {
	Fleet *evidence.Fleet
	// Landmarks are the operator's first targets, if any.
	Landmarks []Landmark
	// Waiting marks the hosts that were asked for a probe and have not answered.
	Waiting []bool

	resolver *evidence.Resolver
	prober   Prober

	doubts    derived[evidence.Doubts]
	buildings derived[[]fabric.Building]
	estimator derived[*rtt.Estimator]
}

// NewSession resolves a log. The prober may be nil.
func NewSession(log *evidence.Log, config evidence.Config, landmarks []netip.Addr, prober Prober) *Session {
	config.Probing = prober != nil
	resolver := evidence.Resolve(log, config)
	s := &Session{Fleet: resolver.Fleet, Waiting: make([]bool, len(resolver.Hosts)), resolver: resolver, prober: prober}
	for _, addr := range landmarks {
		s.Landmarks = append(s.Landmarks, Landmark{addr: measure.Canonical(addr), Host: index.None, router: index.None, seenBy: index.None})
	}
	return s
}

// Ask runs, as one round, the requests that the evidence does not answer.
func (s *Session) Ask(ctx context.Context, requests []Request) error {
	f := s.Fleet
	requests = slices.DeleteFunc(requests, func(r Request) bool { return r.IsAnswered(f) })
	if len(requests) == 0 {
		return ctx.Err()
	}
	round := func(yield func(measure.Probe) bool) {
		for _, r := range requests {
			probe := measure.Probe{Kind: r.kind, Source: f.Hosts[r.source].ID, Target: r.target}
			if r.peer != index.None {
				probe.TargetHost = f.Hosts[r.peer].ID
			}
			if !yield(probe) {
				return
			}
		}
	}
	if err := s.prober(ctx, round, s.resolver.Add); err != nil {
		return err
	}
	s.resolver.Update()
	for _, r := range requests {
		s.Waiting[r.source] = s.Waiting[r.source] || !r.IsAnswered(f)
	}
	return ctx.Err()
}

// IsBusy reports whether the answers of over a tenth of the hosts are still to come.
func (s *Session) IsBusy() bool {
	waiting := 0
	for _, w := range s.Waiting {
		if w {
			waiting++
		}
	}
	return 10*waiting > len(s.Waiting)
}

// A Request is a probe that an algorithm wants.
type Request struct {
	kind         measure.ProbeKind
	target       netip.Addr
	source, peer evidence.HostID
}

// ToPeer returns the request from one host to another, if both are live and
// the other has an address that means the same machine to the first.
func ToPeer(f *evidence.Fleet, kind measure.ProbeKind, source, peer evidence.HostID) (Request, bool) {
	from, to := &f.Hosts[source], &f.Hosts[peer]
	addr, ok := addrscope.Target(from.Scope(), to.Scope())
	return Request{kind: kind, source: source, target: addr, peer: peer}, ok && source != peer && from.Live && to.Live
}

// Latest returns the newest observation of what r asks for, or nil.
func (r Request) Latest(f *evidence.Fleet) *evidence.Observation {
	return f.Latest(r.source, r.target, r.kind == measure.ProbeTrace)
}

// IsAnswered reports whether the fleet has an answer that is not stale.
func (r Request) IsAnswered(f *evidence.Fleet) bool {
	o := r.Latest(f)
	return o != nil && !o.Stale
}
