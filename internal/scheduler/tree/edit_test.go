package tree_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/measure"
)

// randomTree has some of a number of hosts in a few leaves, and one that is unplaced.
func randomTree(random *rand.Rand, hosts int) tree.Tree {
	leaves := make([]string, 1+random.IntN(4))
	for i := range leaves {
		leaves[i] = fmt.Sprintf("c%d:a%[1]d", i)
	}
	for host := range hosts {
		if i := random.IntN(len(leaves) + 1); i < len(leaves) {
			leaves[i] += fmt.Sprintf(",h%04d", host)
		}
	}
	t := flat(leaves...)
	t.Unplaced = []tree.Unplaced{{Host: fmt.Sprint("u", random.IntN(2))}}
	return t
}

func TestFollowingDifferencesGivesWhatIndexingAfreshDoes(t *testing.T) {
	const hosts = 1500 // enough for the amendments to overflow
	random, followed := rand.New(rand.NewPCG(1, 0)), new(tree.Lookup)
	for step := range 200 {
		before := followed.Tree()
		next := followed.Edited(tree.Edit{
			Joining: map[string]string{fmt.Sprintf("h%04d", random.IntN(hosts)): "c0"}, Leaving: []string{fmt.Sprintf("h%04d", random.IntN(hosts))},
		})
		if step%5 == 0 {
			next = randomTree(random, hosts).After(before)
		}
		difference, differs := before.Diff(next)
		var stored tree.Difference
		if text, err := json.Marshal(difference); err != nil || json.Unmarshal(text, &stored) != nil || differs == reflect.DeepEqual(before, next) {
			t.Fatalf("step %d: differs is %v, %v", step, differs, err)
		}
		old, afresh := followed, next.Lookup()
		if followed = old.Next(before.Apply(stored)); !reflect.DeepEqual(followed.Tree(), next) {
			t.Fatalf("step %d: got %+v, want %+v", step, followed.Tree(), next)
		}
		moved := slices.DeleteFunc(tree.Moved(old, followed), func(host string) bool { return host[0] != 'h' })
		var want []string
		for i := range hosts {
			host := fmt.Sprintf("h%04d", i)
			if followed.LeafID(host) != afresh.LeafID(host) {
				t.Fatalf("step %d: %s is in %q, want %q", step, host, followed.LeafID(host), afresh.LeafID(host))
			}
			if !slices.Equal(old.Tiers(host), afresh.Tiers(host)) {
				want = append(want, host)
			}
		}
		if !slices.Equal(moved, want) {
			t.Fatalf("step %d: %v have moved, want %v", step, moved, want)
		}
	}
}

func TestTheLastHostOfALeafWaitsForARun(t *testing.T) {
	edit := tree.Edit{Leaving: []string{"a", "b"}}
	if got := flat("x:a,b", "y:c").Lookup().Edited(edit); !reflect.DeepEqual(got, flat("x:b", "y:c")) || got.Lookup().Reflects(edit) {
		t.Errorf("got %+v", got)
	}
}

func TestANewcomerHasItsFellowsEstimatesAndAHostThatLeftHasNone(t *testing.T) {
	evidence := clustering.NewEvidence()
	for pair, ms := range map[[2]string]float64{{"a", "b"}: 1, {"a", "gone"}: 0.5, {"a", "c"}: 50} {
		if err := evidence.Add(measure.Ping{Origin: measure.Origin{Source: pair[0]}, TargetHost: pair[1], MinRTT: measure.Millis(ms)}); err != nil {
			t.Fatal(err)
		}
	}
	result, err := clustering.Run(t.Context(), evidence, clustering.Options{}, nil)
	if err != nil {
		t.Fatal(err)
	}
	now := flat("x:a,b,new", "y:c")
	now.Clusters[1].RTT = measure.Millis(2)
	e := tree.Estimates{OfRun: result.Estimates(), Tree: now.Lookup()}
	for host, want := range map[string]string{
		"new":  "[{a 2.000 ms false} {b 1.000 ms false} {c 50.000 ms false}] <nil>",
		"a":    "[{b 1.000 ms true} {new 2.000 ms false} {c 50.000 ms true}] <nil>",
		"gone": `[] there are no estimates for the host "gone"`,
	} {
		if got := fmt.Sprint(e.Nearest(host, 3)); got != want {
			t.Errorf("%s: got %s, want %s", host, got, want)
		}
	}
}
