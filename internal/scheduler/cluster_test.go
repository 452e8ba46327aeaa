package scheduler

import (
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/measure"
)

func TestWhenARunLetsGoOfTheLastTreeAndHoldsOnToItsOwn(t *testing.T) {
	var s Settings
	stable := func(hosts int) fleet.Stability { return fleet.Stability{Hosts: hosts, Options: s.optionsText()} }
	afresh := func(d time.Duration) fleet.Stability { return fleet.Stability{AfreshSince: ago(d)} }
	other := Settings{Options: clustering.Options{Clusters: 5}}
	for name, c := range map[string]struct {
		before       fleet.Stability
		hosts        int
		busy, afresh bool
		after        fleet.Stability
	}{
		"a fleet is starting":         {fleet.Stability{}, 10, true, true, afresh(0)},
		"it is still busy":            {afresh(time.Hour), 100, true, true, afresh(time.Hour)},
		"it has come to rest":         {afresh(time.Minute), 100, false, true, stable(100)},
		"it never comes to rest":      {afresh(time.Hour + time.Second), 100, true, true, stable(100)},
		"it has grown by a fifth":     {stable(100), 120, true, false, stable(100)},
		"it has grown by more":        {stable(100), 121, true, true, afresh(0)},
		"the options are not its own": {fleet.Stability{Hosts: 100, Options: other.optionsText()}, 100, false, true, stable(100)},
	} {
		if afresh, after := s.startsAfresh(c.before, c.hosts), s.stabilityAfter(c.before, c.hosts, c.busy, noon); afresh != c.afresh || after != c.after {
			t.Errorf("%s: afresh is %v, and then %+v", name, afresh, after)
		}
	}
}

func TestARoundGoesOnWithoutAFewLateAgents(t *testing.T) {
	step := fleet.Step{Began: noon, Deadlines: map[measure.Probe]time.Time{
		probe("late", "x"): askedAgo(5 * time.Second), probe("later", "x"): askedAgo(50 * time.Second),
		probe("busy", "x"): askedAgo(50 * time.Second), probe("busy", "y"): askedAgo(4 * time.Second),
		probe("back", "x"): askedAgo(2 * time.Minute),
	}}
	for _, c := range []struct {
		hosts []string
		live  int
		waits bool
	}{
		{nil, 100, false},
		{[]string{"late"}, 2, false},
		{[]string{"late", "later"}, 20, false},
		{[]string{"late", "later"}, 19, true},
		{[]string{"late", "busy"}, 100, true},
		{[]string{"late", "new"}, 100, true},
		{[]string{"back"}, 100, true},
	} {
		asked := make(map[string]bool)
		for _, host := range c.hosts {
			asked[host] = true
		}
		if got := punctualOrMany(step, c.live)(asked); got != c.waits {
			t.Errorf("%v among %d: waiting is %v", c.hosts, c.live, got)
		}
	}
}
