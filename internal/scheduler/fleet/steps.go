package fleet

import (
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/measure"
)

// ErrSuperseded says that another replica has taken this step.
var ErrSuperseded = errors.New("another replica took this step first")

// A Step is one turn of a job. It holds no lock: a step that is never finished
// leaves no mark. The steps of each job are numbered from 1, and of several with
// one number the first to finish counts.
type Step struct {
	Number int64
	Began  time.Time
	// RetryUpTo is the last deadline of the probes that may be asked for again.
	RetryUpTo time.Time
	// Deadlines has the job's other unanswered probes, once the step has begun.
	Deadlines map[measure.Probe]time.Time

	purpose database.Purpose
}

// begin fails with [ErrSuperseded] unless the step follows the finished ones.
func (s *Step) begin(t *database.Tx, purpose database.Purpose, finished int64) {
	if s.Number != finished+1 {
		t.Fail(ErrSuperseded)
	}
	s.purpose, s.Deadlines = purpose, make(map[measure.Probe]time.Time)
	for req := range readRequests(t, "purpose = $1 AND deadline > $2", purpose, s.RetryUpTo) {
		s.Deadlines[req.Probe] = req.deadline
	}
}

// claim runs the update that counts a step as finished, or fails with [ErrSuperseded].
func claim(t *database.Tx, update string, args ...any) {
	if t.Exec(update, args...) == 0 {
		t.Fail(ErrSuperseded)
	}
	t.Notify()
}

// ask adds those of round that the step did not see outstanding, so that a
// probe answered meanwhile stays cleared. An audit gives way to the other jobs.
func (s *Step) ask(t *database.Tx, round []measure.Probe, now time.Time) {
	withdrawProbes(t, "purpose = $1 AND deadline <= $2", s.purpose, s.RetryUpTo)
	isOutstanding := func(probe measure.Probe) bool { return s.Deadlines[probe].After(s.Began) }
	addProbes(t, s.purpose, slices.DeleteFunc(slices.Clone(round), isOutstanding), now)
}

// withdraw removes the probes that the step saw outstanding and no longer wants.
func (s *Step) withdraw(t *database.Tx, round []measure.Probe) {
	unwanted := maps.Clone(s.Deadlines)
	for _, probe := range round {
		delete(unwanted, probe)
	}
	var withdrawn [][]any
	for probe, deadline := range unwanted {
		if deadline.After(s.Began) {
			withdrawn = append(withdrawn, probeKey(probe))
		}
	}
	t.ExecEach(deleteProbe, withdrawn)
}
