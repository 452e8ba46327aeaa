package stable_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/evidence/evidencetest"
	"github.com/tracecluster/tracecluster/clustering/internal/stable"
	"github.com/tracecluster/tracecluster/clustering/internal/tree"
	"github.com/tracecluster/tracecluster/measure"
)

// parse reads a tree such as "c0(c1(0 1) c2(2 3))", in which ids may be left out.
func parse(text string) *tree.Node {
	open := []*tree.Node{tree.New(nil)}
	for token := range strings.FieldsSeq(strings.NewReplacer("(", "( ", ")", " ) ").Replace(text)) {
		top := open[len(open)-1]
		if h, err := strconv.Atoi(token); err == nil {
			top.Hosts = append(top.Hosts, evidence.HostID(h))
		} else if id, opens := strings.CutSuffix(token, "("); opens {
			child := &tree.Node{ID: id, RTT: evidence.Unknown}
			top.Children, open = append(top.Children, child), append(open, child)
		} else {
			open = open[:len(open)-1]
		}
	}
	root := open[0].Children[0]
	root.Sort()
	return root
}

// format undoes parse.
func format(n *tree.Node) string {
	var members []string
	for _, h := range n.Hosts {
		members = append(members, fmt.Sprint(h))
	}
	for _, child := range n.Children {
		members = append(members, format(child))
	}
	return n.ID + "(" + strings.Join(members, " ") + ")"
}

// A change is a previous tree and a proposal for hosts at places on a line.
type change struct {
	at                 []evidence.Millis
	previous, proposed string
	threshold          evidence.Millis
	waiting            []evidence.HostID
	clear              bool
}

func (c change) want(t *testing.T, want string) {
	t.Helper()
	f := evidence.Resolve(evidencetest.Log(t, evidencetest.Hosts(len(c.at))), evidence.Config{}).Fleet
	p := stable.Proposal{
		Root: parse(c.proposed), Linked: true, Noise: 0.1, Waiting: make([]bool, len(c.at)),
		Distance: func(a, b evidence.HostID) evidence.Millis { return max(c.at[a]-c.at[b], c.at[b]-c.at[a]) },
	}
	p.Root.Walk(func(n *tree.Node) { n.Threshold, n.Clear = c.threshold, c.clear })
	for _, h := range c.waiting {
		p.Waiting[h] = true
	}
	if got := format(stable.Next(f, p, stable.Version{Root: parse(c.previous)}).Root); got != want {
		t.Errorf("%+v\ngives %s\n want %s", c, got, want)
	}
}

func TestAPartMovesOnlyForAClearGain(t *testing.T) {
	// Host 2 is 1 ms from the hosts that it is proposed with.
	c := change{at: []evidence.Millis{-1.65, -1.65, 0, 1, 1}, previous: "c0(c1(0 1 2) c2(3 4))", proposed: "((0 1) (2 3 4))", threshold: 50}
	c.want(t, c.previous)
	c.at[0], c.at[1] = -1.75, -1.75
	c.want(t, "c0(c2(2 3 4) c1(0 1))")
	c.waiting = []evidence.HostID{2}
	c.want(t, c.previous)
}

func TestAPartSplitsOffOnlyIfItStandsOut(t *testing.T) {
	c := change{at: []evidence.Millis{-5, 5, 20, 900}, previous: "c0(c1(0 1 2) c2(3))", proposed: "((0 1) (2) (3))", threshold: 1}
	c.want(t, c.previous)
	c.at[2] = 20.5
	c.want(t, "c0(c1(0 1) c3(2) c2(3))")
	c.threshold = 15
	c.want(t, c.previous)
}

func TestClustersMergeOnlyIfTheyAreHardToTellApart(t *testing.T) {
	c := change{at: []evidence.Millis{0, 4, 8, 1, 7, 900}, previous: "c0(c1(0 1 2) c2(3 4) c3(5))", proposed: "((0 1 2 3 4) (5))", threshold: 100}
	c.want(t, "c0(c1(0 1 2 3 4) c3(5))")
	c.at[3], c.at[4] = 20, 26
	c.want(t, c.previous)
}

func TestANewcomerJoinsMostOfThoseThatItIsProposedWith(t *testing.T) {
	c := change{at: []evidence.Millis{0, 0, 10, 5.5}, previous: "c0(c1(0 1) c2(2))", proposed: "(0 1 2 3)", threshold: 5}
	c.want(t, "c0(c1(0 1 3) c2(2))")
	c.at[3] = 9
	c.want(t, "c0(c1(0 1) c2(2 3))")
}

