package main

import (
	"encoding/csv"
	"encoding/json"
	"encoding/xml"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
)

// twoPairs is an RTT table with a host whose name a spreadsheet would run, and
// a trace that nothing answered.
const twoPairs = `{"type":"trace","source":"lost","target":"203.0.113.5","hops":[]}
source,target,rtt_ms
a,b,1
c,=d,2
b,c,40
`

func TestClusterWritesCSVToAPipeAndSaysWhoIsUnplaced(t *testing.T) {
	got, told, err := pipe(t, twoPairs, "cluster -")
	const want = "host,cluster,path,reason\n'=d,c1,c0/c1,\nc,c1,c0/c1,\na,c2,c0/c2,\nb,c2,c0/c2,\nlost,,,nothing answered its probes\n"
	if err != nil || got != want {
		t.Errorf("got %q, %v\nwant %q", got, err, want)
	}
	const summary = "tr-refined: 4 hosts in 2 clusters\n1 host in no cluster: nothing answered its probes\n" +
		"tier 1: 2 clusters, by RTTs of up to 2 ms; sure of 100% of the hosts\n"
	if !strings.HasSuffix(told, summary) {
		t.Errorf("it told %q", told)
	}
}

func TestClusterWritesTheTreeAsJSON(t *testing.T) {
	got, told, err := pipe(t, twoPairs, "cluster - --format json --clusters 9")
	var doc struct {
		Clusters []struct{ Parent string }
		Hosts    []struct{ Host string }
	}
	if err != nil || json.Unmarshal([]byte(got), &doc) != nil || len(doc.Hosts) != 5 || doc.Clusters[1].Parent != "c0" {
		t.Errorf("got %s, %v", got, err)
	}
	if !strings.Contains(told, "4 clusters; the measurements do not tell 9 apart") {
		t.Errorf("it told %q", told)
	}
}

func TestEstimatesSayWhatTheyRestOn(t *testing.T) {
	for commandLine, want := range map[string]string{
		"rtt b a -":             "b,a,1.000,measured\n",
		"rtt a lost -":          "a,lost,,unknown\n",
		"nearest a - --count 2": "a,b,1.000,measured\na,c,40.100,estimated\n",
	} {
		if got, _, err := pipe(t, twoPairs, commandLine+" --format csv"); err != nil || got != "source,target,rtt_ms,basis\n"+want {
			t.Errorf("%s: got %q, %v; want %q", commandLine, got, err, want)
		}
	}
}

func TestSimulateTakesItsHostsFromAFile(t *testing.T) {
	got, told, err := pipe(t, "w a 1\nx b 1\ny c 1\nz d 1\n", "simulate --generate star --hosts-file - --noise off --clusters 2")
	if want := "host,cluster,path,reason\nw,c1,c0/c1,\nx,c1,c0/c1,\ny,c2,c0/c2,\nz,c2,c0/c2,\n"; err != nil || got != want {
		t.Errorf("got %q, %v\nwant %q", got, err, want)
	}
	if !strings.Contains(told, "fcr 0.000, intra 8.000 ms") {
		t.Errorf("it told %q", told)
	}
}

func TestCompareScoresEveryAlgorithmInEveryFormat(t *testing.T) {
	const compare = "compare --generate star --hosts 16 --clusters 2,4 --dimensions 2 --format "
	got, _, err := pipe(t, "", compare+"csv")
	rows, _ := csv.NewReader(strings.NewReader(got)).ReadAll()
	if err != nil || len(rows) != 1+2*8 || strings.Join(rows[16][:5], " ") != "reference 4 4 0.000 0.000" {
		t.Errorf("as CSV: %s, %v", got, err)
	}

	got, _, err = pipe(t, "", compare+"json --algorithms tr --seeds 2")
	var scores []struct {
		Deciles []float64 `json:"fcr_deciles"`
	}
	if err != nil || json.Unmarshal([]byte(got), &scores) != nil || len(scores) != 2 || len(scores[0].Deciles) != 11 {
		t.Errorf("as JSON: %s, %v", got, err)
	}

	got, _, err = pipe(t, "", compare+"svg --algorithms tr-refined,reference")
	var svg struct {
		Points []struct{} `xml:"g>g>circle"`
	}
	if err != nil || xml.Unmarshal([]byte(got), &svg) != nil || len(svg.Points) != 2*2*2 || strings.Contains(got, "NaN") {
		t.Errorf("as SVG: %s, %v", got, err)
	}
}

