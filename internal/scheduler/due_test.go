package scheduler

import (
	"slices"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
)

var noon = time.Date(2026, 1, 5, 12, 0, 0, 0, time.UTC)

const day = 24 * time.Hour

func ago(d time.Duration) time.Time { return noon.Add(-d) }

// askedAgo returns the deadline of a probe that was asked for so long ago.
func askedAgo(d time.Duration) time.Time { return ago(d).Add(fleet.AgentTimeout) }

func TestWhenARunIsDue(t *testing.T) {
	type facts = fleet.ClusteringProgress
	const ms = time.Millisecond
	round := func(asked, lastRun time.Duration) facts {
		return facts{Awaiting: true, BeganAt: ago(lastRun), FirstDeadline: askedAgo(asked), LastDeadline: askedAgo(asked)}
	}
	givenUp := func(d time.Duration) facts { return facts{FirstDeadline: ago(d), LastDeadline: ago(d)} }
	for name, c := range map[string]struct {
		facts
		want bool
	}{
		"nothing has happened":          {facts{}, false},
		"writes are coming in":          {facts{FirstChange: ago(1999 * ms), LastChange: ago(499 * ms)}, false},
		"writes have paused":            {facts{FirstChange: ago(500 * ms), LastChange: ago(500 * ms)}, true},
		"writes never pause":            {facts{FirstChange: ago(2 * time.Second), LastChange: noon}, true},
		"the clock was set back":        {facts{FirstChange: ago(-time.Hour), LastChange: ago(-time.Hour)}, true},
		"a round is under way":          {round(4999*ms, 4999*ms), false},
		"a round is answered":           {facts{Awaiting: true}, true},
		"all who owe have become late":  {round(5*time.Second, 5*time.Second), true},
		"a run has seen them late":      {round(30*time.Second, 25*time.Second), false},
		"a round has timed out":         {round(time.Minute, 25*time.Second), true},
		"a long run has just ended":     {facts{BeganAt: ago(49 * time.Second), EndedAt: ago(39 * time.Second), FirstChange: ago(time.Minute), LastChange: noon}, false},
		"the worker has rested":         {facts{BeganAt: ago(50 * time.Second), EndedAt: ago(40 * time.Second), FirstChange: ago(time.Minute), LastChange: noon}, true},
		"there is nothing to rest for":  {facts{BeganAt: ago(time.Minute), EndedAt: noon, FirstChange: ago(time.Second), LastChange: ago(time.Second)}, true},
		"a probe was given up lately":   {givenUp(15*time.Minute - ms), false},
		"a probe may be asked for anew": {givenUp(15 * time.Minute), true},
	} {
		if got := runIsDue(c.facts, noon); got != c.want {
			t.Errorf("%s: due is %v", name, got)
		}
	}
}

func TestWhenAnAuditIsDue(t *testing.T) {
	type facts = fleet.Progress
	for name, c := range map[string]struct {
		every  time.Duration
		change func(*facts)
		want   bool
	}{
		"the last is recent":             {day, func(*facts) {}, false},
		"the last is old":                {time.Hour, func(*facts) {}, true},
		"none starts by itself":          {0, func(p *facts) { p.Hosts, p.Audit.BeganAt = 500, ago(100*day) }, false},
		"one is asked for":               {0, func(p *facts) { p.Audit.Wanted = true }, true},
		"there is no version":            {day, func(p *facts) { p.Audit.Wanted, p.Version = true, 0 }, false},
		"the fleet has grown a little":   {day, func(p *facts) { p.Hosts = 105 }, false},
		"the fleet has grown":            {day, func(p *facts) { p.Hosts = 106 }, true},
		"the fleet has shrunk":           {day, func(p *facts) { p.Hosts = 94 }, true},
		"a write is not taken in":        {time.Hour, func(p *facts) { p.Clustering.FirstChange = noon }, false},
		"a round is awaited":             {time.Hour, func(p *facts) { p.Clustering.Awaiting = true }, false},
		"a newcomer is being placed":     {time.Hour, func(p *facts) { p.Placing.Newcomers = true }, false},
		"the fleet never settles":        {time.Hour, func(p *facts) { p.Placing.Newcomers, p.Audit.BeganAt = true, ago(2*time.Hour) }, true},
		"the fleet has yet to be stable": {time.Hour, func(p *facts) { p.Clustering, p.Audit.BeganAt = fleet.ClusteringProgress{Awaiting: true}, ago(day) }, false},
		"one awaits its pings":           {time.Hour, func(p *facts) { p.Audit.Running, p.Audit.LastDeadline = true, askedAgo(0) }, false},
		"one has its pings":              {0, func(p *facts) { p.Audit.Running = true }, true},
	} {
		p := facts{Version: 7, Hosts: 100, Clustering: fleet.ClusteringProgress{Stable: true}, Audit: fleet.AuditProgress{Hosts: 100, BeganAt: ago(119 * time.Minute)}}
		c.change(&p)
		if got := (Audits{Every: c.every}).isDue(p, noon); got != c.want {
			t.Errorf("%s: due is %v", name, got)
		}
	}
}

func TestEachJobThatIsDueGetsItsNextStep(t *testing.T) {
	p := fleet.Progress{Version: 1, UpkeepAt: ago(14 * time.Second)}
	if got := (Settings{}).dueSteps(p, noon); got != nil {
		t.Errorf("at rest %v are due", got)
	}
	p.UpkeepAt = ago(15 * time.Second)
	p.Placing = fleet.PlacingProgress{Steps: 10, Newcomers: true, Ready: true}
	p.Clustering = fleet.ClusteringProgress{Steps: 20, Awaiting: true}
	p.Audit = fleet.AuditProgress{Steps: 30, Running: true}
	want := []stepArgs{{Placing, 11}, {Clustering, 21}, {Auditing, 31}, {Upkeep, p.UpkeepAt.Unix()}}
	if got := (Settings{}).dueSteps(p, noon); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
