package scheduler

import (
	"context"
	"iter"
	"time"

	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/measure"
)

// A round collects the probes that a step will hand to the agents.
//
// An algorithm asks for round after round, and carries on without the answers.
// What it asks of a host after the first time rests on answers that are missing,
// and is dropped. So is everything after a round that is worth waiting for.
type round struct {
	// skip says that a probe is not to be asked for.
	skip func(measure.Probe) bool
	// waitsFor says whether later rounds must wait for the answers of these hosts.
	waitsFor func(hosts map[string]bool) bool

	probes []measure.Probe
	asked  map[string]bool // by host
	closed bool
}

// givenUp picks the probes that went unanswered, and are not to be asked for yet.
func givenUp(step fleet.Step) func(measure.Probe) bool {
	return func(probe measure.Probe) bool {
		deadline, asked := step.Deadlines[probe]
		return asked && !deadline.After(step.Began)
	}
}

// punctualOrMany waits for hosts unless all are late, and they are few among the live ones.
func punctualOrMany(step fleet.Step, live int) func(hosts map[string]bool) bool {
	lastDeadline := make(map[string]time.Time)
	for probe, deadline := range step.Deadlines {
		if deadline.After(step.Began) && deadline.After(lastDeadline[probe.Source]) {
			lastDeadline[probe.Source] = deadline
		}
	}
	return func(hosts map[string]bool) bool {
		for host := range hosts {
			if deadline, owes := lastDeadline[host]; !owes || !isLate(deadline, step.Began) {
				return true
			}
		}
		return len(hosts) > max(1, live/lateOneIn)
	}
}

func anyone(hosts map[string]bool) bool { return len(hosts) > 0 }

func nobody(map[string]bool) bool { return false }

// collect is a [clustering.Prober].
func (r *round) collect(_ context.Context, probes iter.Seq[measure.Probe], _ func(measure.Measurement) error) error {
	if r.closed {
		return nil
	}
	earlier := len(r.probes)
	for probe := range probes {
		if !r.asked[probe.Source] && !r.skip(probe) {
			r.probes = append(r.probes, probe)
		}
	}
	if r.asked == nil {
		r.asked = make(map[string]bool)
	}
	for _, probe := range r.probes[earlier:] {
		r.asked[probe.Source] = true
	}
	r.closed = r.waitsFor(r.asked)
	return nil
}
