// Package prober answers an agent's probes on the real network, within the
// limits that the host's operator has set.
package prober

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"

	"github.com/tracecluster/tracecluster/internal/wire"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/probe"
	"github.com/tracecluster/tracecluster/traceroute"
)

// A Prober runs traces and pings from one budget of packets.
type Prober struct {
	limits wire.Limits
	tracer *traceroute.Tracer
	pinger probe.Pinger
	log    *slog.Logger
	hidden hiddenPathDetector
	traced chan struct{} // holds a token once there is a new path
}

// New opens the sockets. The limits set the pace, whatever options says.
func New(limits wire.Limits, options traceroute.Options, log *slog.Logger) (*Prober, error) {
	pace, err := limits.Budget()
	if err != nil {
		return nil, err
	}
	options.Pace = pace
	tracer, err := traceroute.New(options)
	if err != nil {
		return nil, err
	}
	return &Prober{limits: limits, tracer: tracer, pinger: probe.Pinger{Pace: pace}, log: log, traced: make(chan struct{}, 1)}, nil
}

// Close closes the sockets.
func (p *Prober) Close() error { return p.tracer.Close() }

// Answer runs a probe. If it may not or cannot, the measurement says so.
func (p *Prober) Answer(ctx context.Context, asked measure.Probe) measure.Measurement {
	var answer measure.Measurement
	var err error
	if asked.Kind == measure.ProbeTrace {
		var trace measure.Trace
		trace, err = p.Trace(ctx, asked.Target)
		p.note(trace)
		answer = trace
	} else {
		answer, err = p.ping(ctx, asked)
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
	if err := p.limits.Check(target); err != nil {
		return measure.Trace{Target: target, Stop: measure.StopRefused}, err
	}
	return p.tracer.Trace(ctx, target)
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

func (p *Prober) ping(ctx context.Context, asked measure.Probe) (measure.Ping, error) {
	ping := measure.Ping{Target: asked.Target}
	err := p.limits.Check(asked.Target)
	if asked.Kind.Echoes() == 0 {
		err = fmt.Errorf("this agent knows no probe of kind %.40q; upgrade it", asked.Kind)
	}
	if err == nil {
		ping, err = p.pinger.Ping(ctx, asked.Target, asked.Kind.Echoes())
	}
	ping.TargetHost = asked.TargetHost
	if err != nil {
		ping.Error = oneLine(err)
	}
	return ping, err
}

// oneLine fits err into a measurement.
func oneLine(err error) string {
	text := strings.Join(strings.Fields(err.Error()), " ")
	return strings.ToValidUTF8(text[:min(len(text), measure.MaxNameLength)], "")
}
