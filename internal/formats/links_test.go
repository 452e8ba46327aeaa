package formats

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/measure"
)

func readLinkList(tb testing.TB, content string, weighted bool) (links string, o outcome) {
	tb.Helper()
	var found []string
	var stderr strings.Builder
	o.err = (&Input{Source: "web-1"}).ReadGraph(tb.Context(), []string{"-"}, strings.NewReader(content), &stderr, GraphSink{
		Weighted: weighted,
		Link:     func(l Link) { found = append(found, fmt.Sprintf("%s-%s/%v", l.A, l.B, l.Latency)) },
		Measurement: func(m measure.Measurement) error {
			o.measurements = append(o.measurements, m)
			return nil
		},
	})
	o.stderr = stderr.String()
	return strings.Join(found, " "), o
}

const twoLinks = "a-b/1.5ms b-c/2ms"

var linkExamples = []example{
	{"topology", "# map\na b 1.5 7\n\nb\tc 2 7\n", twoLinks, ""},
	{"names with commas", "Perth,+WA1 Perth,+WA2 1\n", "Perth,+WA1-Perth,+WA2/1ms", ""},
	{"CSV with a header", "Source,Target,Weight\na, b, 1.5\nb, c, 2\n", twoLinks, "header"},
	{"other columns", "Weight,Type,Target,Source,Label\n1.5,x,b,a,\n2,x,c,b,y\n", twoLinks, "header"},
	{"names with spaces", "New York,Boston,3\n", "New York-Boston/3ms", ""},
	{"semicolons", "a;b;1,5\n;;\nb;c;2\n", twoLinks, ""},
	{"title and prompts", "$ cat links\nLinks of the backbone in January\na b 1.5\nb c 2\nops@web-1:~$ exit\n", twoLinks, "passed over"},
	{"header of numbered nodes", "FromNode ToNode\n1 2 1\n2 3 1\n3 4 1\n", "1-2/1ms 2-3/1ms 3-4/1ms", "header"},
	{"one name among numbered nodes", "gw 1 1\n1 2 1\n2 3 1\n3 4 1\n", "gw-1/1ms 1-2/1ms 2-3/1ms 3-4/1ms", ""},
	{"one node", "a b 1.5\nx\nb c 2\n", twoLinks, `line 2: "x" is not two nodes`},
	{"no latency", "a b 1.5\na c\nb c 2\n", twoLinks, "line 2: the link has no latency"},
	{"negative latency", "a b -1\n", "", "not between 0 and"},
	{"prose", "There is nothing to see here.\n", "", "no usable record"},
}

func TestEdgeLists(t *testing.T) {
	for _, e := range linkExamples {
		links, got := readLinkList(t, e.content, true)
		if links != e.want || !strings.Contains(got.messages(), e.told) || e.told == "" && strings.Contains(got.stderr, "bad record") {
			t.Errorf("%s: got %q, want %q; told %s", e.name, links, e.want, got.messages())
		}
	}
}

func TestTracesAreNotTakenForEdgeLists(t *testing.T) {
	for _, name := range textFixtures {
		if name == "pairs.csv" { // which is an edge list too
			continue
		}
		text := "Our traces\n\n" + fixture(t, name)
		if links, got := readLinkList(t, text, false); links != "" || got.json(t) != readString(t, text).json(t) {
			t.Errorf("%s: got the links %q and %s", name, links, got.brief())
		}
	}
}

func FuzzEdgeList(f *testing.F) {
	for _, e := range linkExamples {
		f.Add(e.content, true)
	}
	f.Fuzz(func(t *testing.T, content string, weighted bool) {
		links, got := readLinkList(t, content, weighted)
		if got.err == nil && links == "" && len(got.measurements) == 0 {
			t.Fatal("nothing was read, yet there is no error")
		}
	})
}
