package scheduler

import (
	"slices"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/measure"
)

func probe(from, to string) measure.Probe {
	return measure.Probe{Kind: measure.ProbePing, Source: from, TargetHost: to}
}

func TestARoundKeepsOnlyWhatRestsOnNoMissingAnswer(t *testing.T) {
	ax, ay, az, bx, by := probe("a", "x"), probe("a", "y"), probe("a", "z"), probe("b", "x"), probe("b", "y")
	type probes = []measure.Probe
	for name, c := range map[string]struct {
		deadlines map[measure.Probe]time.Time
		waitsFor  func(map[string]bool) bool
		want      probes
	}{
		"the first round is waited for":    {nil, anyone, probes{ax, ay}},
		"each host gets its own first":     {nil, nobody, probes{ax, ay, bx}},
		"an outstanding probe stays":       {map[measure.Probe]time.Time{ax: askedAgo(0)}, anyone, probes{ax, ay}},
		"one that was given up is dropped": {map[measure.Probe]time.Time{ax: noon}, anyone, probes{ay}},
		"a round that was given up passes": {map[measure.Probe]time.Time{ax: noon, ay: noon}, anyone, probes{az, bx}},
	} {
		r := round{skip: givenUp(fleet.Step{Began: noon, Deadlines: c.deadlines}), waitsFor: c.waitsFor}
		for _, asked := range []probes{{ax, ay}, {az, bx}, {by}} {
			check(t, r.collect(t.Context(), slices.Values(asked), nil))
		}
		if !slices.Equal(r.probes, c.want) {
			t.Errorf("%s: got %v, want %v", name, r.probes, c.want)
		}
	}
}
