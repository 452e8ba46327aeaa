package incident

import (
	"cmp"
	"math"
	"slices"
)

const (
	// A fault needs the evidence baseEvidence, and the logarithm of the number of
	// elements on top. Less finds faults sooner, and some in a healthy week (BenchmarkHealthyWeek).
	baseEvidence = 14
	// leastBadRounds keeps a blip from being an incident, and delays each by as much.
	leastBadRounds = 3
	// A fault's rate is at least leastFactor times the normal.
	leastFactor = 2
	// shortlist is the number of elements that are weighed for each fault, and
	// maxFaults the most faults in a round. Both bound the time (BenchmarkRandomFaults).
	shortlist, maxFaults = 24, 32
	// hitChance allows for a path whose trace is out of date.
	hitChance = 0.97
)

// leastExcess is by how much a fault's rate is above the normal. For loss it is half of the
// least that is promised. Delay must be the rule, since loss and jitter also make some RTTs long.
var leastExcess = [...]float64{lossSignal: 0.005, delaySignal: 0.4}

// A candidate is an element that has been bad since some round.
type candidate struct {
	*element
	onset         int
	before, after tally
	badRounds     int
	lastBad       int
	// lasts says that the latest rounds are bad too.
	lasts bool
	// change is the evidence that its paths got worse. Gain is the evidence that it
	// is the cause, over what earlier faults explain, and with the replies that may cross it.
	change, gain float64
	// returns are the paths whose replies may cross it, each with returnChance.
	returns      []int32
	returnChance float64
}

// A fault is the best explanation of some bad paths.
type fault struct {
	candidate
	signal signal
	// rivals are the other explanations, the best first.
	rivals []candidate
	// sure is false while more probes are needed.
	sure bool
	// partial says that many paths through the element are fine, so the cause is something unseen.
	partial bool
}

// A search explains the recent rounds of one signal, with one fault after another.
type search struct {
	*index
	signal    signal
	now       int
	threshold float64
	states    []pathState
	withHits  bool
	// surplus and variance are of the bad trials of each element's unexplained paths.
	surplus, variance []float64
	// odds are those of the rate that was last asked for.
	rate float64
	odds odds
}

// A pathState is a path's part in a search.
type pathState struct {
	normal float64
	// trials are those since the onset that was last asked for, and odds those of the normal.
	onset  int
	trials tally
	odds   odds
	// taken says that a fault on the path explains it. Otherwise one may lie on the way
	// back, with returnChance, and would make returnBad of its trials bad. The path has
	// returnEvidence for that, and hit says that it is likely.
	taken, hit                                          bool
	returnChance, returnRate, returnBad, returnEvidence float64
	returnOnset                                         int
	surplus, variance                                   float64
}

// findFaults returns the faults of the rounds up to now, the strongest first.
func (x *index) findFaults(sig signal, now int) (faults []fault) {
	s := &search{index: x, signal: sig, now: now, threshold: baseEvidence + math.Log(float64(len(x.elements)))}
	if !s.start() {
		return nil
	}
	s.takeAilingHosts()
	// Paths whose replies seem to cross a fault would hide a weaker one, so they are left
	// out at first. A second fault that is as strong is found once they are back.
	if faults = s.explain(nil); len(faults) > 0 {
		s.readmitHits()
		faults = s.explain(faults)
	}
	return faults
}

// explain appends faults until the rest is noise.
func (s *search) explain(faults []fault) []fault {
	for len(faults) < maxFaults {
		f, found := s.best()
		if !found {
			break
		}
		s.take(f)
		faults = append(faults, f)
	}
	return faults
}

// counts reports whether a path is evidence for the next fault.
func (s *search) counts(p int32) bool { return !s.states[p].taken && (s.withHits || !s.states[p].hit) }

func (s *search) readmitHits() {
	s.withHits = true
	for p, state := range s.states {
		if state.returnChance > 0 && !state.taken {
			s.voteBeyondReturn(int32(p))
		}
	}
}

// voteBeyondReturn counts only what a fault on the way back would not bring about on average.
func (s *search) voteBeyondReturn(p int32) {
	state, recent := &s.states[p], s.series(p).recent
	expected, ifHit := recent.All*state.normal, state.returnBad
	s.vote(p, recent.Bad-expected-state.returnChance*ifHit, expected+state.returnChance*ifHit*(1+(1-state.returnChance)*ifHit))
}

func (s *search) series(p int32) *series { return &s.paths[p].series[s.signal] }

