package watch

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/tracecluster/tracecluster/incident"
	"github.com/tracecluster/tracecluster/internal/scheduler/watch/plan"
	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/measure"
)

// These are in rounds. Fewer would be fresher, and write more (BenchmarkWatching).
const (
	publishEvery    = 3  // the health, the history, and the course of open incidents
	checkpointEvery = 60 // the paths' normals; also whenever an incident opens or ends
	expireEvery     = 360
	// catchUpAfter is the wait for the agents' spools after a time in which nothing came.
	catchUpAfter = 2
)

var errDeposed = errors.New("another replica has become the judge")

// A judge is the state of the replica that holds the lock. It goes on while the
// database is down, and stores what is outstanding once that is back.
type judge struct {
	*Service
	// term tells this judge's writes from those of one that has lost the lock unawares.
	term     int64
	detector document[incident.Detector]
	planning
	agents map[string]*agentState

	waiting []summary
	// judgedUntil is the end of the last round, and heldUntil the time before which no other is judged.
	judgedUntil, heldUntil time.Time
	rounds, ticks          int

	// incidents are the open ones, and the ended ones that are not yet stored.
	incidents map[string]incident.Incident
	unsaved   bool
	history   []historyRow
	moved     []string
}

// An agentState is what a judge knows of one host.
type agentState struct {
	origin measure.Origin
	live   bool
	// since is the tick at which it was first listed, and reports says that it has sent a summary.
	since   int
	reports bool
	// flow and stamp are those of its last summary.
	flow  uint32
	stamp int64
	// tallies are those of its watches.
	tallies map[string]*recentTally
}

func pairOf(source string, w plan.Watch) incident.Pair {
	return incident.Pair{Source: source, Target: w.Target, Addr: w.Addr}
}

// judge runs until ctx ends, or another replica takes over.
func (s *Service) judge(ctx context.Context) error {
	j := &judge{Service: s, agents: map[string]*agentState{}, incidents: map[string]incident.Incident{}}
	s.judging.Store(true)
	defer s.judging.Store(false)
	defer s.inbox.hold(0)
	if err := j.begin(ctx); err != nil {
		return err
	}
	working, depose := context.WithCancelCause(ctx)
	var notifier sync.WaitGroup
	for _, r := range s.receivers() {
		notifier.Go(func() { s.notify(working, r) })
	}
	s.repeat(working, "storing what the watches found", s.Every, func() error {
		err := j.tick(working)
		if errors.Is(err, errDeposed) {
			depose(err)
		}
		return err
	})
	depose(nil)
	notifier.Wait()
	if ctx.Err() == nil || j.rounds == 0 {
		return context.Cause(working)
	}
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
	defer cancel()
	j.detector.unsaved = true
	return j.save(last)
}

// begin takes over from the last judge.
func (j *judge) begin(ctx context.Context) error {
	err := j.Store.DB.Write(ctx, func(t *database.Tx) { j.term = putDocument(t, "term", []byte{0}) })
	if err != nil {
		return err
	}
	read := j.Store.DB.Read(ctx)
	j.detector.name = "detector"
	j.detector.load(read, j.Log)
	j.detector.value.Store(j.detector.get())
	for _, in := range readIncidents(read, "ended_at = 0") {
		j.incidents[in.ID] = in
	}
	return errors.Join(read.Err(), j.follow(ctx))
}

// write commits only while no later judge has begun.
func (j *judge) write(ctx context.Context, do func(*database.Tx)) error {
	return j.Store.DB.Write(ctx, func(t *database.Tx) {
		if t.Exec("UPDATE watch_documents SET revision = $1 WHERE name = 'term' AND revision = $1", j.term) == 0 {
			t.Fail(errDeposed)
		}
		do(t)
	})
}

func (j *judge) tick(ctx context.Context) error {
	j.ticks++
	// The first plan of a large fleet is slow, and must not use up the time of the rest.
	planning, stopPlanning := context.WithTimeout(ctx, time.Minute)
	defer stopPlanning()
	planErr := j.replan(planning)
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	passedOn, takeErr := j.takePassedOn(ctx)
	answers, askErr := j.askReleased(ctx)
	for _, s := range slices.Concat(j.inbox.take(), passedOn) {
		if agent := j.agents[s.Host]; agent != nil {
			if agent.reports = true; len(s.Samples) > 0 {
				j.waiting = append(j.waiting, s)
			}
		}
	}
	j.waiting = append(j.waiting, answers...)
	if len(j.agents) > 0 {
		j.judgeWaiting(j.Now())
	}
	j.inbox.hold(len(j.waiting))
	err := errors.Join(planErr, takeErr, askErr, j.save(ctx), j.remeasure(ctx))
	if j.ticks%expireEvery == publishEvery {
		err = errors.Join(err, j.expire(ctx))
	}
	return err
}

