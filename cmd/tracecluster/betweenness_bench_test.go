package main

import (
	"bytes"
	"compress/gzip"
	"encoding/csv"
	"fmt"
	"io"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"gonum.org/v1/gonum/graph/network"
	"gonum.org/v1/gonum/graph/simple"

	"github.com/tracecluster/tracecluster/betweenness"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
)

// igraphScript does what the command does. Its latencies are whole
// microseconds, so that ties do not depend on rounding.
const igraphScript = `
import csv, gzip, sys, igraph
path, weighted = sys.argv[1], "--weighted" in sys.argv
rows = [line.split() for line in (gzip.open if path.endswith(".gz") else open)(path, "rt")]
links = [(r[0], r[1], round(float(r[2]) * 1000) if weighted else 1) for r in rows]
graph = igraph.Graph.TupleList(links, weights=True).simplify(combine_edges="min")
out = csv.writer(sys.stdout)
out.writerow(["node", "betweenness"])
out.writerows(zip(graph.vs["name"], graph.betweenness(weights="weight" if weighted else None)))
`

var publicGraphs = []string{"atlas-froot-2015.edges.gz", "as-2006.edges.gz", "atlas-cloud-2023.edges.gz"}

// scoresOf runs a program that writes scores as CSV, and adds what it took to t.
func (t *timing) scoresOf(tb testing.TB, program string, args ...string) map[string]float64 {
	tb.Helper()
	out, _ := t.run(tb, program, args...)
	rows, err := csv.NewReader(bytes.NewReader(out)).ReadAll()
	if err != nil {
		tb.Fatal(err)
	}
	scores := make(map[string]float64)
	for _, row := range rows[1:] {
		if scores[row[0]], err = strconv.ParseFloat(row[1], 64); err != nil {
			tb.Fatal(err)
		}
	}
	return scores
}

func pythonWithIgraph(tb testing.TB) string {
	tb.Helper()
	const python = "/usr/bin/python3" // the one that Debian installs igraph for
	if err := exec.CommandContext(tb.Context(), python, "-c", "import igraph").Run(); err != nil {
		testenv.Unavailable(tb, "python3-igraph is not installed")
	}
	return python
}

// checkScores fails unless the scores agree to a relative 1e-9, and returns the worst difference.
func checkScores(tb testing.TB, got, want map[string]float64) (worst float64) {
	tb.Helper()
	if len(got) != len(want) {
		tb.Fatalf("got %d nodes, want %d", len(got), len(want))
	}
	for node, score := range want {
		ours, ok := got[node]
		if !ok || !(math.Abs(ours-score) <= 1e-9*score) {
			tb.Fatalf("%s: got %v, want %v", node, ours, score)
		}
		if score > 0 {
			worst = max(worst, math.Abs(ours-score)/score)
		}
	}
	return worst
}

func BenchmarkBetweennessAgainstIgraph(b *testing.B) {
	python, binary := pythonWithIgraph(b), testenv.Build(b, "tracecluster")
	for _, name := range append(publicGraphs, "rocketfuel-1239.topology", "gt-itm-1000.topology") {
		b.Run(name, func(b *testing.B) {
			args := []string{testenv.Shared(b, "data/"+name)}
			if filepath.Ext(name) == ".topology" {
				args = append(args, "--weighted")
			}
			var ours, igraph timing
			for b.Loop() {
				got := ours.scoresOf(b, binary, append([]string{"betweenness"}, args...)...)
				want := igraph.scoresOf(b, python, append([]string{"-c", igraphScript}, args...)...)
				b.ReportMetric(checkScores(b, got, want)*1e12, "parts-per-trillion-off")
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(ours.wall.Seconds()/float64(b.N), "ours-s")
			b.ReportMetric(igraph.wall.Seconds()/float64(b.N), "igraph-s")
			b.ReportMetric(igraph.wall.Seconds()/ours.wall.Seconds(), "times-faster")
			b.ReportMetric(igraph.cpu.Seconds()/ours.cpu.Seconds(), "times-less-cpu")
		})
	}
}

// BenchmarkBetweennessOfGonum times gonum's algorithm alone, which takes minutes.
func BenchmarkBetweennessOfGonum(b *testing.B) {
	binary := testenv.Build(b, "tracecluster")
	for _, name := range publicGraphs {
		b.Run(name, func(b *testing.B) {
			path := testenv.Shared(b, "data/"+name)
			graph, ids := gonumGraph(b, path)
			var scores map[int64]float64
			for b.Loop() {
				scores = network.Betweenness(graph)
			}
			want := make(map[string]float64)
			for node, id := range ids {
				want[node] = scores[id] / 2 // gonum counts each pair in both directions
			}
			checkScores(b, new(timing).scoresOf(b, binary, "betweenness", path), want)
			b.ReportMetric(b.Elapsed().Seconds()/float64(b.N), "gonum-s")
		})
	}
}

func gonumGraph(b *testing.B, path string) (*simple.UndirectedGraph, map[string]int64) {
	b.Helper()
	packed, err := os.ReadFile(path)
	if err != nil {
		b.Fatal(err)
	}
	text, err := gzip.NewReader(bytes.NewReader(packed))
	if err != nil {
		b.Fatal(err)
	}
	lines, err := io.ReadAll(text)
	if err != nil {
		b.Fatal(err)
	}
	graph, ids := simple.NewUndirectedGraph(), make(map[string]int64)
	for line := range strings.Lines(string(lines)) {
		ends := strings.Fields(line)
		for _, node := range ends {
			if _, known := ids[node]; !known {
				ids[node] = int64(len(ids))
			}
		}
		if ends[0] != ends[1] {
			graph.SetEdge(simple.Edge{F: simple.Node(ids[ends[0]]), T: simple.Node(ids[ends[1]])})
		}
	}
	return graph, ids
}

// BenchmarkBetweennessFromSamples reports the worst error, and its bound, as
// percentages of the highest score.
func BenchmarkBetweennessFromSamples(b *testing.B) {
	binary, path := testenv.Build(b, "tracecluster"), testenv.Shared(b, "data/as-2006.edges.gz")
	exact := new(timing).scoresOf(b, binary, "betweenness", path)
	for _, samples := range []int{100, 1000} {
		b.Run(fmt.Sprint(samples), func(b *testing.B) {
			var took timing
			var worst, highest float64
			for b.Loop() {
				for node, estimate := range took.scoresOf(b, binary, "betweenness", path, "--samples", fmt.Sprint(samples)) {
					worst, highest = max(worst, math.Abs(estimate-exact[node])), max(highest, exact[node])
				}
			}
			b.ReportMetric(took.wall.Seconds()/float64(b.N), "ours-s")
			b.ReportMetric(100*worst/highest, "%-worst")
			b.ReportMetric(100*betweenness.ErrorBound(len(exact), samples, 0.99)/highest, "%-bound")
		})
	}
}
