package database

import (
	"strings"
	"time"
)

// The table of changes is how the worker learns what to read again. A write adds a row
// in its own transaction, and a step deletes just the rows that it has seen. So a
// write that commits late is never skipped, as it could be by a position in a
// sequence, and writers do not queue for a counter.

// A ChangeKind says what work a change calls for. It is stored.
type ChangeKind string

// The kinds of change, from the least work to the most.
const (
	// Edit is taken in without a run: a host has come, gone or fallen silent.
	Edit ChangeKind = "edit"
	// Relink calls for a run on the part of the tree that its hosts are in.
	Relink ChangeKind = "relink"
	// Recluster calls for a run on the whole fleet.
	Recluster ChangeKind = "recluster"
	// Reload does too, and says that any host may have changed.
	Reload ChangeKind = "reload"
)

// A Change is a write that no step has taken in.
type Change struct {
	ID    int64
	Kind  ChangeKind
	Hosts []string
}

// NoteChange marks a write to some hosts, or to their measurements.
func (t *Tx) NoteChange(kind ChangeKind, now time.Time, hosts ...string) {
	t.Exec("INSERT INTO changes (made_at, kind, hosts) VALUES ($1, $2, $3)", now, string(kind), strings.Join(hosts, "\n"))
}

// Changes returns all that there are.
func (t *Tx) Changes() (changes []Change) {
	type row struct {
		Change
		lines string
	}
	for r := range Rows(t, func(r *row) []any { return []any{&r.ID, &r.Kind, &r.lines} }, "SELECT id, kind, hosts FROM changes") {
		if r.lines != "" {
			r.Hosts = strings.Split(r.lines, "\n")
		}
		changes = append(changes, r.Change)
	}
	return changes
}

// ClearChanges removes some that have been taken in.
func (t *Tx) ClearChanges(changes []Change) {
	argLists := make([][]any, len(changes))
	for i, c := range changes {
		argLists[i] = []any{c.ID}
	}
	t.ExecEach("DELETE FROM changes WHERE id = $1", argLists)
}
