package linkgraph

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/betweenness"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile"
)

// readText returns the links in content, as in "a-b/1.5ms", and all that the user is told.
func readText(tb testing.TB, content string, weighted bool) (links, told string, err error) {
	tb.Helper()
	var log strings.Builder
	g, err := Read(tb.Context(), []string{"-"}, tracefile.Options{Source: "web-1", Stdin: strings.NewReader(content), Log: &log}, weighted)
	var found []string
	for a, b := range g.Links() {
		found = append(found, fmt.Sprintf("%s-%s/%v", a, b, g.latencies[betweenness.Edge{A: g.ids[a], B: g.ids[b]}]))
	}
	slices.Sort(found)
	return strings.Join(found, " "), fmt.Sprint(&log, err), err
}

const twoLinks = "a-b/1.5ms b-c/2ms"

var linkExamples = []struct{ name, content, want, told string }{
	{"topology", "# map\na b 1.5 7\n\nb\tc 2 7\n", twoLinks, ""},
	{"names with commas", "Perth,+WA1 Perth,+WA2 1\n", "Perth,+WA1-Perth,+WA2/1ms", ""},
	{"CSV with a header", "Source,Target,Weight\na, b, 1.5\nb, c, 2\n", twoLinks, "header"},
	{"other columns", "Weight,Type,Target,Source,Label\n1.5,x,b,a,\n2,x,c,b,y\n", twoLinks, "header"},
	{"names with spaces", "New York,Boston,3\n", "New York-Boston/3ms", ""},
	{"semicolons", "a;b;1,5\n;;\nb;c;2\n", twoLinks, ""},
	{"title and prompts", "$ cat links\nLinks of the backbone in January\na b 1.5\nb c 2\nops@web-1:~$ exit\n", twoLinks, "passed over"},
	{"header of numbered nodes", "FromNode ToNode\n1 2 1\n2 3 1\n3 4 1\n", "1-2/1ms 2-3/1ms 3-4/1ms", "header"},
	{"one name among numbered nodes", "gw 1 1\n1 2 1\n2 3 1\n3 4 1\n", "1-2/1ms 2-3/1ms 3-4/1ms gw-1/1ms", ""},
	{"one node", "a b 1.5\nx\nb c 2\n", twoLinks, `line 2: "x" is not two nodes`},
	{"no latency", "a b 1.5\na c\nb c 2\n", twoLinks, "line 2: the link has no latency"},
	{"negative latency", "a b -1\n", "", "not between 0 and"},
	{"prose", "There is nothing to see here.\n", "", "no usable record"},
}

func TestEdgeLists(t *testing.T) {
	for _, e := range linkExamples {
		links, told, _ := readText(t, e.content, true)
		if links != e.want || !strings.Contains(told, e.told) || e.told == "" && strings.Contains(told, "bad record") {
			t.Errorf("%s: got %q, want %q; told %s", e.name, links, e.want, told)
		}
	}
}

func TestMeasurementsAreNotTakenForEdgeLists(t *testing.T) {
	paths, _ := filepath.Glob("../../../tracefile/testdata/*")
	paths = slices.DeleteFunc(paths, func(path string) bool {
		return !slices.Contains([]string{".txt", ".csv", ".json", ".jsonl"}, filepath.Ext(path)) || filepath.Base(path) == "pairs.csv" // which is an edge list too
	})
	if len(paths) == 0 {
		t.Fatal("tracefile's fixtures have moved")
	}
	for _, path := range paths {
		content, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		text := "Our traces\n\n" + string(content)
		var want strings.Builder
		_, err = tracefile.Read(t.Context(), []string{"-"}, tracefile.Options{Source: "web-1", Stdin: strings.NewReader(text), Log: &want},
			func(measure.Measurement) error { return nil })
		if _, told, _ := readText(t, text, false); err != nil || told != fmt.Sprint(&want, nil) {
			t.Errorf("%s: told %q, want %q (%v)", path, told, &want, err)
		}
	}
}

func FuzzEdgeList(f *testing.F) {
	for _, e := range linkExamples {
		f.Add(e.content, true)
	}
	f.Fuzz(func(t *testing.T, content string, weighted bool) {
		if _, told, err := readText(t, content, weighted); err == nil && slices.Contains(strings.Split(told, "\n"), "read nothing from 1 file") {
			t.Fatal("nothing was read, yet there is no error")
		}
	})
}