// start reports whether any path has been bad.
func (s *search) start() bool {
	var recent, normal tally
	for p := range s.paths {
		series := s.series(int32(p))
		series.explained, recent, normal = false, recent.plus(series.recent), normal.plus(series.normal)
	}
	if recent.Bad == 0 {
		return false
	}
	// A path's normal starts from the fleet's, which counts for half a bad trial.
	const leastPrior, mostPrior, weight = 0.0002, 0.02, 0.5
	for round := s.now - window + 1; 4*normal.All < recent.All; round++ { // in a new fleet, the first rounds stand in
		for p := range s.paths {
			normal = normal.plus(s.series(int32(p)).at(round))
		}
	}
	prior := tally{weight / min(max(normal.rate(), leastPrior), mostPrior), weight}
	s.states, s.surplus, s.variance = make([]pathState, len(s.paths)), make([]float64, len(s.elements)), make([]float64, len(s.elements))
	for p := range s.paths {
		series := s.series(int32(p))
		s.states[p].normal = series.normal.plus(prior).rate()
		expected := series.recent.All * s.states[p].normal
		s.vote(int32(p), series.recent.Bad-expected, expected)
	}
	return true
}

// vote replaces a path's part in the sums of its elements.
func (s *search) vote(p int32, surplus, variance float64) {
	state := &s.states[p]
	moreSurplus, moreVariance := surplus-state.surplus, variance-state.variance
	for _, e := range s.paths[p].elements {
		s.surplus[e] += moreSurplus
		s.variance[e] += moreVariance
	}
	state.surplus, state.variance = surplus, variance
}

// mostAccused returns the elements whose paths are the most deviations worse than normal.
func (s *search) mostAccused() []int {
	var accused []int
	for e, surplus := range s.surplus {
		if surplus > 2 {
			accused = append(accused, e)
		}
	}
	score := func(e int) float64 { return s.surplus[e] * s.surplus[e] / (s.variance[e] + 1) }
	slices.SortFunc(accused, func(a, b int) int { return cmp.Or(cmp.Compare(score(b), score(a)), a-b) })
	return accused[:min(len(accused), shortlist)]
}

// findOnset returns the round from which an element's unexplained paths differ most from their past.
func (s *search) findOnset(e *element) candidate {
	var all tally
	var sums [window]tally
	for _, c := range e.crossings {
		if series := s.series(c.path); s.counts(c.path) {
			all = all.plus(series.normal).plus(series.recent)
			for i := range sums {
				sums[i] = sums[i].plus(series.at(i))
			}
		}
	}
	best, c := candidate{element: e}, candidate{element: e}
	for c.onset = s.now; c.onset > s.now-window; c.onset-- {
		round := sums[c.onset%window]
		if c.after = c.after.plus(round); round.Bad == 0 {
			continue
		}
		c.before = all.minus(c.after)
		if round.rate() > leastFactor*c.before.rate() {
			c.badRounds, c.lastBad = c.badRounds+1, max(c.lastBad, c.onset)
		}
		c.change = rise(c.before, c.after)
		if c.change > best.change && c.after.rate() > max(leastFactor*c.before.rate(), c.before.rate()+leastExcess[s.signal]) {
			best = c
		}
	}
	var lately tally
	for i := range leastBadRounds {
		lately = lately.plus(sums[(s.now-i)%window])
	}
	best.lasts = lately.rate() > best.after.rate()/leastFactor
	return best
}

func (s *search) best() (f fault, found bool) {
	var candidates []candidate
	for _, e := range s.mostAccused() {
		if c := s.findOnset(&s.elements[e]); c.change > s.threshold/2 {
			s.weigh(&c)
			candidates = append(candidates, c)
		}
	}
	slices.SortStableFunc(candidates, func(a, b candidate) int { return cmp.Or(cmp.Compare(b.gain, a.gain), cmp.Compare(a.kind, b.kind)) })
	if len(candidates) == 0 || candidates[0].gain < s.threshold/2 {
		return f, false
	}
	f = fault{candidate: candidates[0], signal: s.signal, rivals: candidates[1:]}
	f.sure = min(f.change, f.gain) > s.threshold && f.badRounds >= leastBadRounds
	const half = 0.5
	f.partial = s.gainOn(f.candidate, half, f.after.rate()/half) > s.gainOn(f.candidate, hitChance, f.after.rate())+s.threshold/2
	return f, true
}

// evidenceOf returns how much a path speaks for having a rate since a round.
func (s *search) evidenceOf(p int32, onset int, rate float64) float64 {
	state := &s.states[p]
	if rate <= state.normal {
		return 0
	}
	if state.onset != onset {
		state.onset, state.trials, state.odds = onset, s.series(p).between(onset, s.now), oddsOf(state.normal)
	}
	if s.rate != rate {
		s.rate, s.odds = rate, oddsOf(rate)
	}
	return evidence(state.trials, s.odds, state.odds)
}

