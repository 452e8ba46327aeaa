// Package prober answers an agent's probes on the real network, within the
// limits that the host's operator has set.
package prober

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"github.com/tracecluster/tracecluster/internal/wire"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/probe"
	"github.com/tracecluster/tracecluster/traceroute"
)

// A Prober runs traces and pings from one budget of packets.
type Prober struct {
	limits Limits
	tracer *traceroute.Tracer
	pinger probe.Pinger
	log    *slog.Logger
}

// New opens the sockets.
func New(limits Limits, log *slog.Logger) (*Prober, error) {
	pace, err := limits.Budget()
	if err != nil {
		return nil, err
	}
	tracer, err := traceroute.New(traceroute.Options{Pace: pace})
	if err != nil {
		return nil, err
	}
	return &Prober{limits: limits, tracer: tracer, pinger: probe.Pinger{Pace: pace}, log: log}, nil
}

// Close closes the sockets.
func (p *Prober) Close() error { return p.tracer.Close() }

// Answer runs a probe. If it may not or cannot, the measurement says so.
func (p *Prober) Answer(ctx context.Context, asked measure.Probe) measure.Measurement {
	var answer measure.Measurement
	var err error
	if asked.Kind == measure.ProbeTrace {
		answer, err = p.trace(ctx, asked)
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

func (p *Prober) trace(ctx context.Context, asked measure.Probe) (measure.Trace, error) {
	if err := p.limits.Check(asked.Target); err != nil {
		return measure.Trace{Target: asked.Target, Stop: measure.StopRefused}, err
	}
	return p.tracer.Trace(ctx, asked.Target)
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
