package linkgraph

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/measure"
)

// trace builds a trace from hops such as "1,2 * p": numbers are public routers,
// p a private one, * silence, ! a refusal, and - a hop that is not listed.
func trace(source, network, hops string) measure.Trace {
	t := measure.Trace{Origin: measure.Origin{Source: source, Network: network}}
	for i, routers := range strings.Fields(hops) {
		hop := measure.Hop{TTL: i + 1}
		for router := range strings.SplitSeq(routers, ",") {
			switch router {
			case "*", "-":
			case "p":
				hop.Replies = append(hop.Replies, measure.Reply{Addr: netip.MustParseAddr("100.64.0.1")})
			default:
				number, refused := strings.CutSuffix(router, "!")
				hop.Replies = append(hop.Replies, measure.Reply{Addr: netip.MustParseAddr("192.0.2." + number), Unreachable: refused})
			}
		}
		if routers != "-" {
			t.Hops = append(t.Hops, hop)
		}
	}
	return t
}

func (g *Graph) describe() string {
	names := make([]string, len(g.ids))
	for name, id := range g.ids {
		names[id] = strings.NewReplacer("192.0.2.", "", "100.64.0.1", "p").Replace(name)
	}
	var links []string
	for edge := range g.latencies {
		links = append(links, names[edge.A]+"-"+names[edge.B])
	}
	slices.Sort(links)
	return strings.Join(links, " ")
}

func TestTracesGiveOnlyTheLinksThatTheyProve(t *testing.T) {
	cases := []struct{ name, network, hops, want string }{
		{"plain path", "", "1 2,2", "1-2 a-1"},
		{"silent hop", "", "1 * 2 3", "2-3 a-1"},
		{"silent first hop", "", "* p 1 2", "1-2"},
		{"missing hop", "", "1 - 2", "a-1"},
		{"load balancing", "", "1 2,3 4,5 6", "1-2 1-3 4-6 5-6 a-1"},
		{"load balancing with a private branch", "", "1 2,p 4,5", "1-2 a-1"},
		{"private routers at home", "", "p p 1", "a-1"},
		{"private router on the way", "", "1 p 2", "a-1"},
		{"named network", "lab", "p 1", "a-p@lab p@lab-1"},
		{"refusal", "", "1 2 1!", "1-2 a-1"},
	}
	for _, c := range cases {
		var g Graph
		g.AddTrace(trace("a", c.network, c.hops))
		if got := g.describe(); got != c.want {
			t.Errorf("%s: got %q, want %q", c.name, got, c.want)
		}
	}
}

func TestHostsDoNotMeetAtAPrivateAddress(t *testing.T) {
	var g Graph
	g.AddTrace(trace("a", "", "p 1"))
	g.AddTrace(trace("b", "", "p 2"))
	if got := g.describe(); got != "a-1 b-2" {
		t.Errorf("got %q", got)
	}
}

func TestRankingDoesNotDependOnTheOrderOfLinks(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	links := make([][3]int, 600)
	for i := range links {
		links[i] = [3]int{random.IntN(100), random.IntN(100), random.IntN(5)}
	}
	rank := func() []Score {
		random.Shuffle(len(links), func(i, j int) { links[i], links[j] = links[j], links[i] })
		var g Graph
		for _, l := range links {
			g.AddLink(fmt.Sprint(l[0]), fmt.Sprint(l[1]), time.Duration(l[2]))
		}
		scores, err := g.Rank(t.Context(), Method{Weighted: true, Samples: 30})
		if err != nil {
			t.Fatal(err)
		}
		return scores
	}
	if first, second := rank(), rank(); !slices.Equal(first, second) {
		t.Errorf("got %v\nand %v", first, second)
	}
}
