// Package labels stores the hosts' labels and the clusters' names, and keeps a
// replica's copy of them up to date.
package labels

import (
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/internal/topology/label"
	"github.com/tracecluster/tracecluster/internal/topology/naming"
	"github.com/tracecluster/tracecluster/internal/topology/treeapi"
)

// A State is all the labels and names after some number of edits. It never changes.
// The zero value is that of a new database.
type State struct {
	Edits int64
	// Hosts has the labels that count, of all sources.
	Hosts map[string]label.Set
	Given naming.Given
}

// IsEmpty reports whether no cluster can have a name.
func (s State) IsEmpty() bool { return len(s.Hosts)+len(s.Given.Clusters)+len(s.Given.Levels) == 0 }

// A row is the labels that one source gives one host.
type row struct {
	host   string
	labels label.Set
}

// rows yields those that a query's end picks.
func rows(t *database.Tx, where string, args ...any) iter.Seq[row] {
	type stored struct{ host, labels string }
	return func(yield func(row) bool) {
		for s := range database.Rows(t, func(s *stored) []any { return []any{&s.host, &s.labels} }, "SELECT host_id, labels FROM host_labels WHERE "+where, args...) {
			r := row{host: s.host}
			if t.Fail(json.Unmarshal([]byte(s.labels), &r.labels)); t.Err() != nil || !yield(r) {
				return
			}
		}
	}
}

// Load returns the newest state. It reads only the labels that are new since last.
func Load(ctx context.Context, db *database.DB, last State) (next State, err error) {
	err = db.Snapshot(ctx, func(t *database.Tx) {
		var removedIn int64
		t.Scan([]any{&next.Edits, &removedIn}, "SELECT count, removed_in FROM label_edits")
		if next.Edits == last.Edits {
			next = last
			return
		}
		if removedIn > last.Edits || next.Edits < last.Edits { // or a backup has been restored
			last = State{}
		}
		edited := make(map[string]label.Set)
		// The sources' names are in the order of their precedence.
		for r := range rows(t, "host_id IN (SELECT host_id FROM host_labels WHERE edit > $1) ORDER BY source", last.Edits) {
			if weaker := edited[r.host]; weaker != nil {
				r.labels = weaker.With(r.labels)
			}
			edited[r.host] = r.labels
		}
		next.Hosts = make(map[string]label.Set, len(last.Hosts)+len(edited))
		maps.Copy(next.Hosts, last.Hosts)
		maps.Copy(next.Hosts, edited)
		next.Given = readNames(t)
	})
	return next, err
}

// Edits counts the edits so far.
func Edits(ctx context.Context, db *database.DB) (edits int64, err error) {
	t := db.Read(ctx)
	t.Scan([]any{&edits}, "SELECT count FROM label_edits")
	return edits, t.Err()
}

// From returns the labels that one source has given.
func From(ctx context.Context, db *database.DB, source treeapi.LabelSource) (map[string]label.Set, error) {
	t, hosts := db.Read(ctx), make(map[string]label.Set)
	for r := range rows(t, "source = $1", string(source)) {
		hosts[r.host] = r.labels
	}
	return hosts, t.Err()
}

// beginEdit returns the number of a new edit. Edits take turns from here on, so they commit in order.
func beginEdit(t *database.Tx) (edit int64) {
	t.Scan([]any{&edit}, "UPDATE label_edits SET count = count + 1 RETURNING count")
	t.Notify()
	return edit
}

// A TooManyError names a host that an edit would give more than [label.MaxLabels].
type TooManyError struct{ Host string }

func (e *TooManyError) Error() string {
	return fmt.Sprintf("the host %q would have more than %d labels", e.Host, label.MaxLabels)
}

// Edit changes the labels that one source gives some hosts, and returns how many hosts' are
// not as they were. With whole, each set takes the place of the stored one.
func Edit(ctx context.Context, db *database.DB, source treeapi.LabelSource, edits map[string]label.Set, whole bool) (changed int, err error) {
	// Most calls repeat what is stored, and need not take a turn.
	read := db.Read(ctx)
	if len(applied(read, source, edits, whole)) == 0 || read.Err() != nil {
		return 0, read.Err()
	}
	err = db.Write(ctx, func(t *database.Tx) {
		edit := beginEdit(t)
		var stored, removed [][]any
		for _, r := range applied(t, source, edits, whole) {
			if len(r.labels) == 0 {
				removed = append(removed, []any{r.host, string(source)})
				continue
			}
			text, _ := json.Marshal(r.labels) // strings cannot fail
			stored = append(stored, []any{r.host, string(source), string(text), edit})
		}
		t.ExecEach(`INSERT INTO host_labels (host_id, source, labels, edit) VALUES ($1, $2, $3, $4)
			ON CONFLICT (host_id, source) DO UPDATE SET labels = excluded.labels, edit = excluded.edit`, stored)
		if t.ExecEach("DELETE FROM host_labels WHERE host_id = $1 AND source = $2", removed) > 0 {
			t.Exec("UPDATE label_edits SET removed_in = count")
		}
		changed = len(stored) + len(removed)
	})
	return changed, err
}

// applied returns the rows that edits would change, as they would be.
func applied(t *database.Tx, source treeapi.LabelSource, edits map[string]label.Set, whole bool) (changed []row) {
	hosts := slices.Sorted(maps.Keys(edits))
	if len(hosts) == 0 {
		return nil
	}
	stored := make(map[string]label.Set, len(hosts))
	for r := range rows(t, "source = $1 AND host_id BETWEEN $2 AND $3", string(source), hosts[0], hosts[len(hosts)-1]) {
		stored[r.host] = r.labels
	}
	for _, host := range hosts {
		kept := stored[host]
		if whole {
			kept = nil
		}
		labels := kept.With(edits[host])
		if len(labels) > label.MaxLabels {
			t.Fail(&TooManyError{host})
		}
		if !maps.Equal(labels, stored[host]) {
			changed = append(changed, row{host, labels})
		}
	}
	return changed
}

// Move gives a renamed host's labels to its new id. Any that a source has for that id already stay.
func Move(t *database.Tx, from, to string) {
	var isLabelled bool
	if t.Scan([]any{&isLabelled}, "SELECT EXISTS (SELECT 1 FROM host_labels WHERE host_id = $1)", from); !isLabelled {
		return
	}
	t.Exec(`UPDATE host_labels SET host_id = $2, edit = $3
		WHERE host_id = $1 AND source NOT IN (SELECT source FROM host_labels WHERE host_id = $2)`, from, to, beginEdit(t))
	t.Exec("DELETE FROM host_labels WHERE host_id = $1", from)
	t.Exec("UPDATE label_edits SET removed_in = count")
}
