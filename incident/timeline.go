package incident

import "math"

// maxPoints bounds a series. Each time that it fills, its points are joined in twos.
const maxPoints = 120

// A timeline is a track's series, with the sums from which it is made.
type timeline struct {
	Steps []step
	// Halvings is the logarithm of the rounds in a step.
	Halvings int
}

type step struct {
	Point
	Rounds, RTTs int
	// SumRiseUS is whole, so that the order of the paths does not count.
	SumRiseUS int64
}

func (s step) plus(next step) step {
	s.Sent, s.Lost, s.Rounds, s.RTTs, s.SumRiseUS = s.Sent+next.Sent, s.Lost+next.Lost, s.Rounds+next.Rounds, s.RTTs+next.RTTs, s.SumRiseUS+next.SumRiseUS
	return s
}

func (l *timeline) add(next step) {
	n := len(l.Steps)
	if n == maxPoints && l.Steps[n-1].Rounds == 1<<l.Halvings {
		for i := range n / 2 {
			l.Steps[i] = l.Steps[2*i].plus(l.Steps[2*i+1])
		}
		l.Steps, l.Halvings, n = l.Steps[:n/2], l.Halvings+1, n/2
	}
	if n > 0 && l.Steps[n-1].Rounds < 1<<l.Halvings {
		l.Steps[n-1] = l.Steps[n-1].plus(next)
	} else {
		l.Steps = append(l.Steps, next)
	}
}

func (l *timeline) points() []Point {
	points := make([]Point, len(l.Steps))
	for i, s := range l.Steps {
		if points[i] = s.Point; s.RTTs > 0 {
			points[i].RiseMS = new(math.Round(float64(s.SumRiseUS)/float64(s.RTTs)) / 1000)
		}
	}
	return points
}

// pointOf sums a track's members in one round.
func (d *Detector) pointOf(t *track, round int) step {
	s := step{Point: Point{Time: d.starts[round%window]}, Rounds: 1}
	for pair, m := range t.Members {
		p := d.paths[pair]
		if p == nil {
			continue
		}
		echoes := p.series[lossSignal].at(round)
		s.Sent, s.Lost = s.Sent+int(echoes.All), s.Lost+int(echoes.Bad)
		if rtt := p.rtts[round%window]; rtt > 0 && m.NormalMS > 0 {
			s.RTTs, s.SumRiseUS = s.RTTs+1, s.SumRiseUS+int64(1000*(rtt-m.NormalMS))
		}
	}
	return s
}

// recall starts a new track's series with the rounds before this one.
func (d *Detector) recall(t *track) {
	for round := max(t.Onset-settleRounds, d.round()-window+1, window); round < d.round(); round++ {
		t.Series.add(d.pointOf(t, round))
	}
}
