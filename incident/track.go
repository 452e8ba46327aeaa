package incident

import (
	"cmp"
	"net/netip"
	"slices"
	"time"
)

const (
	// endEvidence ends a fault, in at least leastBadRounds. Less closes a faint one while it lasts (BenchmarkRandomFaults).
	endEvidence = 12
	// settleRounds is the age at which a delay's RTTs become the normal, so that a further
	// rise can be seen, and at which a new route is taken to last. It is under half a window,
	// after which the median would follow by itself.
	settleRounds = 12
	// A fault that lasts so long ends as the new normal.
	acceptFaultAfter, acceptRouteAfter = 24 * time.Hour, time.Hour
)

// A track follows one fault in one signal, from round to round. Its fields are exported to be stored.
type track struct {
	Signal  signal
	Finding finding
	// Gain is the most evidence so far, which the finding and the members go with.
	Gain float64
	// Members are the paths through the suspect, and Returns those whose replies may cross it.
	Members map[Pair]member
	Returns map[Pair]bool
	// Around has the routers at which the members of a reroute have changed.
	Around []netip.Addr
	// Rate and NormalRate are of the members' trials.
	Rate, NormalRate, RiseMS float64

	// Onset is its first round, and Resumed the first after a restart, if any.
	Onset, Resumed int
	Start, End     time.Time
	Settled        bool
	// Health is the evidence that the fault has been over since the round WellFrom.
	Health    float64
	WellFrom  int
	WellSince time.Time
	Accepted  bool
	Series    timeline
}

// A member is a path as it was before a fault.
type member struct{ NormalMS float32 }

func (t *track) isOpen() bool { return t.End.IsZero() }

// mayHaveBegun reports whether a round is about t's first, as far as the rounds that are kept can tell.
func (t *track) mayHaveBegun(onset, now int) bool {
	return onset >= t.Onset-settleRounds && onset <= max(t.Onset, t.Resumed, now-window)+settleRounds
}

// overlap returns the share of a fault's paths that are members of t, or that its
// replies may cross, and the share of all that the two have in common.
func (d *Detector) overlap(f fault, t *track) (within, common float64) {
	var members, returns float64
	for _, c := range f.crossings {
		pair := d.index.paths[c.path].Pair
		if _, is := t.Members[pair]; is {
			members++
		} else if t.Returns[pair] {
			returns++
		}
	}
	paths := float64(len(f.crossings))
	return max((members+returns)/paths, members/float64(len(t.Members))), members / (paths + float64(len(t.Members)) - members)
}

// follow gives each fault to the track that it continues, or to a new one.
func (d *Detector) follow(sig signal, faults []fault) {
	type match struct {
		fault int
		track *track
		score float64
	}
	var matches []match
	for _, r := range d.records {
		for _, t := range r.Tracks {
			for i, f := range faults {
				if score := d.likeness(f, t); score > 0 {
					matches = append(matches, match{i, t, score})
				}
			}
		}
	}
	slices.SortStableFunc(matches, func(a, b match) int { return cmp.Compare(b.score, a.score) })
	followed, taken := make([]bool, len(faults)), map[*track]bool{}
	for _, m := range matches {
		if !followed[m.fault] && !taken[m.track] {
			followed[m.fault], taken[m.track] = true, true
			d.refine(m.track, faults[m.fault])
		}
	}
	for i, f := range faults {
		if !followed[i] && f.lasts {
			t := &track{Signal: sig}
			d.refine(t, f)
			d.file(t)
		}
	}
}

// likeness is 0 unless a fault may be the one that t follows.
func (d *Detector) likeness(f fault, t *track) float64 {
	if t.Signal != f.signal || !t.isOpen() || t.Settled {
		return 0
	}
	const most = 0.5
	within, common := d.overlap(f, t)
	if common > most || within > most && t.mayHaveBegun(f.onset, d.round()) {
		return common + within/window // the second only breaks ties
	}
	return 0
}

