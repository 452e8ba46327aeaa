package watch

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/incident"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/internal/server/database"
)

// record takes in a round's incidents, and reports whether one has opened or ended, or has a new kind or suspect.
func (j *judge) record(found []incident.Incident, now time.Time) (changed bool) {
	lookup, listed := j.Tree().Lookup, map[string]bool{}
	for _, in := range found {
		last, known := j.incidents[in.ID]
		in.Start, in.End = in.Start.Truncate(time.Millisecond), in.End.Truncate(time.Millisecond)
		in.Clusters = clustersOf(in.Hosts, lookup)
		j.incidents[in.ID], listed[in.ID] = in, true
		switch {
		case !known:
			j.Log.Info("an incident has begun", "id", in.ID, "kind", in.Kind, "evidence", in.Evidence)
		case !in.End.IsZero():
			j.Log.Info("an incident has ended", "id", in.ID)
		case Headline(in) == Headline(last):
			continue
		}
		changed = true
	}
	for id, in := range j.incidents {
		if !listed[id] && in.End.IsZero() { // the checkpoint that had it is lost
			in.End, in.Evidence = now, in.Evidence+" The server lost track of it."
			j.incidents[id], changed = in, true
		}
	}
	return changed
}

// Headline names an incident in a few words, as in "loss at the router 10.0.0.1".
func Headline(in incident.Incident) string {
	if len(in.Suspects) == 0 {
		return string(in.Kind) + " with no suspect"
	}
	return string(in.Kind) + " at " + in.Suspects[0].String()
}

// clustersOf returns the largest clusters in which most hosts, and some of each part, are among those given.
func clustersOf(hosts []string, lookup *tree.Lookup) (clusters []string) {
	counts := map[*tree.Node]int{}
	for _, host := range hosts {
		for n := range lookup.Leaf(host).Upwards() {
			counts[n]++
		}
	}
	var add func(*tree.Node)
	add = func(n *tree.Node) {
		if 2*counts[n] > n.Size && !slices.ContainsFunc(n.Children, func(child *tree.Node) bool { return counts[child] == 0 }) {
			clusters = append(clusters, n.ID)
			return
		}
		for _, child := range n.Children {
			add(child)
		}
	}
	for n := range counts {
		if n.Up == nil {
			add(n)
		}
	}
	return clusters
}

func (j *judge) openIncidents() (open []incident.Incident) {
	for _, in := range j.incidents {
		if in.End.IsZero() {
			open = append(open, brief(in))
		}
	}
	slices.SortFunc(open, func(a, b incident.Incident) int { return cmp.Or(b.Start.Compare(a.Start), cmp.Compare(a.ID, b.ID)) })
	return open
}

func brief(in incident.Incident) incident.Incident {
	in.Paths, in.Series = nil, nil
	return in
}

func putIncident(t *database.Tx, in incident.Incident) {
	body, err := json.Marshal(in)
	t.Fail(err)
	t.Exec(`INSERT INTO incidents (id, started_at, ended_at, first_kind, body) VALUES ($1, $2, $3, $4, $5)
		ON CONFLICT (id) DO UPDATE SET started_at = excluded.started_at, ended_at = excluded.ended_at, body = excluded.body`,
		in.ID, in.Start, in.End, string(in.Kind), string(body))
}

func readIncidents(t *database.Tx, where string, args ...any) []incident.Incident {
	return database.Collect(t, func(in *incident.Incident) []any { return []any{database.JSON(in)} }, "SELECT body FROM incidents WHERE "+where, args...)
}

// A Query picks incidents.
type Query struct {
	// Open and Ended say which kinds are wanted.
	Open, Ended bool
	Limit       int
}

// Incidents returns the open ones and then the newest, without their paths and series.
func (s *Service) Incidents(ctx context.Context, q Query) ([]incident.Incident, error) {
	t, list := s.Store.DB.Read(ctx), []incident.Incident{}
	for _, in := range readIncidents(t, "(ended_at = 0 AND $1 OR ended_at > 0 AND $2) ORDER BY ended_at > 0, started_at DESC, id LIMIT $3", q.Open, q.Ended, q.Limit) {
		list = append(list, brief(in))
	}
	return list, t.Err()
}

// Incident returns one whole incident, if there is one with that id.
func (s *Service) Incident(ctx context.Context, id string) (in incident.Incident, found bool, err error) {
	t := s.Store.DB.Read(ctx)
	for _, in = range readIncidents(t, "id = $1", id) {
		found = true
	}
	return in, found, t.Err()
}
