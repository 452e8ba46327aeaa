package fleet

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"time"

	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/internal/server/database"
)

// KeptVersions is how many of the newest versions stay in the database. Each is a
// whole tree on disk, and a follower of the changes that is further behind starts over.
const KeptVersions = 100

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

// PublishedSince returns one consistent view, for a replica that has the moves up
// to a version and the estimates of an epoch.
func (s *Store) PublishedSince(ctx context.Context, version, epoch int64) (p Published, err error) {
	err = s.DB.Snapshot(ctx, func(t *database.Tx) {
		p.Version = t.LatestVersion()
		p.Moves = database.Collect(t, func(m *Move) []any { return []any{&m.Version, database.JSON(&m.Hosts)} },
			"SELECT number, moved FROM versions WHERE number > $1 AND moved IS NOT NULL ORDER BY number", version)
		// The table of the estimates is named atlas.
		t.Scan([]any{&p.Epoch, &p.Estimates}, "SELECT epoch, CASE WHEN epoch <> $1 THEN body END FROM atlas", epoch)
	})
	return p, err
}

// publish makes next the version after latest, unless the two are the same.
func publish(t *database.Tx, latest tree.Version, next tree.Tree, now time.Time) {
	if latest.Number == 0 && next.Hosts() == 0 {
		return
	}
	next = next.After(latest.Tree)
	body := jsonText(t, next)
	digest := sha256.Sum256([]byte(body))
	var same bool
	if t.Scan([]any{&same}, "SELECT EXISTS (SELECT 1 FROM versions WHERE number = $1 AND digest = $2)", latest.Number, digest[:]); same {
		return
	}
	t.Exec("INSERT INTO versions (number, created_at, digest, tree, hosts, moved) VALUES ($1, $2, $3, $4, $5, $6)",
		latest.Number+1, now, digest[:], body, next.Hosts(), jsonText(t, tree.Moved(latest.Tree, next)))
	t.Exec("DELETE FROM versions WHERE number <= $1", latest.Number+1-KeptVersions)
}

func jsonText[T any](t *database.Tx, value T) string {
	text, err := json.Marshal(value)
	t.Fail(err)
	return string(text)
}
