package incident

import (
	"math"
	"net/netip"
	"slices"
)

const (
	// window is the number of rounds whose samples are kept. More finds fainter
	// faults on fewer paths, for more memory (BenchmarkRandomFaults).
	window = 32
	// memory is the number of rounds over which a path's normal rates fade to a third.
	memory = 2000

	// An RTT counts as delayed if it is above the path's median by leastRiseMS, and by
	// riseInSteps times the usual step between two RTTs. Less finds smaller rises, and
	// more that nobody would mark (TestRealRTTSeries).
	leastRiseMS, riseInSteps = 0.5, 4
	// leastRTTs is the number of RTTs from which a normal is first taken.
	leastRTTs = 3
	// relearnEvery is the number of rounds from one sorting of a path's RTTs to the next.
	relearnEvery = 8
)

// A signal is one way in which a path can be bad. A trial of loss is an echo, and
// a trial of delay is a round with an RTT.
type signal int

const (
	lossSignal signal = iota
	delaySignal
	routeSignal // it has no trials: see reroute.go
)

// A tally counts trials.
type tally struct{ All, Bad float64 }

func (t tally) plus(u tally) tally  { return tally{t.All + u.All, t.Bad + u.Bad} }
func (t tally) minus(u tally) tally { return tally{t.All - u.All, t.Bad - u.Bad} }

func (t tally) rate() float64 {
	if t.All <= 0 {
		return 0
	}
	return t.Bad / t.All
}

// A series is one signal of one path.
type series struct {
	rounds [window]struct{ all, bad uint16 } // by round, modulo the window
	// recent is the sum of the rounds, and normal that of earlier ones outside any fault.
	recent, normal tally
	// explained says that a fault accounts for the rounds, which therefore are not normal.
	explained bool
	// from is the first round that may still be added to.
	from int
}

func (s *series) at(round int) tally {
	r := s.rounds[round%window]
	return tally{float64(r.all), float64(r.bad)}
}

func (s *series) set(round int, t tally) {
	if t.All > math.MaxUint16 {
		t = tally{math.MaxUint16, math.MaxUint16 * t.rate()}
	}
	s.recent = s.recent.minus(s.at(round))
	s.rounds[round%window].all, s.rounds[round%window].bad = uint16(t.All), uint16(t.Bad)
	s.recent = s.recent.plus(s.at(round))
}

// between sums the rounds from first to last.
func (s *series) between(first, last int) (sum tally) {
	for round := first; round <= last; round++ {
		sum = sum.plus(s.at(round))
	}
	return sum
}

// begin makes room for a round.
func (s *series) begin(round int) {
	if !s.explained {
		const kept = 1 - 1.0/memory
		s.normal = tally{kept * s.normal.All, kept * s.normal.Bad}.plus(s.at(round))
	}
	s.set(round, tally{})
}

// forget drops the rounds from first to last, and refuses late samples for them.
func (s *series) forget(first, last int) {
	for round := max(first, last-window+1); round <= last; round++ {
		s.set(round, tally{})
	}
	s.from = last + 1
}

// A path is what is known of one [Pair].
type path struct {
	Pair
	// publicAddr and network are the source's.
	publicAddr netip.Addr
	network    string

	flow   uint32
	seen   int // the last round with a sample
	series [routeSignal]series

	rtts [window]float32 // the least of each round, or 0
	// normalMS is the median RTT since the round learnFrom, and delayedMS the least that counts as delayed.
	normalMS, delayedMS float32
	learnFrom           int
	// heldMS is the normal from before a delay or a reroute that has replaced it.
	heldMS float32
	// restored says that the normal is from a checkpoint, and better than one from a few RTTs.
	restored bool

	route route
	// number and elements are its place in the index.
	number   int
	elements []int32
	// lone says that it shares no known router with enough others to bear it out.
	lone bool
}

func (p *path) begin(round int) {
	if p.normalMS == 0 || round%relearnEvery == 0 || round-p.learnFrom < relearnEvery {
		p.learnRTT(round - 1)
	}
	p.rtts[round%window] = 0
	for s := range p.series {
		p.series[s].begin(round)
	}
}

func (p *path) addEchoes(round int, sent, received int) {
	if s := &p.series[lossSignal]; round >= s.from {
		s.set(round, s.at(round).plus(tally{float64(sent), float64(sent - received)}))
	}
}

func (p *path) addRTT(round int, ms float64) {
	least := &p.rtts[round%window]
	if rtt := max(float32(ms), math.SmallestNonzeroFloat32); *least == 0 || rtt < *least {
		*least = rtt
	}
	if s := &p.series[delaySignal]; p.normalMS > 0 && round >= s.from {
		trial := tally{All: 1}
		if *least > p.delayedMS {
			trial.Bad = 1
		}
		s.set(round, trial)
	}
}

// rttsBetween appends the RTTs of the rounds from first to last that are still kept.
func (p *path) rttsBetween(rtts []float32, first, last int) []float32 {
	for round := max(first, last-window+1); round <= last; round++ {
		if rtt := p.rtts[round%window]; rtt > 0 {
			rtts = append(rtts, rtt)
		}
	}
	return rtts
}

// learnRTT measures noise by the steps between RTTs, which a change of level leaves as they are.
func (p *path) learnRTT(last int) {
	var rttRoom, stepRoom [window]float32
	rtts, steps := p.rttsBetween(rttRoom[:0], p.learnFrom, last), stepRoom[:0]
	if len(rtts) < leastRTTs || p.restored && len(rtts) < window/2 {
		return
	}
	for i := 1; i < len(rtts); i++ {
		steps = append(steps, max(rtts[i]-rtts[i-1], rtts[i-1]-rtts[i]))
	}
	p.normalMS = median(rtts)
	p.delayedMS = p.normalMS + max(leastRiseMS, riseInSteps*median(steps))
	if p.lone { // or the shifts that are too slight to report would blur the start of one that is not
		p.delayedMS = max(p.delayedMS, p.normalMS*(1+loneRise/2))
	}
}

// normalBefore returns the median RTT before a round, as far as that is still known.
func (p *path) normalBefore(onset, now int) float32 {
	if rtts := p.rttsBetween(nil, max(p.learnFrom, now-window+1), onset-1); len(rtts) >= leastRTTs {
		return median(rtts)
	}
	return p.normalMS
}

// relearnRTT takes the RTTs since a round for the normal, and those before for no evidence.
func (p *path) relearnRTT(since, now int) {
	p.learnFrom, p.normalMS, p.restored = max(p.learnFrom, since), 0, false
	p.series[delaySignal].forget(0, now)
	p.learnRTT(now)
}

// median sorts values, of which there must be one.
func median(values []float32) float32 {
	slices.Sort(values)
	return values[(len(values)-1)/2]
}
