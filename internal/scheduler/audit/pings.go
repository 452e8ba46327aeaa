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
	answered bool
	ms       float64
	// jitterMS estimates how far ms lies above the path's true RTT.
	jitterMS float64
	// hops is the length of the path, or 0 if the agent does not tell.
	hops int
}

// echoOf takes queueing delays to be exponential. Then the least of n is 1/n of
// their mean, and the others exceed it by that whole mean.
func echoOf(ping measure.Ping) echo {
	least, answered := ping.MinRTT.Millis()
	e := echo{answered: answered, ms: least, hops: ping.Hops()}
	if mean, known := ping.MeanRTT.Millis(); known && ping.Received > 1 {
		e.jitterMS = max(0, mean-least) / float64(ping.Received-1)
	}
	return e
}

func quicker(a, b echo) echo {
	if !a.answered || b.answered && cmp.Or(cmp.Compare(b.ms, a.ms), cmp.Compare(b.jitterMS, a.jitterMS)) < 0 {
		return b
	}
	return a
}

// A pingTable holds every ping that was asked for, and keeps them within a limit.
type pingTable struct {
	fleet  *fleet
	prober clustering.Prober
	limit  int
	echoes map[pair]echo
}

func newPingTable(f *fleet, limit int, known []measure.Ping, prober clustering.Prober) *pingTable {
	t := &pingTable{fleet: f, prober: prober, limit: limit, echoes: make(map[pair]echo, len(known))}
	for _, ping := range known {
		t.add(ping)
	}
	return t
}

func (t *pingTable) add(ping measure.Ping) {
	from, liveSource := t.fleet.byID[ping.Source]
	to, liveTarget := t.fleet.byID[ping.TargetHost]
	if p := (pair{from, to}); liveSource && liveTarget && from != to {
		t.echoes[p] = quicker(t.echoes[p], echoOf(ping))
	}
}

func (t *pingTable) asked(p pair) bool {
	_, asked := t.echoes[p]
	return asked
}

// between returns what is known of a pair, whichever of the two pinged.
func (t *pingTable) between(p pair) echo {
	if e := t.echoes[p]; e.answered {
		return e
	}
	return t.echoes[p.reversed()]
}

func (t *pingTable) answers() (pings int) {
	for _, e := range t.echoes {
		if e.answered {
			pings++
		}
	}
	return pings
}

func (t *pingTable) target(p pair) (netip.Addr, bool) {
	scope := func(h *clustering.Host) addrscope.Host {
		return addrscope.Host{Addr: h.Addr, PublicAddr: h.PublicAddr, Network: h.Network}
	}
	return addrscope.Target(scope(&t.fleet.hosts[p.from]), scope(&t.fleet.hosts[p.to]))
}

// firstWay returns a pair the way round in which it is first tried.
func (t *pingTable) firstWay(p pair) pair {
	if _, ok := t.target(p); ok {
		return p
	}
	return p.reversed()
}

// askPilots asks for pairs one way only, and [pingTable.pilotEcho] reads that way only.
// So no answer of a later round can change what a replay makes of this one.
func (t *pingTable) askPilots(ctx context.Context, pairs []pair) error {
	return t.ask(ctx, pairs, func(p pair) bool { return t.asked(t.firstWay(p)) })
}

func (t *pingTable) pilotEcho(p pair) echo { return t.echoes[t.firstWay(p)] }

// measure asks, in one round, for the pairs that were not tried either way.
func (t *pingTable) measure(ctx context.Context, pairs []pair) error {
	return t.ask(ctx, pairs, func(p pair) bool { return t.asked(p) || t.asked(p.reversed()) })
}

// retry asks for the pairs that have no RTT from their other end, since a host
// that answers no ping may well send one.
func (t *pingTable) retry(ctx context.Context, pairs []pair) error {
	return t.ask(ctx, pairs, func(p pair) bool { return t.between(p).answered })
}

func (t *pingTable) ask(ctx context.Context, pairs []pair, done func(pair) bool) error {
	if t.prober == nil {
		return ctx.Err()
	}
	var round []measure.Probe
	for _, wanted := range pairs {
		if len(t.echoes) >= t.limit || done(wanted) {
			continue
		}
		for _, p := range [...]pair{wanted, wanted.reversed()} {
			if addr, ok := t.target(p); ok && !t.asked(p) {
				t.echoes[p] = echo{}
				round = append(round, measure.Probe{
					Kind: measure.ProbePing, Source: t.fleet.hosts[p.from].ID, Target: addr, TargetHost: t.fleet.hosts[p.to].ID,
				})
				break
			}
		}
	}
	if len(round) == 0 {
		return ctx.Err()
	}
	return t.prober(ctx, slices.Values(round), func(m measure.Measurement) error {
		if ping, ok := m.(measure.Ping); ok {
			t.add(ping)
		}
		return nil
	})
}

// measureRows fills in the rows' echoes. The scored host sends, so that its
// agent's rate paces the row. Two scored hosts take turns.
func (t *pingTable) measureRows(ctx context.Context, rows []row) error {
	scored := make([]bool, t.fleet.size())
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
	if err := t.measure(ctx, pairs); err != nil {
		return err
	}
	if err := t.retry(ctx, pairs); err != nil {
		return err
	}
	for _, r := range rows {
		for i, c := range r.cells {
			r.cells[i].echo = t.between(pair{r.host, c.host})
		}
	}
	return nil
}
