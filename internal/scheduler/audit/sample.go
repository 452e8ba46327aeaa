package audit

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

// How a row that cannot be whole spends its pings. What is left after the pilot
// pings and the fellows goes to the fleet at large. More of either finds the near
// hosts better, and leaves fewer pings for the rest; BenchmarkCoverage shows the effect.
const (
	pilotRounds = 3
	pilotPings  = 40 // in each round
	fellowPings = 96 // for all contenders together
)

// A row is a scored host's RTTs to some of the others.
type row struct {
	host  host
	cells []cell
}

// A cell is the RTT to one host, which stands for weight hosts: the inverse of
// its chance of being drawn.
type cell struct {
	host   host
	weight float64
	echo
}

// drawRows chooses the hosts of each row.
func (a *audit) drawRows(ctx context.Context, scored []host) ([]row, error) {
	rows := make([]row, len(scored))
	if a.fleet.size()-1 <= rowPings {
		for i, h := range scored {
			rows[i] = a.wholeRow(h)
		}
		return rows, nil
	}
	sketches, err := a.pilot(ctx, scored)
	if err != nil {
		return nil, err
	}
	parallel.For(len(rows), func(i int) { rows[i] = a.sampledRow(sketches[i]) })
	return rows, nil
}

func (a *audit) wholeRow(h host) row {
	r := row{host: h, cells: make([]cell, 0, a.fleet.size())}
	for other := range host(a.fleet.size()) {
		if other != h {
			r.cells = append(r.cells, cell{host: other, weight: 1})
		}
	}
	return r
}

// A sketch is a rough idea of how far each part of the fleet is from a scored
// host. It steers the draw and enters no figure: a wrong sketch makes a row less
// precise, but every host keeps a known chance of being drawn.
type sketch struct {
	host host
	// reach is the number of nearest hosts that are all equally telling.
	reach   int
	regions []region // the nearest first
	pings   int      // spent so far
}

type region struct {
	span
	ms float64
	// pilot is the member that is being pinged, if hasPilot is set.
	pilot    host
	hasPilot bool
}

// pilot pings one host in each large part of the tree, then one in each part of
// the nearest parts, and so on.
func (a *audit) pilot(ctx context.Context, scored []host) ([]sketch, error) {
	sketches := make([]sketch, len(scored))
	for i, h := range scored {
		sketches[i] = sketch{
			host: h, reach: max(leastReach, len(a.contenders[0].members(h))),
			regions: []region{{span: a.fleet.everyone(), ms: math.Inf(1)}},
		}
	}
	for round := range pilotRounds {
		parallel.For(len(sketches), func(i int) { sketches[i].divide(a.fleet, a.random(streamPilot+round, sketches[i].host)) })
		var pairs []pair
		for _, v := range sketches {
			for _, r := range v.regions {
				if r.hasPilot {
					pairs = append(pairs, pair{v.host, r.pilot})
				}
			}
		}
		if err := a.pings.askPilots(ctx, pairs); err != nil {
			return nil, err
		}
		parallel.For(len(sketches), func(i int) { sketches[i].learn(a.pings) })
	}
	return sketches, nil
}

// leastReach keeps the row of a host with few fellows from spending most of its
// pings on the very nearest.
const leastReach = 8

// divide cuts the regions that would get the most pings, and picks a pilot in each piece.
func (v *sketch) divide(f *fleet, random *rand.Rand) {
	var regions []region
	for i, pings := range v.share(pilotPings) {
		whole := v.regions[i]
		pieces := f.cut(whole.span, int(pings))
		for _, piece := range pieces {
			r := region{span: piece, ms: whole.ms}
			if r.hasPilot = len(pieces) > 1 && !piece.holds(v.host); r.hasPilot {
				r.pilot = piece.start + host(random.IntN(piece.size()))
				v.pings++
			}
			regions = append(regions, r)
		}
	}
	v.regions = regions
}

// learn sorts the regions by what their pilots found. A piece whose pilot was
// lost is as far as the region that it was cut from.
func (v *sketch) learn(pings *pingTable) {
	for i := range v.regions {
		switch r := &v.regions[i]; {
		case r.holds(v.host):
			r.ms = 0
		case r.hasPilot:
			if e := pings.pilotEcho(pair{v.host, r.pilot}); e.answered {
				r.ms = e.ms
			}
		}
	}
	slices.SortStableFunc(v.regions, func(a, b region) int { return cmp.Compare(a.ms, b.ms) })
}

// share divides pings among the regions so that each doubling of the rank gets
// as many as the last. No region gets more than it has hosts.
func (v *sketch) share(pings int) []float64 {
	shares := make([]float64, len(v.regions))
	rank, total := float64(v.reach), 0.0
	for i, r := range v.regions {
		shares[i] = math.Log1p(float64(r.size()) / rank)
		rank, total = rank+float64(r.size()), total+shares[i]
	}
	left := float64(pings)
	for i, r := range v.regions {
		share := min(float64(r.size()), left*(shares[i]/max(total, shares[i])))
		shares[i], left, total = share, left-share, total-shares[i]
	}
	return shares
}

// sampledRow joins independent draws: one from the whole fleet, and one from
// the host's fellows under each contender.
func (a *audit) sampledRow(v sketch) row {
	random := a.random(streamDraw, v.host)
	var drawn []host
	perContender := max(1, fellowPings/len(a.contenders))
	left := rowPings - v.pings
	for _, e := range a.contenders {
		members := e.members(v.host)
		count := min(len(members), perContender)
		for _, i := range choose(random, count, len(members)) {
			drawn = append(drawn, members[i])
		}
		left -= count
	}

	// One running total rounds the shares, so that they keep both their sum and their means.
	shares, due := v.share(left-1), random.Float64()
	for i, r := range v.regions {
		due += shares[i]
		count := min(int(due), r.size())
		due -= float64(count)
		for _, j := range choose(random, count, r.size()) {
			drawn = append(drawn, r.start+host(j))
		}
	}

	slices.Sort(drawn)
	r := row{host: v.host}
	for _, h := range slices.Compact(drawn) {
		if h == v.host {
			continue
		}
		i := slices.IndexFunc(v.regions, func(r region) bool { return r.holds(h) })
		missed := 1 - shares[i]/float64(v.regions[i].size())
		for _, e := range a.contenders {
			if e.together(v.host, h) {
				missed *= max(0, 1-float64(perContender)/float64(len(e.members(h))))
			}
		}
		r.cells = append(r.cells, cell{host: h, weight: 1 / (1 - missed)})
	}
	return r
}

// choose returns count different numbers below n, by Floyd's method.
func choose(random *rand.Rand, count, n int) []int {
	chosen := make([]int, 0, count)
	for top := n - count; top < n; top++ {
		i := random.IntN(top + 1)
		if slices.Contains(chosen, i) {
			i = top
		}
		chosen = append(chosen, i)
	}
	return chosen
}
