// Package clustering groups hosts that are close to each other, from the
// routers that their paths share and the RTTs that they measure.
//
// Collect what is known in an [Evidence] and call [Run]. The algorithms do no
// I/O and read no clock: each says which measurements it wants next, and a
// [Prober] fetches them from live agents or a simulated network. Without a
// prober they make do with the evidence. The same evidence and seed give the
// same result, whatever the order of the input or the number of cores.
//
// The work is done by the stages under internal, each of which takes values and
// returns one: evidence, fabric, rtt, plan, linkage and stable. A constant there that cites no
// paper was tuned on the networks in docs/results/quality.md. Its comment says what
// it trades, and names the test or benchmark that notices a change.
package clustering

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"sync"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/plan"
	"github.com/tracecluster/tracecluster/clustering/internal/rtt"
	"github.com/tracecluster/tracecluster/clustering/internal/stable"
	"github.com/tracecluster/tracecluster/measure"
)

// A Prober runs one round of probes and passes add each measurement that it
// gets, from one goroutine at a time. It may leave probes unanswered; the
// algorithm then carries on without them.
type Prober func(ctx context.Context, round iter.Seq[measure.Probe], add func(measure.Measurement) error) error

// Run clusters the hosts in evidence. The prober may be nil; what it measures
// is added to evidence.
//
// Run keeps no state and never asks for a probe that the evidence answers. A
// service can therefore hand out the first round that it is asked for, store
// the answers as they come, and call Run again, until it is asked for no more.
// Only live hosts are asked to probe, and their only targets are each other,
// [Options.Landmarks] and routers that at least two of them have seen.
//
// To follow a fleet as it changes, set [Options.Previous] and [Options.StaleBefore].
func Run(ctx context.Context, evidence *Evidence, options Options, prober Prober) (*Result, error) {
	session, err := newSession(evidence, options, prober)
	if err != nil {
		return nil, err
	}
	p, err := propose(ctx, session, options)
	if err != nil {
		return nil, err
	}
	return conclude(session, options, p), ctx.Err()
}

func newSession(e *Evidence, o Options, prober Prober) (*plan.Session, error) {
	if e == nil || e.log == nil {
		return nil, errors.New("there is no evidence; make it with NewEvidence, and add hosts or measurements")
	}
	if err := o.Validate(); err != nil {
		return nil, err
	}
	config := evidence.Config{
		Seed: o.Seed, StaleBefore: o.StaleBefore, Anycast: o.Anycast, Unicast: o.Unicast,
		Continued: o.Previous != nil || !o.StaleBefore.IsZero(),
	}
	return plan.NewSession(e.log, config, o.Landmarks, plan.Prober(prober)), nil
}

// conclude makes the result of a proposal and of the previous result.
func conclude(s *plan.Session, o Options, p proposal) *Result {
	f := s.Fleet
	if p.Linked {
		f = s.Screened()
	}
	version := o.Previous.version(f)
	afresh := o.Afresh || o.Previous.IsOutgrown(len(f.Hosts))
	if afresh {
		version = stable.Afresh(f, p.Proposal, version)
	} else {
		p.Granularity, p.Waiting = o.granularity(), s.Waiting
		version = stable.Next(f, p.Proposal, version)
	}
	r := resultOf(f, version, p.lack)
	r.Algorithm = cmp.Or(o.Algorithm, TRRefined)
	if r.FreshHosts = len(f.Hosts); o.Previous != nil && (!afresh || s.IsBusy()) {
		r.FreshHosts = o.Previous.freshHosts()
	}
	if p.Linked {
		r.Levels = levelsOf(version.Root, p.Timed)
		r.Warnings = warningsOf(s, o, p.estimator, version.Root)
	}
	r.estimates = &lazyEstimates{sync.OnceValue(func() *Estimates { return &Estimates{*rtt.NewTable(f, p.model())} })}
	return r
}
