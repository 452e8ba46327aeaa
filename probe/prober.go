package probe

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/tracecluster/tracecluster/internal/wire"
	"github.com/tracecluster/tracecluster/internal/wire/round"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/traceroute"
)

// Options are the settings of a [Prober]. Messages name a field by
// probe-agent's flag for it: --allow for Allow.
type Options struct {
	// Host is this host's id, as the clustering knows it. [Prober.Run] needs it.
	Host string
	// Network names the host's private address space; see [measure.Origin].
	Network string
	// Rate is the most packets a second, of all kinds together. The default is 100.
	Rate float64
	// Pace, if set, is called before each packet in place of keeping to Rate, so that
	// other senders can share one budget.
	Pace func(context.Context) error
	// Allow, unless empty, holds the only targets. Deny overrides it.
	Allow, Deny []netip.Prefix
	// Interface, if set, names the network interface by which packets leave, and
	// whose address they come from. By default the routing table chooses.
	Interface string
	// Trace shapes the traces. Its Pace and Interface are ignored, in favour of the fields above.
	Trace traceroute.Options
}

// A Prober runs one host's traces and pings on real sockets, from one budget
// of packets. Any number of goroutines may use one.
type Prober struct {
	host, network string
	limits        wire.Limits
	tracer        *traceroute.Tracer
	pinger        Pinger
	open          atomic.Bool
}

var errClosed = errors.New("the prober is closed, or was not made by NewProber")

// NewProber opens the sockets. If the process may not send ICMP, the error is an
// [os.ErrPermission] that says how to allow it.
func NewProber(options Options) (*Prober, error) {
	if err := measure.ValidateHostID(options.Host); options.Host != "" && err != nil {
		return nil, fmt.Errorf("--host: %w", err)
	}
	if err := measure.ValidateName(options.Network); err != nil {
		return nil, fmt.Errorf("--network: %w", err)
	}
	if slices.ContainsFunc(slices.Concat(options.Allow, options.Deny), func(p netip.Prefix) bool { return !p.IsValid() }) {
		return nil, errors.New("--allow or --deny holds a prefix that is not valid")
	}
	limits := wire.Limits{Rate: cmp.Or(options.Rate, wire.DefaultRate), Pace: options.Pace, Allow: slices.Clone(options.Allow), Deny: slices.Clone(options.Deny)}
	pace, err := limits.Budget()
	if err != nil {
		return nil, err
	}
	options.Trace.Pace, options.Trace.Interface = pace, options.Interface
	tracer, err := traceroute.New(options.Trace)
	if err != nil {
		return nil, err
	}
	p := &Prober{host: options.Host, network: options.Network, limits: limits, tracer: tracer, pinger: Pinger{Interface: options.Interface, Pace: pace}}
	p.open.Store(true)
	return p, nil
}

// Close ends the traces that are running, and closes the sockets.
func (p *Prober) Close() error {
	if !p.open.Swap(false) {
		return nil
	}
	return p.tracer.Close()
}

// Run is a clustering.Prober. It runs those of the probes whose Source is this
// host, and passes keep each answer, from one goroutine at a time.
//
// It leaves other hosts' probes unanswered, and the clustering carries on
// without them. To cluster a fleet, give each round to every host's Prober.
//
// A probe that is refused or fails is answered all the same, as by
// [Prober.Answer]. Run itself fails if ctx ends or keep fails.
func (p *Prober) Run(ctx context.Context, probes iter.Seq[measure.Probe], keep func(measure.Measurement) error) error {
	switch {
	case !p.open.Load():
		return errClosed
	case p.host == "":
		return errors.New("the prober cannot tell which probes are its own; set Options.Host")
	case ctx == nil || probes == nil || keep == nil:
		return errors.New("a round needs a context, probes and a function to keep the answers")
	}
	var own []measure.Probe
	for probe := range probes {
		if probe.Source == p.host {
			own = append(own, probe)
		}
	}
	return round.Run(ctx, own, func(ctx context.Context, probe measure.Probe) measure.Measurement {
		answer, _ := p.Answer(ctx, probe) // the answer tells of the failure
		return answer
	}, keep)
}

// Answer runs one probe from this host, whatever its Source. It returns a
// measurement even with an error: a trace whose Stop, or a ping whose Error,
// says that the probe was refused or failed.
func (p *Prober) Answer(ctx context.Context, probe measure.Probe) (measure.Measurement, error) {
	origin := measure.Origin{Source: p.host, Network: p.network, Time: time.Now().UTC()}
	err := p.check(probe)
	if probe.Kind == measure.ProbeTrace {
		trace := measure.Trace{Target: probe.Target, Stop: measure.StopRefused}
		if err == nil {
			trace, err = p.tracer.Trace(ctx, probe.Target)
		}
		trace.Origin = origin
		return trace, err
	}
	ping := measure.Ping{Target: probe.Target}
	if err == nil {
		ping, err = p.pinger.Ping(ctx, probe.Target, probe.Kind.Echoes())
	}
	ping.Origin, ping.TargetHost = origin, probe.TargetHost
	if err != nil {
		ping.Error = oneLine(err)
	}
	return ping, err
}

// check says why a probe is not to be sent, if it is not.
func (p *Prober) check(probe measure.Probe) error {
	switch {
	case !p.open.Load():
		return errClosed
	case probe.Kind != measure.ProbeTrace && probe.Kind.Echoes() == 0:
		return fmt.Errorf("this agent knows no probe of kind %.40q; upgrade it", probe.Kind)
	}
	return p.limits.Check(probe.Target)
}

// Aliases is [traceroute.Tracer.Aliases] for the routers on this prober's recent
// paths, within its limits.
func (p *Prober) Aliases(ctx context.Context) ([]measure.Alias, error) {
	if !p.open.Load() {
		return nil, errClosed
	}
	aliases, err := p.tracer.Aliases(ctx, func(router netip.Addr) bool { return p.limits.Check(router) == nil })
	for i := range aliases {
		aliases[i].Source, aliases[i].Network = p.host, p.network
	}
	return aliases, err
}

// oneLine fits err into a measurement.
func oneLine(err error) string {
	text := strings.Join(strings.Fields(err.Error()), " ")
	return strings.ToValidUTF8(text[:min(len(text), measure.MaxNameLength)], "")
}
