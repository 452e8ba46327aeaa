package client_test

import (
	"context"
	"iter"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/client"
	"github.com/tracecluster/tracecluster/internal/topology/treeapi"
)

func (s *running) setRole(host, role string) {
	must(treeapi.New(s.admin).EditLabelsWithResponse(context.Background(), treeapi.LabelTable{Hosts: map[string]treeapi.Labels{host: {"role": role}}}))
}

func TestAKeptTreeAnswersWithoutTheServerEvenAfterARestart(t *testing.T) {
	s, file := startServer(), filepath.Join(t.TempDir(), "tree.json")
	defer s.stop()
	c := must(client.New(s.url, token, nil))
	running, stop := context.WithCancel(t.Context())
	first := must(c.KeepTree(running, file))
	stop()
	s.stop()
	for stale, tree := range map[bool]*client.Tree{false: first, true: must(c.KeepTree(t.Context(), file))} {
		packed := must(tree.Pack(client.Question{Count: 2, Among: []string{"oslo-1", "lisbon-1", "oslo-2"}}))
		ranked := must(tree.Rank(client.Question{From: "oslo-1", Among: []string{"lisbon-2", "oslo-2"}})).Value.Places
		if ms, _ := ranked[1].RTT.Millis(); packed.Value.Places[1].Host != "oslo-2" || stale && !packed.Stale || ranked[0].Host != "oslo-2" || ms < 50 || ms > 70 {
			t.Errorf("got %+v and %+v", packed, ranked)
		}
	}

	if _, err := c.KeepTree(t.Context(), ""); err == nil {
		t.Error("there is a tree with no server and no file")
	}
	must(0, os.WriteFile(file, []byte("notes"), 0o600))
	if _, err := c.KeepTree(t.Context(), file); err == nil || !strings.Contains(err.Error(), "left alone") {
		t.Errorf("another file gives %v", err)
	}
}

func TestWatchNearestTellsOfEachChangeAndOfNoOther(t *testing.T) {
	s := startServer()
	defer s.stop()
	tree := must(must(client.New(s.url, token, nil)).KeepTree(t.Context(), ""))
	next, stop := iter.Pull2(tree.WatchNearest(t.Context(), client.Question{From: "oslo-1", Among: []string{"role=db"}}))
	defer stop()
	expect := func(want string) {
		t.Helper()
		if got, err, _ := next(); got.Value.Host != want || (err != nil) != (want == "") {
			t.Fatalf("got %+v, %v; want %q", got, err, want)
		}
	}
	expect("")
	s.setRole("lisbon-2", "db")
	expect("lisbon-2")
	s.setRole("lisbon-1", "db") // which comes first, but is no nearer
	for len(must(tree.Locate(client.Question{Among: []string{"role=db"}})).Value.Places) < 2 {
		time.Sleep(10 * time.Millisecond)
	}
	go s.setRole("oslo-2", "db")
	expect("oslo-2")
	s.setRole("oslo-2", "")
	expect("lisbon-1")
}
