package fleet

import (
	"context"
	"time"

	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/measure"
)

// owesNothing picks the newcomers that have no outstanding probe at the time $1.
const owesNothing = "NOT EXISTS (SELECT 1 FROM probes WHERE probes.host_id = newcomers.host_id AND deadline > $1)"

// A Placing is a step that walks newcomers down the tree.
type Placing struct {
	Step
	Base tree.Version
	// Newcomers are those that owe no answer. Waiting counts the others too.
	Newcomers []string
	Waiting   int
}

// BeginPlacing streams every agent into loader, and the newcomers' measurements.
func (s *Store) BeginPlacing(ctx context.Context, step Step, loader Loader) (*Placing, error) {
	const ready = "SELECT host_id FROM newcomers WHERE " + owesNothing
	p := &Placing{Step: step}
	return p, s.DB.Snapshot(ctx, func(t *database.Tx) {
		var finished int64
		t.Scan([]any{&finished, &p.Waiting}, "SELECT placings, (SELECT count(*) FROM newcomers) FROM progress")
		p.begin(t, forPlacing, finished)
		p.Newcomers = database.Collect(t, database.Value[string], ready, p.Began)
		p.Base = t.LatestVersion()
		agents := readHosts(t, "last_seen IS NOT NULL AND NOT departed")
		loader.load(t, agents, t.Measurements(database.IsEvidence+" AND host_id IN ("+ready+")", p.Began))
	})
}

// FinishPlacing publishes grown, if it differs from the base, hands the hosts
// that are done to the full runs, and asks the others for round.
func (s *Store) FinishPlacing(ctx context.Context, p *Placing, grown tree.Tree, done []string, round []measure.Probe, now time.Time) error {
	return s.DB.Write(ctx, func(t *database.Tx) {
		claim(t, "UPDATE progress SET placings = $1 WHERE placings = $1 - 1", p.Number)
		if p.ask(t, round, now); len(done) == 0 {
			return
		}
		var latest int64
		if t.Scan([]any{&latest}, "SELECT coalesce(max(number), 0) FROM versions"); latest != p.Base.Number {
			return // the next step places them in the newer tree
		}
		publish(t, p.Base, grown, now)
		t.ExecEach("DELETE FROM newcomers WHERE host_id = $1", argListsOf(done))
		t.ExecEach("DELETE FROM probes WHERE host_id = $1 AND purpose = 'place'", argListsOf(done))
		t.NoteChange(now)
	})
}

// argListsOf makes a list of arguments of each value.
func argListsOf[T any](values []T) [][]any {
	argLists := make([][]any, len(values))
	for i, value := range values {
		argLists[i] = []any{value}
	}
	return argLists
}
