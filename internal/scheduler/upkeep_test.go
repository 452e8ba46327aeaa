package scheduler

import (
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
)

func TestWhatUpkeepPlans(t *testing.T) {
	type (
		facts = fleet.UpkeepFacts
		plan  = fleet.UpkeepPlan
	)
	usual := Lifetimes{Refresh: day, Retention: 7 * day, ImportRetention: 9 * day, DepartAfter: 2 * day, ForgetAfter: 30 * day}
	for name, c := range map[string]struct {
		given func(*Lifetimes, *facts)
		want  func(*plan)
	}{
		"things expire by their lifetimes": {func(*Lifetimes, *facts) {}, func(*plan) {}},
		"zero is for ever": {
			func(l *Lifetimes, f *facts) { *l, f.RunBegan = Lifetimes{}, ago(day) },
			func(p *plan) { *p = plan{UpSince: p.UpSince, MembersBefore: p.MembersBefore} },
		},
		"nothing expires after an outage": {
			func(_ *Lifetimes, f *facts) { f.DoneAt = ago(5*time.Minute + time.Second) },
			func(p *plan) { *p = plan{UpSince: noon} },
		},
		"a short lifetime has a short grace": {
			func(_ *Lifetimes, f *facts) { f.UpSince = ago(59 * time.Minute) },
			func(p *plan) { *p = plan{UpSince: ago(59 * time.Minute), MembersBefore: p.MembersBefore} },
		},
		"a sweep comes each hour": {func(_ *Lifetimes, f *facts) { f.SweptAt = ago(time.Hour) }, func(p *plan) { p.Sweep = true }},
		"or ten times in a lifetime": {
			func(l *Lifetimes, _ *facts) { l.ImportRetention = 590 * time.Minute },
			func(p *plan) { p.Sweep, p.ImportsBefore = true, ago(590*time.Minute) },
		},
		"measurements may be stale": {
			func(_ *Lifetimes, f *facts) { f.RunBegan = ago(3*time.Hour + time.Second) }, func(p *plan) { p.Recluster = true },
		},
		"no agent could repeat them": {func(_ *Lifetimes, f *facts) { f.RunBegan, f.AnyLive = time.Time{}, false }, func(*plan) {}},
	} {
		l := usual
		f := facts{DoneAt: ago(5 * time.Minute), SweptAt: ago(59 * time.Minute), UpSince: ago(time.Hour), RunBegan: ago(3 * time.Hour), AnyLive: true}
		want := plan{
			UpSince: f.UpSince, DepartBefore: ago(2 * day), ForgetBefore: ago(30 * day),
			AnswersBefore: ago(7 * day), ImportsBefore: ago(9 * day), MembersBefore: ago(fleet.MemberTimeout),
		}
		c.given(&l, &f)
		c.want(&want)
		if got := l.plan(f, noon); got != want {
			t.Errorf("%s:\n got %+v\nwant %+v", name, got, want)
		}
	}
}
