package labels

import (
	"context"
	"maps"

	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/internal/topology/naming"
)

func readNames(t *database.Tx) naming.Given {
	given := naming.Given{Clusters: map[string]string{}, Former: map[string]naming.Agreed{}}
	type name struct {
		naming.GivenLevel
		ofLevel bool
	}
	for n := range database.Rows(t, func(n *name) []any { return []any{&n.Cluster, &n.ofLevel, &n.Tier, &n.Name} },
		"SELECT cluster, of_level, tier, name FROM given_names ORDER BY edit") {
		if n.ofLevel {
			given.Levels = append(given.Levels, n.GivenLevel)
		} else {
			given.Clusters[n.Cluster] = n.Name
		}
	}
	type agreed struct {
		cluster string
		naming.Agreed
	}
	for a := range database.Rows(t, func(a *agreed) []any { return []any{&a.cluster, &a.Key, &a.Value} }, "SELECT cluster, key, value FROM agreed_names") {
		given.Former[a.cluster] = a.Agreed
	}
	return given
}

const giveName = `INSERT INTO given_names (cluster, of_level, tier, name, edit) VALUES ($1, $2, $3, $4, $5)
	ON CONFLICT (cluster, of_level) DO UPDATE SET tier = excluded.tier, name = excluded.name, edit = excluded.edit`

// NameCluster stores the operator's name for a cluster. An empty one removes that,
// and the name that the cluster has kept from earlier labels.
func NameCluster(ctx context.Context, db *database.DB, cluster, name string) error {
	return db.Write(ctx, func(t *database.Tx) {
		if edit := beginEdit(t); name != "" {
			t.Exec(giveName, cluster, false, 0, name, edit)
			return
		}
		t.Exec("DELETE FROM given_names WHERE cluster = $1 AND NOT of_level", cluster)
		t.Exec("DELETE FROM agreed_names WHERE cluster = $1", cluster)
	})
}

// NameLevel stores the operator's name for a level, unless it is empty, and removes those that it replaces.
func NameLevel(ctx context.Context, db *database.DB, level naming.GivenLevel, replaces func(naming.GivenLevel) bool) error {
	return db.Write(ctx, func(t *database.Tx) {
		edit := beginEdit(t)
		for _, former := range readNames(t).Levels {
			if replaces(former) {
				t.Exec("DELETE FROM given_names WHERE cluster = $1 AND of_level", former.Cluster)
			}
		}
		if level.Name != "" {
			t.Exec(giveName, level.Cluster, true, level.Tier, level.Name, edit)
		}
	})
}

// Remember stores the names that the labels of a state agree on, so that they outlast those
// labels. It does nothing if they are stored, or if there has been an edit since.
func Remember(ctx context.Context, db *database.DB, state State, agreed map[string]naming.Agreed) error {
	if maps.Equal(state.Given.Former, agreed) {
		return nil
	}
	var removed, added [][]any
	for cluster, former := range state.Given.Former {
		if agreed[cluster] != former {
			removed = append(removed, []any{cluster})
		}
	}
	for cluster, a := range agreed {
		if state.Given.Former[cluster] != a {
			added = append(added, []any{cluster, a.Key, a.Value})
		}
	}
	return db.Write(ctx, func(t *database.Tx) {
		if t.Exec("UPDATE label_edits SET count = count + 1 WHERE count = $1", state.Edits) > 0 {
			t.ExecEach("DELETE FROM agreed_names WHERE cluster = $1", removed)
			t.ExecEach("INSERT INTO agreed_names (cluster, key, value) VALUES ($1, $2, $3)", added)
			t.Notify()
		}
	})
}
