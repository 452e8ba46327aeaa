package fleet_test

import (
	"context"
	"errors"
	"slices"
	"testing"

	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
)

func TestAReplicaHearsOfAnothersVersion(t *testing.T) {
	t.Parallel()
	url := pgtest.URL(t)
	listener, publisher := open(t, url), open(t, url)
	ctx, stop := context.WithCancel(t.Context())
	woken, ended := make(chan struct{}, 8), make(chan error)
	go func() { ended <- listener.DB.Listen(ctx, func() { woken <- struct{}{} }) }()
	<-woken
	runOnce(t, publisher, someTree, nil, noon)
	<-woken
	if got := newest(t, listener); got.Number != 1 {
		t.Errorf("woken before the commit: %+v", got)
	}
	if stop(); !errors.Is(<-ended, context.Canceled) {
		t.Error("listening should end with its context")
	}
}

func TestReplicasTakeTurnsAtOneJobButNotAtTwo(t *testing.T) {
	t.Parallel()
	url := pgtest.URL(t)
	first, second := open(t, url), open(t, url)
	nothing := func() error { return nil }
	check(t, first.DB.WithLock(t.Context(), "cluster", func() error {
		if err := second.DB.WithLock(t.Context(), "cluster", nothing); !errors.Is(err, database.ErrLocked) {
			t.Errorf("the second replica got %v", err)
		}
		return second.DB.WithLock(t.Context(), "place", nothing)
	}))
	check(t, second.DB.WithLock(t.Context(), "cluster", nothing))
}

func oneLeaf(hosts ...string) tree.Tree {
	return tree.Tree{Clusters: []tree.Cluster{{ID: "c0", Size: len(hosts), Hosts: hosts}}}
}

func TestANewcomerPlacedDuringARunStaysPlaced(t *testing.T) {
	onBoth(t, func(t *testing.T, store *fleet.Store) {
		run, _ := begin(t, store, noon)
		check(t, store.FinishRun(t.Context(), run, fleet.Outcome{Tree: oneLeaf("a", "b"), Stability: fleet.Stability{Hosts: 2}}, noon))
		first := newest(t, store)
		enrol(t, store, "new", home, "token", noon)
		if p := allProgress(t, store, noon); !p.Placing.Ready || !p.Placing.Newcomers || !p.Clustering.FirstChange.IsZero() {
			t.Errorf("the newcomer should call for placing, and not for a run: %+v", p)
		}
		slow, seen := begin(t, store, noon)

		placing, err := store.BeginPlacing(t.Context(), stepAt(1, noon))
		check(t, err)
		check(t, store.FinishPlacing(t.Context(), placing, fleet.Placement{Edit: tree.Edit{Joining: map[string]string{"new": "c0"}}, Done: placing.Newcomers}, noon))
		check(t, store.FinishRun(t.Context(), slow, fleet.Outcome{Tree: oneLeaf("a")}, noon))

		published, err := store.PublishedSince(t.Context(), first, 0)
		check(t, err)
		if len(seen.agents) > 0 || !slices.Equal(published.Version.Clusters[0].Hosts, []string{"a", "new"}) ||
			!slices.Equal(published.Moves[0].Hosts, []string{"new"}) || !slices.Equal(published.Moves[1].Hosts, []string{"b"}) {
			t.Errorf("the run loaded %+v, and then there is %+v", seen, published)
		}
	})
}