// refine has a track say what a fault does, if that rests on more evidence.
func (d *Detector) refine(t *track, f fault) {
	if f.gain <= t.Gain || t.Health > 0 {
		return
	}
	isNew := t.Gain == 0
	if isNew || f.onset > d.round()-window+1 && t.Onset > d.round()-window && t.Resumed == 0 {
		t.Onset, t.Start, t.NormalRate = f.onset, d.starts[f.onset%window], f.before.rate()
	}
	t.Finding, t.Gain, t.Rate = d.describe(f), f.gain, f.after.rate()
	t.RiseMS, _ = d.riseOf(f)
	former := t.Members
	t.Members, t.Returns = make(map[Pair]member, len(f.crossings)), make(map[Pair]bool, len(f.returns))
	for _, c := range f.crossings {
		p := d.index.paths[c.path]
		m, known := former[p.Pair]
		if !known {
			m.NormalMS = p.normalBefore(t.Onset, d.round())
		}
		t.Members[p.Pair] = m
	}
	for _, p := range f.returns {
		t.Returns[d.index.paths[p].Pair] = true
	}
	if isNew {
		d.recall(t)
	}
}

// advance takes in the round that has just ended. It returns the hosts whose RTTs have changed for good.
func (d *Detector) advance(t *track) (moved []string) {
	round := d.round()
	t.Series.add(d.pointOf(t, round))
	if !t.isOpen() {
		return nil
	}
	if t.Health == 0 {
		t.WellFrom, t.WellSince = round, d.starts[round%window]
	}
	health, paths := d.healthOf(t)
	t.Health = max(0, t.Health+health)
	limit := acceptFaultAfter
	if t.Signal == routeSignal {
		limit = acceptRouteAfter
	}
	switch now := d.ends[round%window]; {
	case t.Health >= endEvidence && round-t.WellFrom+1 >= leastBadRounds:
		t.End = t.WellSince
		d.clear(t, t.WellFrom)
	case paths == 0 || now.Sub(t.Start) > limit:
		t.End, t.Accepted = now, true
		d.clear(t, round-settleRounds)
		if t.Signal == delaySignal {
			return t.Finding.Hosts
		}
	case t.Signal == delaySignal && !t.Settled && round-t.Onset >= settleRounds:
		t.Settled = true
		d.eachPath(t, func(p *path) {
			p.heldMS = cmp.Or(p.heldMS, t.Members[p.Pair].NormalMS, p.normalMS)
			p.relearnRTT(t.Onset+1, round)
		})
	}
	return nil
}

// healthOf returns this round's evidence that a fault is over, and counts the members that are still watched.
func (d *Detector) healthOf(t *track) (health float64, paths int) {
	round := d.round()
	var trials tally
	for pair, m := range t.Members {
		if p := d.paths[pair]; p != nil {
			trials, paths = trials.plus(p.trialOf(t, m, round)), paths+1
		}
	}
	switch {
	case t.Signal == lossSignal:
		return evidence(trials, oddsOf(max(t.NormalRate, t.Rate/10)), oddsOf(t.Rate)), paths
	case trials.All == 0:
		return 0, paths
	case trials.rate() < 0.5:
		return endEvidence / leastBadRounds, paths
	default:
		return -endEvidence, paths
	}
}

// trialOf says whether a member still suffers in a round.
func (p *path) trialOf(t *track, m member, round int) tally {
	var suffers bool
	switch rtt := p.rtts[round%window]; {
	case t.Signal == lossSignal:
		// A path that loses far more has a fault of its own, such as a host that is down.
		if lately := p.series[lossSignal].between(round-leastBadRounds, round); !t.Finding.Vague && lately.Bad > leastBadRounds*(1+t.Rate*lately.All) {
			return tally{}
		}
		return p.series[lossSignal].at(round)
	case t.Signal == routeSignal:
		suffers = p.route.Former != nil
	case rtt == 0 || m.NormalMS == 0:
		return tally{}
	default:
		suffers = float64(rtt-m.NormalMS) > t.RiseMS/2
	}
	if suffers {
		return tally{1, 1}
	}
	return tally{1, 0}
}

// clear makes the rounds of a fault that has ended no evidence for another.
func (d *Detector) clear(t *track, normalFrom int) {
	d.eachPath(t, func(p *path) {
		switch s := &p.series[lossSignal]; t.Signal {
		case lossSignal:
			if t.Accepted {
				s.normal = s.recent
			}
			s.forget(t.Onset, d.round())
		case delaySignal:
			p.heldMS = 0
			p.relearnRTT(normalFrom, d.round())
		case routeSignal:
			if t.Accepted {
				p.route.Former = nil
			}
		}
	})
}

func (d *Detector) eachPath(t *track, do func(*path)) {
	for pair := range t.Members {
		if p := d.paths[pair]; p != nil {
			do(p)
		}
	}
	for pair := range t.Returns {
		if p := d.paths[pair]; p != nil {
			do(p)
		}
	}
}
