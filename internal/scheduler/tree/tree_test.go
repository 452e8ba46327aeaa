package tree_test

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
)

// flat returns a root above leaves that are written as "id:host,host".
func flat(leaves ...string) tree.Tree {
	t := tree.Tree{Clusters: []tree.Cluster{{ID: "root"}}}
	for _, leaf := range leaves {
		id, list, _ := strings.Cut(leaf, ":")
		hosts := strings.Split(list, ",")
		t.Clusters = append(t.Clusters, tree.Cluster{ID: id, Parent: "root", Tier: 1, Size: len(hosts), Hosts: hosts})
		t.Clusters[0].Size += len(hosts)
	}
	return t
}

func TestAnIndexLastsWhileItsClusterDoesAndIsThenReused(t *testing.T) {
	first := flat("x:a", "y:b", "z:c").After(tree.Tree{})
	second := flat("new:d", "z:c", "newer:e", "x:a").After(first)
	var got []int
	for _, c := range second.Clusters[1:] {
		got = append(got, c.Index)
	}
	if want := []int{1, 2, 3, 0}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if moved := tree.Moved(first.Lookup(), second.Lookup()); !slices.Equal(moved, []string{"b", "d", "e"}) {
		t.Errorf("%v have moved", moved)
	}
}

func TestAHostMovesWhenATierAboveItsLeafChanges(t *testing.T) {
	before, after := flat("x:a", "y:b").After(tree.Tree{}), flat("x:a", "y:b")
	after.Clusters = slices.Insert(after.Clusters, 2, tree.Cluster{ID: "region", Parent: "root", Tier: 1, Size: 1})
	after.Clusters[3].Parent, after.Clusters[3].Tier = "region", 2
	if moved := tree.Moved(before.Lookup(), after.After(before).Lookup()); !slices.Equal(moved, []string{"b"}) {
		t.Errorf("%v have moved", moved)
	}
}

func TestARunTakesOverOnlyNewcomersWhoseLeafIsStillThere(t *testing.T) {
	base, newer := flat("x:b,left", "y:c"), flat("x:a,b,left,moved", "y:c,homeless")
	run := flat("x:b", "z:c,moved")
	run.Unplaced = []tree.Unplaced{{Host: "a"}, {Host: "mute"}}
	want := flat("x:a,b", "z:c,moved")
	want.Unplaced = run.Unplaced[1:]
	if got := run.Lookup().Edited(newer.Lookup().EditSince(base.Lookup())); !reflect.DeepEqual(got, want) || len(run.Clusters[1].Hosts) != 1 {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
