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

// gml returns a graph of one edge with some attributes.
func gml(attributes string) string {
	return "# a map\nCreator \"x\"\ngraph\n[\n label \"two\nlines ]\"\n node [\n  id 0\n  label \"A &amp; B\"\n  graphics [ id 9 label \"no\" ]\n ]\n" +
		" node [ id 1 label \"c d\" ]\n edge [ source 0 target 1 " + attributes + " ]\n]\n"
}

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
	{"title that stands apart", "Backbone links\n\na b 1.5\nb c 2\nc d 3\n", twoLinks + " c-d/3ms", "passed over"},
	{"title above a header", "Backbone links\nsource target latency\na b 1.5\nb c 2\n", twoLinks, "header"},
	{"other headings and units", "Site A,Site B,Note,Delay (us)\na,b,x,1500\nb,c,,2000\nTotal,,,3500\n", twoLinks, `latency="Delay (us)"`},
	{"Markdown", "| From | To | RTT |\n|---|---|---|\n| a | b | 1.5 |\n| b | c | 2 |\n", twoLinks, ""},
	{"NetworkX", "a b {'weight': 1.5}\nb c {'colour': 'red', 'delay': 2}\n", twoLinks, ""},
	{"one name in two Unicode forms", "k\u00f6ln a 1\nko\u0308ln b 1\n", "köln-a/1ms köln-b/1ms", ""},
	{"header above bad rows", "source,target\na,\nb,\n", "", "line 2"},

	{"GML", gml(`delay "1.5ms"`), "A & B-c d/1.5ms", "read as gml"},
	{"GML with a length", gml("dist 300"), "A & B-c d/1.5ms", "light in fibre"},
	{"GML with a weight", gml("weight 1.5"), "A & B-c d/1.5ms", "taken for milliseconds"},
	{"GML without a latency", gml(""), "", "has no latency"},
	{"GML that is cut off", strings.TrimSuffix(gml(""), "]\n"), "", "cut off"},
	{"GML with an unknown node", strings.Replace(gml(""), "target 1", "target 7", 1), "", "a node that the graph lacks"},
	{"part of a GML file", "node [\n id 0\n label a\n]\nedge [\n source 0\n target 0\n]\n", "", "in no known format"},
	{"GML nested too deep", "graph [" + strings.Repeat(" a [", 40), "", "limit of 32"},
	{
		"labels that repeat", `graph [ node [ id 1 label "None" ] node [ id 2 label "None" ] edge [ source 1 target 2 latency 1 ] ]`,
		"None#1-None#2/1ms", "several nodes have this label",
	},
	{
		// A degree of the equator is 111.195 km.
		"coordinates", `graph [ node [ id 1 Latitude 0 Longitude 0 ] node [ id 2 ] node [ id 3 Latitude 0 Longitude 2 ] edge [ source 1 target 2 ] edge [ source 2 target 3 ] ]`,
		"1-2/555.975µs 2-3/555.975µs", "amid its neighbours",
	},
	{
		"GraphML",
		`<?xml version="1.0"?><graphml xmlns="urn:example"><key id="d0" for="node" attr.name="label"/><key id="d1" for="edge" attr.name="Delay"><default>2</default></key>` +
			`<graph><edge source="0" target="1"><data key="d1">1.5</data></edge><node id="0"><data key="d0">a</data></node>` +
			`<node id="1"><data key="y"><y:ShapeNode><y:NodeLabel>b</y:NodeLabel></y:ShapeNode></data><graph><node id="c"/><edge source="1" target="c"/></graph></node></graph></graphml>`,
		twoLinks, "read as graphml",
	},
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

func TestANodeWithoutLinksIsRanked(t *testing.T) {
	content := strings.Replace(gml(""), " edge", " node [ id 2 ]\n edge", 1)
	g, err := Read(t.Context(), []string{"-"}, tracefile.Options{Stdin: strings.NewReader(content)}, false)
	if err != nil || g.Nodes() != 3 {
		t.Errorf("got %d nodes (%v), want 3", g.Nodes(), err)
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
	fuzz(f, func(text string) bool { return !strings.Contains(text, "graph") })
}
func FuzzGML(f *testing.F) {
	fuzz(f, func(text string) bool { return strings.Contains(text, "node [") })
}
func FuzzGraphML(f *testing.F) {
	fuzz(f, func(text string) bool { return strings.Contains(text, "<graphml") })
}

// fuzz starts from the examples that are seeds.
func fuzz(f *testing.F, isSeed func(string) bool) {
	f.Helper()
	for _, e := range linkExamples {
		if isSeed(e.content) {
			f.Add(e.content, true)
		}
	}
	f.Fuzz(func(t *testing.T, content string, weighted bool) {
		if _, told, err := readText(t, content, weighted); err == nil && slices.Contains(strings.Split(told, "\n"), "read nothing from 1 file") {
			t.Fatal("nothing was read, yet there is no error")
		}
	})
}
