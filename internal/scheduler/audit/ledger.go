package audit

import (
	"cmp"
	"context"
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/addrscope"
	"github.com/tracecluster/tracecluster/measure"
)

// A pair is a ping's source and target.
type pair struct{ from, to host }

func (p pair) reversed() pair { return pair{p.to, p.from} }

// An echo is what a ping found. The zero value is that of a ping that was
// lost, or has no answer yet.
type echo struct {
	heard bool
	ms    float64
	// jitterMS estimates how far ms lies above the path's true RTT.
	jitterMS float64
}

// echoOf takes queueing delays to be exponential. Then the least of n is 1/n of
// their mean, and the others exceed it by that whole mean.
func echoOf(ping measure.Ping) echo {
	least, heard := ping.MinRTT.Millis()
	e := echo{heard: heard, ms: least}
	if mean, known := ping.MeanRTT.Millis(); known && ping.Received > 1 {
		e.jitterMS = max(0, mean-least) / float64(ping.Received-1)
	}
	return e
}

func quicker(a, b echo) echo {
	if !a.heard || b.heard && cmp.Or(cmp.Compare(b.ms, a.ms), cmp.Compare(b.jitterMS, a.jitterMS)) < 0 {
		return b
	}
	return a
}

// A ledger holds every ping that was asked for, and keeps them within a limit.
type ledger struct {
	fleet  *fleet
	prober clustering.Prober
	limit  int
	echoes map[pair]echo
}

func newLedger(f *fleet, limit int, known []measure.Ping, prober clustering.Prober) *ledger {
	l := &ledger{fleet: f, prober: prober, limit: limit, echoes: make(map[pair]echo, len(known))}
	for _, ping := range known {
		l.add(ping)
	}
	return l
}

func (l *ledger) add(ping measure.Ping) {
	from, liveSource := l.fleet.byID[ping.Source]
	to, liveTarget := l.fleet.byID[ping.TargetHost]
	if p := (pair{from, to}); liveSource && liveTarget && from != to {
		l.echoes[p] = quicker(l.echoes[p], echoOf(ping))
	}
}

func (l *ledger) asked(p pair) bool {
	_, asked := l.echoes[p]
	return asked
}

// between returns what is known of a pair, whichever of the two pinged.
func (l *ledger) between(p pair) echo {
	if e := l.echoes[p]; e.heard {
		return e
	}
	return l.echoes[p.reversed()]
}

func (l *ledger) answered() (pings int) {
	for _, e := range l.echoes {
		if e.heard {
			pings++
		}
	}
	return pings
}

func (l *ledger) target(p pair) (netip.Addr, bool) {
	scope := func(h *clustering.Host) addrscope.Host {
		return addrscope.Host{Addr: h.Addr, PublicAddr: h.PublicAddr, Network: h.Network}
	}
	return addrscope.Target(scope(&l.fleet.hosts[p.from]), scope(&l.fleet.hosts[p.to]))
}

// firstWay returns a pair the way round in which it is first tried.
func (l *ledger) firstWay(p pair) pair {
	if _, ok := l.target(p); ok {
		return p
	}
	return p.reversed()
}

// scout asks for pairs one way only, and [ledger.scouted] reads that way only.
// So no answer of a later round can change what a replay makes of this one.
func (l *ledger) scout(ctx context.Context, pairs []pair) error {
	return l.ask(ctx, pairs, func(p pair) bool { return l.asked(l.firstWay(p)) })
}

func (l *ledger) scouted(p pair) echo { return l.echoes[l.firstWay(p)] }

// measure asks, in one round, for the pairs that were not tried either way.
func (l *ledger) measure(ctx context.Context, pairs []pair) error {
	return l.ask(ctx, pairs, func(p pair) bool { return l.asked(p) || l.asked(p.reversed()) })
}

// retry asks for the pairs that have no RTT from their other end, since a host
// that answers no ping may well send one.
func (l *ledger) retry(ctx context.Context, pairs []pair) error {
	return l.ask(ctx, pairs, func(p pair) bool { return l.between(p).heard })
}

func (l *ledger) ask(ctx context.Context, pairs []pair, done func(pair) bool) error {
	if l.prober == nil {
		return ctx.Err()
	}
	var round []measure.Probe
	for _, wanted := range pairs {
		if len(l.echoes) >= l.limit || done(wanted) {
			continue
		}
		for _, p := range [...]pair{wanted, wanted.reversed()} {
			if addr, ok := l.target(p); ok && !l.asked(p) {
				l.echoes[p] = echo{}
				round = append(round, measure.Probe{
					Kind: measure.ProbePing, Source: l.fleet.hosts[p.from].ID, Target: addr, TargetHost: l.fleet.hosts[p.to].ID,
				})
				break
			}
		}
	}
	if len(round) == 0 {
		return ctx.Err()
	}
	return l.prober(ctx, slices.Values(round), func(m measure.Measurement) error {
		if ping, ok := m.(measure.Ping); ok {
			l.add(ping)
		}
		return nil
	})
}

// measureRows fills in the rows' echoes. The scored host sends, so that its
// agent's rate paces the row. Two scored hosts take turns.
func (l *ledger) measureRows(ctx context.Context, rows []row) error {
	scored := make([]bool, l.fleet.size())
	for _, r := range rows {
		scored[r.host] = true
	}
	var pairs []pair
	for _, r := range rows {
		for _, c := range r.cells {
			p := pair{r.host, c.host}
			if scored[p.to] && (p.from < p.to) == ((p.from+p.to)%2 == 0) {
				p = p.reversed()
			}
			pairs = append(pairs, p)
		}
	}
	if err := l.measure(ctx, pairs); err != nil {
		return err
	}
	if err := l.retry(ctx, pairs); err != nil {
		return err
	}
	for _, r := range rows {
		for i, c := range r.cells {
			r.cells[i].echo = l.between(pair{r.host, c.host})
		}
	}
	return nil
}