func TestALeafChangesParentOnlyForAClearGain(t *testing.T) {
	// Host 1 is 10 ms from the tier that it is proposed in.
	c := change{at: []evidence.Millis{-15, 0, 5, 15}, previous: "c0(c1(c2(0) c3(1)) c4(c5(2) c6(3)))", proposed: "(((0)) ((1) (2) (3)))", threshold: 20}
	c.want(t, c.previous)
	c.at[0] = -16
	c.want(t, "c0(c4(c3(1) c5(2) c6(3)) c1(c2(0)))")
}

func TestAfreshHandsIDsOnByOverlapAndNeverUsesOneAgain(t *testing.T) {
	f := evidence.Resolve(evidencetest.Log(t, evidencetest.Hosts(6)), evidence.Config{}).Fleet
	next := stable.Afresh(f, stable.Proposal{Root: parse("((0) (1 2) (3 4 5))")}, stable.Version{Root: parse("c0(c1(0 1 2) c2(3 4) c3(5))"), IDsIssued: 9})
	if got, want := format(next.Root), "c0(c2(3 4 5) c1(1 2) c9(0))"; got != want || next.IDsIssued != 10 {
		t.Errorf("got %s and %d ids issued, want %s and 10", got, next.IDsIssued, want)
	}
}

func TestARouterIsListedWhileItIsMostlyOneClustersOwn(t *testing.T) {
	const clusters = "c0(c1(0 1 2 3 4 5) c2(6 7 8 9 10 11 12 13 14 15 16 17 18 19))"
	// Router n is passed by so many hosts of the first cluster, and so many of the second.
	listed := func(before []int, passes ...[2]int) (routers []int) {
		var traces []measure.Measurement
		hosts := evidencetest.Hosts(20)
		for n, p := range passes {
			for _, host := range slices.Concat(hosts[:p[0]], hosts[6:6+p[1]]) {
				traces = append(traces, evidencetest.Trace(host.ID, fmt.Sprintf("192.0.2.%d=1 203.0.113.5=2", n)))
			}
		}
		previous := parse(clusters)
		for _, n := range before {
			previous.Children[1].Routers = append(previous.Children[1].Routers, netip.AddrFrom4([4]byte{192, 0, 2, byte(n)}))
		}
		f := evidence.Resolve(evidencetest.Log(t, hosts, traces...), evidence.Config{}).Fleet
		for _, addr := range stable.Afresh(f, stable.Proposal{Root: parse(clusters)}, stable.Version{Root: previous}).Root.Children[1].Routers {
			routers = append(routers, int(addr.As4()[3]))
		}
		return routers
	}
	for name, c := range map[string]struct{ got, want []int }{
		"70% are enough":         {listed(nil, [2]int{5, 2}, [2]int{6, 3}), []int{0}},
		"35% are enough to stay": {listed([]int{0, 1}, [2]int{5, 9}, [2]int{5, 10}), []int{0}},
		"five at most":           {listed(nil, slices.Repeat([][2]int{{3, 0}}, 7)...), []int{0, 1, 2, 3, 4}},
		"twice is not enough":    {listed([]int{0}, [2]int{2, 0}, [2]int{4, 0}), []int{0, 1}},
		"more than twice wins":   {listed([]int{0}, [2]int{2, 0}, [2]int{5, 0}), []int{1, 0}},
	} {
		if !slices.Equal(c.got, c.want) {
			t.Errorf("%s: got routers %v, want %v", name, c.got, c.want)
		}
	}
}

func TestNextCutsAgainUntilTheProposalRests(t *testing.T) {
	f := evidence.Resolve(evidencetest.Log(t, evidencetest.Hosts(2)), evidence.Config{}).Fleet
	for want, proposals := range map[int][]string{2: {"(0 1)"}, 4: {"(0 1)", "((0) (1))"}} {
		cuts := 0
		p := stable.Proposal{
			Root: parse("(0 1)"), Waiting: make([]bool, 2), Distance: func(_, _ evidence.HostID) evidence.Millis { return 1 },
			Recut: func(*tree.Node) *tree.Node { cuts++; return parse(proposals[cuts%len(proposals)]) },
		}
		if stable.Next(f, p, stable.Version{Root: parse("c0(0 1)")}); cuts != want {
			t.Errorf("proposals that go round %v were cut %d times, want %d", proposals, cuts, want)
		}
	}
}

func TestAClearLevelIsTakenAsItIs(t *testing.T) {
	// All are equally far, as within a building.
	c := change{at: make([]evidence.Millis, 6), previous: "c0(c1(0 1 2) c2(3) c3(4 5))", proposed: "((0 1) (2 3) (4 5))", threshold: 1}
	c.want(t, "c0(c1(0 1 2) c3(4 5) c2(3))")
	c.clear = true
	c.want(t, "c0(c1(0 1) c2(2 3) c3(4 5))")
	c.waiting = []evidence.HostID{2}
	c.want(t, "c0(c1(0 1 2) c3(4 5) c2(3))")
}
