// Package agent is a host's side of the conversation with the server: it
// enrols, asks what to probe, and keeps each result until the server has it.
// The probing itself is left to a [Prober].
package agent

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/tracecluster/tracecluster/internal/agent/watch"
	"github.com/tracecluster/tracecluster/internal/topology/label"
	"github.com/tracecluster/tracecluster/internal/wire/round"
	"github.com/tracecluster/tracecluster/measure"
)

const (
	// uploadInterval is the longest that a result waits for slower probes.
	// Less lets the server go on sooner, for more requests.
	uploadInterval = 250 * time.Millisecond
	// lastUploadTimeout is the time allowed for a last upload when the agent stops.
	lastUploadTimeout = 2 * time.Second
)

// A Prober runs probes, several at once.
type Prober interface {
	// Answer always returns a measurement that answers the probe, if only to say
	// why nothing was sent. The agent fills in what its origin lacks.
	Answer(ctx context.Context, probe measure.Probe) measure.Measurement
}

// Config describes an agent. Server and Prober are required.
type Config struct {
	Server string
	// Token is what the agent enrols with. Once enrolled it has one of its own.
	Token string
	// Host is the host id. By default it is the one in StateDir, or else the host name.
	Host string
	// Addr is where other hosts reach this one. By default it is the address
	// that the route to the server starts from.
	Addr netip.Addr
	// Interface, if set, makes an address of that network interface the default for Addr.
	Interface string
	// Network names the host's private address space.
	Network string
	// Labels are what the agent says of its host, such as its rack.
	Labels label.Set
	// StateDir holds the identity and the spool. If empty, they stay in memory.
	StateDir string

	Prober Prober
	// Watch, if set, carries the watch probes that the server plans.
	Watch watch.Network
	// Findings, if set, brings measurements that nobody asked for.
	Findings <-chan measure.Measurement
	// PathsHidden, if set, says whether the host's traces show no routers.
	PathsHidden func() bool
	// ForgetPaths, if set, is called between rounds of probes when the host has moved.
	ForgetPaths func(context.Context) error
	// Metrics, if set, is given the agent's own.
	Metrics prometheus.Registerer
	// HTTPClient defaults to [http.DefaultClient].
	HTTPClient *http.Client
	// Log defaults to none.
	Log *slog.Logger
}

type agent struct {
	prober    Prober
	log       *slog.Logger
	session   *session
	spool     *spool
	uploading sync.Mutex
	repeats   repeats
	movedAt   time.Time // as the server last told
	metrics   metrics
}

// Run runs an agent until ctx ends, and then returns nil. It rides out a server
// that is away, and fails only on what an operator must put right.
func Run(ctx context.Context, config Config) error {
	if config.Log == nil {
		config.Log = slog.New(slog.DiscardHandler)
	}
	state, err := openState(config.StateDir)
	if err != nil {
		return err
	}
	defer state.release()
	a := &agent{prober: config.Prober, log: config.Log}
	if a.session, err = newSession(config, state); err != nil {
		return err
	}
	if a.spool, err = openSpool(state, a.log); err != nil {
		return err
	}

	a.metrics = a.newMetrics(config)

	ctx, cancel := context.WithCancel(ctx)
	var background sync.WaitGroup
	background.Go(func() { a.uploadFindings(ctx, config.Findings) })
	background.Go(func() { a.session.watch(ctx, config.Watch) })
	err = a.work(ctx)
	cancel()
	background.Wait()
	if err != nil {
		return err
	}

	ctx, cancel = context.WithTimeout(context.WithoutCancel(ctx), lastUploadTimeout)
	defer cancel()
	if err := a.upload(ctx); err != nil {
		a.log.Warn("stopping with results in the spool", "results", a.spool.len(), "cause", err)
	}
	return nil
}

// work repeats cycles, and backs off while they fail.
func (a *agent) work(ctx context.Context) error {
	var pauses backoff
	for {
		err := a.cycle(ctx)
		if ctx.Err() != nil {
			return nil //nolint:nilerr // being told to stop is no failure
		}
		if _, fatal := errors.AsType[fatalError](err); fatal {
			return err
		}
		if err == nil {
			pauses = backoff{}
			continue
		}
		a.metrics.failedCalls.Inc()
		pause := pauses.next()
		a.log.Warn("calling the server failed", "cause", err, "retry_in", pause.Round(time.Millisecond), "spooled", a.spool.len())
		sleep(ctx, pause)
	}
}

// cycle empties the spool before it asks for probes, so the server never lists
// one whose result is running or spooled.
func (a *agent) cycle(ctx context.Context) error {
	if err := a.upload(ctx); err != nil {
		return err
	}
	if err := a.session.sendLabels(ctx); err != nil {
		return err
	}
	asked := time.Now()
	assigned, err := a.session.poll(ctx)
	if err != nil {
		return err
	}
	a.metrics.lastContact.SetToCurrentTime()
	if len(assigned.Probes) > 0 && !assigned.MovedAt.Equal(a.movedAt) {
		if err := a.forgetPaths(ctx); err != nil {
			return fatalf("opening the sockets afresh: %w", err)
		}
		a.movedAt, a.repeats = assigned.MovedAt, nil
	}
	probes := a.repeats.admit(assigned.Probes, time.Now())
	if len(probes) == 0 {
		sleep(ctx, jitter(time.Second)-time.Since(asked))
		return nil
	}
	a.answer(ctx, probes)
	return nil
}

func (a *agent) forgetPaths(ctx context.Context) error {
	if forget := a.session.config.ForgetPaths; forget != nil {
		return forget(ctx)
	}
	return nil
}

// answer runs probes, and meanwhile uploads the results that are in.
func (a *agent) answer(ctx context.Context, probes []measure.Probe) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		// It fails only when ctx ends, and the server then asks again for what is left.
		_ = round.Run(ctx, probes, a.prober.Answer, func(result measure.Measurement) error {
			a.metrics.countProbe(result)
			a.keep(result)
			return nil
		})
	}()
	for {
		select {
		case <-done:
			return
		case <-time.After(uploadInterval):
			if err := a.upload(ctx); err != nil {
				<-done // the next cycle tries again, and backs off
			}
		}
	}
}

func (a *agent) uploadFindings(ctx context.Context, findings <-chan measure.Measurement) {
	for {
		select {
		case <-ctx.Done():
			return
		case finding := <-findings:
			a.keep(finding)
			_ = a.upload(ctx) // the next cycle tries again, and reports
		}
	}
}

func (a *agent) keep(result measure.Measurement) {
	if err := a.spool.add(a.withOrigin(result)); err != nil {
		a.log.Error("spooling a result", "cause", err)
	}
}

// withOrigin makes this host the source of m, and fills in the rest of its origin.
func (a *agent) withOrigin(m measure.Measurement) measure.Measurement {
	switch m := m.(type) {
	case measure.Trace:
		m.Origin = a.session.complete(m.Origin)
		return m
	case measure.Ping:
		m.Origin = a.session.complete(m.Origin)
		return m
	case measure.Alias:
		m.Origin = a.session.complete(m.Origin)
		return m
	}
	return m
}

// A fatalError is one that no retry will cure.
type fatalError struct{ error }

func fatalf(format string, args ...any) error { return fatalError{fmt.Errorf(format, args...)} }
