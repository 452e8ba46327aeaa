package storage_test

import (
	"context"
	"errors"
	"slices"
	"testing"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/storage"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
	"github.com/tracecluster/tracecluster/internal/tree"
)

func TestAReplicaHearsOfAnothersVersion(t *testing.T) {
	t.Parallel()
	database := pgtest.URL(t)
	listener, publisher := open(t, database), open(t, database)
	ctx, stop := context.WithCancel(t.Context())
	woken, ended := make(chan struct{}, 8), make(chan error)
	go func() { ended <- listener.Listen(ctx, func() { woken <- struct{}{} }) }()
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
	database := pgtest.URL(t)
	first, second := open(t, database), open(t, database)
	nothing := func() error { return nil }
	check(t, first.Alone(t.Context(), "cluster", func() error {
		if err := second.Alone(t.Context(), "cluster", nothing); !errors.Is(err, storage.ErrSuperseded) {
			t.Errorf("a twin got %v", err)
		}
		return second.Alone(t.Context(), "place", nothing)
	}))
	check(t, second.Alone(t.Context(), "cluster", nothing))
}

func oneLeaf(hosts ...string) tree.Tree {
	return tree.Tree{Clusters: []api.Cluster{{ID: "c0", Size: len(hosts), Hosts: hosts}}}
}

func TestANewcomerPlacedDuringARunStaysPlaced(t *testing.T) {
	onBoth(t, func(t *testing.T, store *storage.Store) {
		run, _ := begin(t, store, noon)
		check(t, store.FinishRun(t.Context(), run, storage.Outcome{Tree: oneLeaf("a", "b"), Steadiness: storage.Steadiness{Hosts: 2}}, noon))
		enrol(t, store, "new", home, "token", noon)
		if p := allProgress(t, store, noon); !p.Placing.Ready || p.Settled() || !p.Clustering.FirstChange.IsZero() {
			t.Errorf("the newcomer should call for placing, and not for a run: %+v", p)
		}
		slow, seen := begin(t, store, noon)

		placing, err := store.BeginPlacing(t.Context(), 1, new(loaded).loader(), noon)
		check(t, err)
		check(t, store.FinishPlacing(t.Context(), placing, oneLeaf("a", "b", "new"), placing.Newcomers, nil, noon))
		check(t, store.FinishRun(t.Context(), slow, storage.Outcome{Tree: oneLeaf("a")}, noon))

		news, err := store.News(t.Context(), 1, 0)
		check(t, err)
		if len(seen.agents) > 0 || !slices.Equal(news.Version.Clusters[0].Hosts, []string{"a", "new"}) ||
			!slices.Equal(news.Moves[0].Hosts, []string{"new"}) || !slices.Equal(news.Moves[1].Hosts, []string{"b"}) {
			t.Errorf("the run loaded %+v, and then there is %+v", seen, news)
		}
	})
}
