package fleet

import (
	"context"
	"encoding/json"
	"math"
	"time"

	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/internal/server/database"
)

// KeptVersions is how many of the newest versions stay in the database at least. A follower
// of the changes that is further behind starts over.
const KeptVersions = 100

// Each wholeEvery'th version is stored whole. More seldom saves writes, and leaves a
// replica that starts more differences to apply.
const wholeEvery = KeptVersions / 2

// A Move lists the hosts whose place in a version differs from that in the one before.
type Move struct {
	Version int64
	Hosts   []string
}

// Published is what readers are served from, as far as a replica lacks it.
type Published struct {
	Version tree.Version // the zero Version until there is one
	// Moves lead up to Version, as far back as they are known.
	Moves     []Move
	Epoch     int64
	Estimates []byte // nil if the epoch is the known one
}

// PublishedSince returns one consistent view, for a replica that has a version, the moves
// up to that, and the estimates of an epoch.
func (s *Store) PublishedSince(ctx context.Context, known tree.Version, epoch int64) (p Published, err error) {
	err = s.DB.Snapshot(ctx, func(t *database.Tx) {
		p.Version = t.VersionAfter(known, math.MaxInt64)
		p.Moves = database.Collect(t, func(m *Move) []any { return []any{&m.Version, database.JSON(&m.Hosts)} },
			"SELECT number, moved FROM versions WHERE number > $1 AND moved IS NOT NULL ORDER BY number", known.Number)
		// The table of the estimates is named atlas.
		t.Scan([]any{&p.Epoch, &p.Estimates}, "SELECT epoch, CASE WHEN epoch <> $1 THEN body END FROM atlas", epoch)
	})
	return p, err
}

// A publication is the newest version, as the worker holds it.
type publication struct {
	number int64
	lookup *tree.Lookup
}

// followedBy makes next the version after p, unless the two are the same. Next was given
// an edit, and if that has not fully worked, a run is called for.
func (p publication) followedBy(t *database.Tx, next tree.Tree, edit tree.Edit, now time.Time) publication {
	latest := p.lookup.Tree()
	next = next.After(latest)
	following := publication{p.number + 1, p.lookup.Next(next)}
	if !following.lookup.Reflects(edit) {
		t.NoteChange(database.Recluster, now)
	}
	difference, differs := latest.Diff(next)
	if !differs || p.number == 0 && next.Hosts() == 0 {
		return p
	}
	var whole string
	var brief *string
	if p.number > 0 && 2*len(difference.Clusters) <= len(next.Clusters) {
		brief = new(jsonText(t, difference))
	}
	if brief == nil || following.number%wholeEvery == 0 {
		whole = jsonText(t, next)
		t.Exec("DELETE FROM versions WHERE number < (SELECT max(number) FROM versions WHERE number <= $1 AND tree <> '')", following.number+1-KeptVersions)
	}
	t.Exec("INSERT INTO versions (number, created_at, digest, tree, difference, hosts, moved) VALUES ($1, $2, $3, $4, $5, $6, $7)",
		following.number, now, []byte{0}, whole, brief, next.Hosts(), jsonText(t, tree.Moved(p.lookup, following.lookup)))
	return following
}

func jsonText[T any](t *database.Tx, value T) string {
	text, err := json.Marshal(value)
	t.Fail(err)
	return string(text)
}
