// Package prober is the agent's side of a [probe.Prober]: it logs the probes
// that fail, notices hidden paths, and looks for aliases in the background.
package prober

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"

	"github.com/tracecluster/tracecluster/internal/wire"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/probe"
	"github.com/tracecluster/tracecluster/traceroute"
)

// A Prober answers an agent's probes on the real network.
type Prober struct {
	network *probe.Prober
	log     *slog.Logger
	hidden  hiddenPathDetector
	traced  chan struct{} // holds a token once there is a new path
}

// New opens the sockets. The limits set the pace and the interface, whatever options says.
func New(limits wire.Limits, options traceroute.Options, log *slog.Logger) (*Prober, error) {
	// To an operator, a rate of 0 does not mean the default.
	if _, err := limits.Budget(); err != nil {
		return nil, err
	}
	network, err := probe.NewProber(probe.Options{Rate: limits.Rate, Pace: limits.Pace, Allow: limits.Allow, Deny: limits.Deny, Interface: limits.Interface, Trace: options})
	if err != nil {
		return nil, err
	}
	return &Prober{network: network, log: log, traced: make(chan struct{}, 1)}, nil
}

// Close closes the sockets.
func (p *Prober) Close() error { return p.network.Close() }

// Answer runs a probe. If it may not or cannot, the measurement says so.
func (p *Prober) Answer(ctx context.Context, asked measure.Probe) measure.Measurement {
	answer, err := p.network.Answer(ctx, asked)
	if trace, isTrace := answer.(measure.Trace); isTrace {
		p.note(trace)
	}
	switch {
	case errors.Is(err, wire.ErrRefused):
		p.log.Info("a probe was not sent", "kind", asked.Kind, "cause", err)
	case err != nil && ctx.Err() == nil:
		p.log.Warn("a probe failed", "kind", asked.Kind, "cause", err)
	}
	return answer
}

// Trace traces target, if the limits allow.
func (p *Prober) Trace(ctx context.Context, target netip.Addr) (measure.Trace, error) {
	answer, err := p.network.Answer(ctx, measure.Probe{Kind: measure.ProbeTrace, Target: target})
	return answer.(measure.Trace), err
}

func (p *Prober) note(trace measure.Trace) {
	if p.hidden.noticed(trace) {
		p.log.Warn("this host's paths are hidden, so pings alone will place it", "remedy", HiddenRemedy)
	}
	select {
	case p.traced <- struct{}{}:
	default:
	}
}