// judgeWaiting judges the rounds up to now. After a gap it first waits for what
// the agents have spooled, and then judges the rounds of the gap in order.
func (j *judge) judgeWaiting(now time.Time) {
	if len(j.waiting) == 0 {
		return
	}
	if j.heldUntil.IsZero() && now.Sub(j.judgedUntil) > (catchUpAfter+1)*j.Every {
		j.heldUntil = now.Add(catchUpAfter*j.Every - j.Every/2)
	}
	if now.Before(j.heldUntil) {
		return
	}
	isCatchingUp := !j.heldUntil.IsZero()
	slices.SortStableFunc(j.waiting, func(a, b summary) int { return a.Time.Compare(b.Time) })
	for len(j.waiting) > 0 {
		end := now
		if next := j.waiting[0].Time.Add(j.Every); isCatchingUp && next.Before(now) {
			end = next
		}
		for len(j.waiting) > 0 && (end.Equal(now) || !j.waiting[0].Time.After(end)) {
			j.observe(j.waiting[0])
			j.waiting = j.waiting[1:]
		}
		if end.After(j.judgedUntil) {
			j.endRound(end)
		}
	}
	j.waiting, j.heldUntil = nil, time.Time{}
}

// observe passes over a summary that has come before, and watches that are not planned.
func (j *judge) observe(s summary) {
	agent := j.agents[s.Host]
	if agent == nil || s.Flow != 0 && s.Flow == agent.flow && s.Stamp <= agent.stamp && agent.stamp-s.Stamp < int64(maxResent(j.Every)) {
		return
	}
	agent.flow, agent.stamp, agent.origin.Time = s.Flow, s.Stamp, s.Time
	planned, detector := (*j.plan.get())[s.Host], j.detector.get()
	for _, each := range s.Samples {
		i := slices.IndexFunc(planned, func(w plan.Watch) bool { return w.Target == each.Target && w.Addr == each.Addr })
		if i >= 0 {
			each.Target = planned[i].Target // so that one copy of the name is kept
			agent.tallyOf(each.Target).add(each, detector.Normal(pairOf(agent.origin.Source, planned[i])))
			detector.Observe(each.forDetector(agent.origin, s.Flow))
		}
	}
}

func (j *judge) endRound(end time.Time) {
	verdict := j.detector.get().Judge(end)
	j.rounds, j.judgedUntil, j.moved = j.rounds+1, end, append(j.moved, verdict.Moved...)
	isDue := j.rounds%publishEvery == 0
	changed := j.record(verdict.Incidents, end)
	doubts := map[incident.Pair]bool{}
	for _, pair := range verdict.Doubts {
		doubts[pair] = true
	}
	if changed || isDue && len(j.incidents) > 0 || !maps.Equal(doubts, j.alarms.get().Doubts) {
		j.alarms.set(&alarms{Open: j.openIncidents(), Doubts: doubts})
		j.unsaved = true
	}
	if isDue {
		j.publish(end)
	}
	j.detector.unsaved = j.detector.unsaved || changed || j.rounds%checkpointEvery == 0
}

// save stores all that has changed in one transaction, so that the next judge finds it consistent.
func (j *judge) save(ctx context.Context) error {
	flags := []*bool{&j.unsaved, &j.detector.unsaved, &j.plan.unsaved, &j.health.unsaved, &j.alarms.unsaved}
	if !slices.ContainsFunc(flags, func(unsaved *bool) bool { return *unsaved }) {
		return nil
	}
	err := j.write(ctx, func(t *database.Tx) {
		j.detector.save(t)
		j.plan.save(t)
		j.health.save(t)
		j.alarms.save(t)
		addHistory(t, j.history)
		for _, in := range j.incidents {
			putIncident(t, in)
		}
	})
	if err != nil {
		return err
	}
	for _, unsaved := range flags {
		*unsaved = false
	}
	j.history = nil
	maps.DeleteFunc(j.incidents, func(_ string, in incident.Incident) bool { return !in.End.IsZero() })
	return nil
}

// remeasure has the tree follow changes that have lasted.
func (j *judge) remeasure(ctx context.Context) error {
	if len(j.moved) == 0 {
		return nil
	}
	if err := j.Store.Remeasure(ctx, j.moved, j.Now()); err != nil {
		return err
	}
	j.Log.Info("measuring hosts again, since their paths have changed for good", "hosts", len(j.moved))
	j.moved = nil
	return nil
}

func (j *judge) expire(ctx context.Context) error {
	now := j.Now()
	return j.write(ctx, func(t *database.Tx) {
		t.Exec("DELETE FROM watch_history WHERE step_s = $1 AND began_at < $2", int64(fineStep.Seconds()), now.Add(-fineRetention))
		if j.Retention > 0 {
			t.Exec("DELETE FROM watch_history WHERE began_at < $1", now.Add(-j.Retention))
			t.Exec("DELETE FROM incidents WHERE ended_at > 0 AND ended_at < $1", now.Add(-j.Retention))
		}
	})
}