// gainOf is evidenceOf, less what an earlier fault on the way back would explain as well.
func (s *search) gainOf(p int32, onset int, rate float64) float64 {
	state, evidence := &s.states[p], s.evidenceOf(p, onset, rate)
	ifHit := state.returnEvidence
	// A fault begins in the middle of each agent's own period, so its mean rate and its onset fit some paths badly.
	if rate <= leastFactor*state.returnRate && max(onset-state.returnOnset, state.returnOnset-onset) < leastBadRounds {
		ifHit = max(ifHit, evidence)
	}
	if rate < state.returnRate {
		evidence = either(state.returnChance, ifHit, evidence)
	}
	return evidence - either(state.returnChance, ifHit, 0)
}

// returnRate is that of one crossing. The paths through a candidate may cross it twice.
func (c candidate) returnRate(chance float64) float64 {
	both := c.after.rate()
	return both / (1 + chance*(1-both))
}

// gainOn sums over the paths that cross a candidate, if each has a rate with some chance.
func (s *search) gainOn(c candidate, chance, rate float64) (gain float64) {
	for _, crossing := range c.crossings {
		if p := crossing.path; s.counts(p) {
			gain += either(chance, s.gainOf(p, c.onset, rate), 0)
		}
	}
	return gain
}

// weigh sets a candidate's gain. Replies may retrace their requests, or be spread over
// equal routers as requests are, and a fault may be in one direction only; it takes what fits best.
func (s *search) weigh(c *candidate) {
	c.returns = s.returnPaths(c.element)
	share := min(0.5, float64(len(c.crossings))/float64(len(c.crossings)+len(c.returns)))
	chances, gains := [...]float64{0, share / 2, share}, [3]float64{}
	rate := c.returnRate(share)
	for _, p := range c.returns {
		if s.counts(p) {
			gain := s.gainOf(p, c.onset, rate)
			for i, chance := range chances {
				gains[i] += either(chance, gain, 0)
			}
		}
	}
	best := slices.Index(gains[:], slices.Max(gains[:]))
	c.gain, c.returnChance = s.gainOn(*c, hitChance, c.after.rate())+gains[best], chances[best]
}

// take leaves what a fault explains out of the rest of the search.
func (s *search) take(f fault) {
	for _, c := range f.crossings {
		s.states[c.path].taken = true
		s.series(c.path).explained = s.series(c.path).explained || f.sure
		s.vote(c.path, 0, 0)
	}
	rate := f.returnRate(f.returnChance)
	for _, p := range f.returns {
		state, series := &s.states[p], s.series(p)
		if state.taken || f.returnChance == 0 {
			continue
		}
		series.explained = series.explained || f.sure
		if e := s.evidenceOf(p, f.onset, rate); state.returnChance == 0 || either(f.returnChance, e, 0) > either(state.returnChance, state.returnEvidence, 0) {
			state.returnChance, state.returnRate, state.returnEvidence = f.returnChance, rate, e
			state.returnOnset = f.onset
			state.returnBad, state.hit = series.between(f.onset, s.now).All*rate, e > -math.Log(f.returnChance)
		}
		if !s.counts(p) {
			s.vote(p, 0, 0)
		} else if s.withHits {
			s.voteBeyondReturn(p)
		}
	}
}

// takeAilingHosts explains the hosts that are bad on all their paths while a neighbour
// is fine. One by one, several in a rack would each weigh less than their gateway.
func (s *search) takeAilingHosts() {
	var ailing []fault
	for _, h := range s.hosts {
		if s.surplus[h.element] < leastBadRounds {
			continue
		}
		c := s.findOnset(&s.elements[h.element])
		if c.change < s.threshold/2 {
			continue
		}
		isFine := func(mate int32) bool {
			t, _ := s.during(c, s.pathsOf(mate), 0)
			return t.All > 0 && t.rate() < c.after.rate()/4
		}
		const nearlyAll = 0.85
		if _, paths := s.during(c, c.crossings, c.after.rate()/2); paths.All > 1 && paths.rate() > nearlyAll && slices.ContainsFunc(s.racks[h.rack], isFine) {
			ailing = append(ailing, fault{candidate: c, sure: true})
		}
	}
	for _, f := range ailing {
		s.take(f)
	}
}

// during sums some paths' trials while a candidate was bad. It also counts the paths that had
// any, and as bad those above a rate.
func (s *search) during(bad candidate, crossings []crossing, badAbove float64) (trials, paths tally) {
	for _, c := range crossings {
		if t := s.series(c.path).between(bad.onset, bad.lastBad); t.All > 0 {
			if trials, paths.All = trials.plus(t), paths.All+1; t.rate() > badAbove {
				paths.Bad++
			}
		}
	}
	return trials, paths
}
