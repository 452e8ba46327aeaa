package fleet

import (
	"context"
	"errors"
	"time"

	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/internal/server/labels"
	"github.com/tracecluster/tracecluster/storage"
)

// ErrExists says that another host has the id.
var ErrExists = errors.New("a host with this id exists")

// RenameHost gives a host another id, with all that was measured from it and to it. It
// returns [storage.ErrNotFound] or [ErrExists], or else the token that the host's agent had:
// that would go on measuring under the old id, so it must enrol under the new one.
func (s *Store) RenameHost(ctx context.Context, from, to string, now time.Time) (revoked []TokenHash, err error) {
	err = s.DB.Write(ctx, func(t *database.Tx) {
		if len(s.readHosts(t, "id = $1", to)) > 0 {
			t.Fail(ErrExists)
		}
		revoked = revoke(t, "host_id = $1", from)
		for _, table := range []string{"probes", "newcomers", "overlay_members"} {
			t.Exec("DELETE FROM "+table+" WHERE host_id = $1", from)
		}
		withdrawProbes(t, "target_host = $1", from)
		if t.Exec("UPDATE hosts SET id = $2, last_seen = "+lastSeen+", heard_by = 0, renamed_at = 0 WHERE id = $1", from, to) == 0 {
			t.Fail(storage.ErrNotFound)
		}
		labels.Move(t, from, to)
		t.Exec("UPDATE measurements SET host_id = $2 WHERE host_id = $1", from, to)
		// A row that is stored as JSON has the target's id in its text.
		pingers := database.Collect(t, database.Value[string], `UPDATE measurements SET target_host = $2
			WHERE target_host = $1 OR target_host = '' AND replace(body, $3, '') <> body RETURNING host_id`,
			from, to, `"target_host":`+jsonText(t, from))
		t.NoteChange(database.Recluster, now, append(pingers, from, to)...)
	})
	return revoked, err
}

// NoteRenaming has a host depart as soon as it is silent, unless its agent calls again.
func (s *Store) NoteRenaming(ctx context.Context, id string, now time.Time) error {
	return s.DB.Write(ctx, func(t *database.Tx) { t.Exec("UPDATE hosts SET renamed_at = $2 WHERE id = $1", id, now) })
}