func TestCompareLeavesOutTheYardsticksWithoutEveryPair(t *testing.T) {
	got, told, err := pipe(t, "source,target,rtt_ms\na,b,1\nb,c,2\n", "compare --rtt - --format csv")
	if !strings.Contains(got, "\ntr,2,0,1.000,,") {
		t.Errorf("tr has no paths to go by, and should have no fcr:\n%s", got)
	}
	if err != nil || strings.Contains(got, "reference") || !strings.Contains(told, `left out: reference needs the RTT of every pair, but has none between "a" and "c"`) {
		t.Errorf("got %q, %q, %v", got, told, err)
	}
}

func TestMistakesAreNamed(t *testing.T) {
	for commandLine, want := range map[string]string{
		"cluster - --algorithm magic":         `no algorithm "magic"`,
		"cluster - --anycast 192.0.2.0/99":    "--anycast",
		"cluster - --format xml":              "table, json or csv",
		"cluster no-such-file":                "no-such-file",
		"rtt a nobody -":                      `no host "nobody"`,
		"rtt a b":                             "or a server with --server",
		"nearest a - --server other":          "not both",
		"export":                              "name a format",
		"export yaml -":                       "choose one of kubectl",
		"export prometheus - --target-port 0": "--target-port",
		"status":                              "--server URL",
		"report --by size":                    "algorithm, cluster or host",
		"token remove 1":                      "unknown command",
		"simulate --hosts 5":                  "one of --topology, --generate and --rtt",
		"simulate --generate star":            "one of --hosts and --hosts-file",
		"simulate --generate ring --hosts 5":  `not "ring"`,
		"simulate --generate star --hosts 5 --noise maybe":  "on or off",
		"simulate --rtt - --hosts 5":                        "names its own hosts",
		"simulate --rtt -":                                  "not an RTT between two hosts",
		"compare --generate star --hosts 5 --clusters 0":    "less than 1",
		"compare --generate star --hosts 5 --algorithms ai": `no algorithm "ai"`,
	} {
		if got, _, err := pipe(t, twoPairs, commandLine); err == nil || !strings.Contains(err.Error(), want) || got != "" {
			t.Errorf("%s: got %q, %v; want an error with %q", commandLine, got, err, want)
		}
	}
}

func TestRealHostsShareClustersWithHostsNearby(t *testing.T) {
	scorer, python := testenv.Shared(t, "tools/score.py"), testenv.Program(t, "python3")
	traces, locations := testenv.Shared(t, "data/atlas-cloud-2023.ndjson.gz"), testenv.Shared(t, "data/atlas-cloud-2023.locations.csv")
	got, told, err := pipe(t, "", fmt.Sprintf("cluster %s --clusters 50", traces))
	if err != nil || !strings.Contains(told, "530 hosts in 50 clusters\n") {
		t.Fatalf("it told %q, %v", told, err)
	}
	clusters := filepath.Join(t.TempDir(), "clusters.csv")
	if err := os.WriteFile(clusters, []byte(got), 0o600); err != nil {
		t.Fatal(err)
	}
	out, err := exec.CommandContext(t.Context(), python, scorer, clusters, "--locations", locations).Output()
	match := regexp.MustCompile(`over 2,000 km away: ([0-9.]+)%`).FindSubmatch(out)
	if err != nil || match == nil {
		t.Fatalf("the scorer said %s, %v", out, err)
	}
	if percent, err := strconv.ParseFloat(string(match[1]), 64); err != nil || percent > 12 {
		t.Errorf("want at most 12%%:\n%s", out)
	}
}
