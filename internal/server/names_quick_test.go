package server

import (
	"errors"
	"testing"

	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/internal/server/labels"
	"github.com/tracecluster/tracecluster/internal/testkit/treetest"
	"github.com/tracecluster/tracecluster/internal/topology/treeapi"
)

func TestALookUpInALargeFleetHasTheLastNamesUntilTheNewOnesAreReady(t *testing.T) {
	store, err := fleet.OpenInMemory(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close() //nolint:errcheck // it is in memory
	s, f := &Server{Config: Config{Store: store}}, treetest.Even([]string{"rack"}, quickHosts/50+1, 50)
	named := func(rack string) *snapshot {
		snap := &snapshot{Version: tree.Version{Tree: tree.Of(f.Result)}}
		_, err := labels.Edit(t.Context(), store.DB, treeapi.FromTable, map[string]treeapi.Labels{"h1-1": {"rack": rack}}, false)
		if err := errors.Join(err, s.loadLabels(t.Context(), snap, &snapshot{})); err != nil {
			t.Fatal(err)
		}
		return snap
	}
	expect := func(snap *snapshot, want string, wantExact bool) {
		t.Helper()
		if names, exact := s.quickNames(snap); names.Name("c1") != want || exact != wantExact {
			t.Errorf("got %q, %v; want %q, %v", names.Name("c1"), exact, want, wantExact)
		}
	}
	expect(named("first"), "first", true)
	next := named("second")
	expect(next, "first", false)
	next.names()
	expect(next, "second", true)
}
