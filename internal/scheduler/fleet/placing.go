package fleet

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/measure"
)

// owesNothing picks the newcomers that have no outstanding probe at the time $1.
const owesNothing = "NOT EXISTS (SELECT 1 FROM probes WHERE probes.host_id = newcomers.host_id AND deadline > $1)"

// A Placing is a step that edits the tree: it walks newcomers down it, and takes out the hosts that have gone.
type Placing struct {
	WorkerStep
	// Newcomers are those that owe no answer. Waiting counts the others too.
	Newcomers []string
	Waiting   int
	// Edited are the other hosts that an [database.Edit] names.
	Edited []string
}

// BeginPlacing brings the mirror up to date.
func (s *Store) BeginPlacing(ctx context.Context, step Step) (*Placing, error) {
	p := &Placing{WorkerStep: WorkerStep{Step: step}}
	return p, s.beginWork(ctx, &p.WorkerStep, forPlacing, func(t *database.Tx) {
		p.Newcomers = database.Collect(t, database.Value[string], "SELECT host_id FROM newcomers WHERE "+owesNothing, p.Began)
		p.Waiting = len(s.Mirror.newcomers)
		p.Changes = slices.DeleteFunc(p.Changes, func(c database.Change) bool { return c.Kind != database.Edit })
		edited := make(map[string]bool)
		for _, change := range p.Changes {
			for _, host := range change.Hosts {
				edited[host] = true
			}
		}
		maps.DeleteFunc(edited, func(host string, _ bool) bool { return s.Mirror.newcomers[host] })
		p.Edited = slices.Sorted(maps.Keys(edited))
	})
}

// A Placement is what a [Placing] has found.
type Placement struct {
	Edit tree.Edit
	// Done are the newcomers whose walk has ended, and Round the probes of the others.
	Done  []string
	Round []measure.Probe
	// Strays are those of Done that fit no leaf, and call for a run on their part of
	// the tree. Recluster calls for one on the whole fleet.
	Strays    []string
	Recluster bool
}

// FinishPlacing makes the edit to the newest version, which may be newer than the base.
func (s *Store) FinishPlacing(ctx context.Context, p *Placing, found Placement, now time.Time) error {
	return s.finishWork(ctx, &p.WorkerStep, func(t *database.Tx) publication {
		t.Exec("UPDATE progress SET edits = edits + $1", len(found.Done)+len(p.Edited))
		t.ExecEach("DELETE FROM newcomers WHERE host_id = $1", argListsOf(found.Done))
		t.ExecEach("DELETE FROM probes WHERE host_id = $1 AND purpose = 'place'", argListsOf(found.Done))
		p.ask(t, found.Round, now)
		if found.Recluster {
			t.NoteChange(database.Recluster, now)
		} else if len(found.Strays) > 0 {
			t.NoteChange(database.Relink, now, found.Strays...)
		}
		if len(found.Edit.Joining)+len(found.Edit.Leaving) == 0 {
			return s.Mirror.published
		}
		return s.Mirror.published.followedBy(t, s.Mirror.published.lookup.Edited(found.Edit), found.Edit, now)
	})
}
