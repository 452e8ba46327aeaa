package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
)

// simulation runs the whole process of simulate, and reports what it took and
// the quality that it reached.
func simulation(b *testing.B, name, topology, flags string) {
	b.Helper()
	b.Run(name, func(b *testing.B) {
		var took timing
		tool := testenv.Build(b, "tracecluster")
		var told string
		for b.Loop() {
			_, told = took.run(b, tool, append([]string{"simulate", "--topology", topology}, strings.Fields(flags)...)...)
		}
		var fcr, intra, alone, probes float64
		if _, err := fmt.Sscanf(told[strings.LastIndex(told, "fcr "):], "fcr %f, intra %f ms, %f%% of hosts alone; %f", &fcr, &intra, &alone, &probes); err != nil {
			b.Fatalf("%v in %q", err, told)
		}
		b.ReportMetric(float64(took.peakKiB)/1024, "peak-MiB")
		b.ReportMetric(fcr, "fcr")
		b.ReportMetric(intra, "intra-ms")
		b.ReportMetric(probes, "probes/host")
	})
}

func BenchmarkSimulateGrowingFleets(b *testing.B) {
	topology := testenv.Shared(b, "data/gt-itm-1000.topology")
	for _, hosts := range []int{1000, 10_000, 100_000, 1_000_000} {
		simulation(b, fmt.Sprint(hosts), topology, fmt.Sprint("--clusters 100 --hosts ", hosts))
	}
	simulation(b, "100000-vivaldi", topology, "--clusters 100 --hosts 100000 --algorithm vivaldi")
}

// Section 5.6.4 of the TR-Clustering thesis.
func BenchmarkSimulateTheThesisLargeCase(b *testing.B) {
	topology := withLatencies(b, testenv.Shared(b, "data/as-2006.edges.gz"))
	for _, algorithm := range []string{"tr-refined", "tr", "vivaldi-2d"} {
		simulation(b, algorithm, topology, "--hosts 100000 --sites 1000 --clusters 450 --algorithm "+algorithm)
	}
	simulation(b, "tr-ideal", topology, "--hosts 100000 --sites 1000 --clusters 450 --algorithm tr --noise off")
}

// withLatencies makes a topology of an edge list, with links of 1 to 20 ms.
func withLatencies(b *testing.B, edges string) string {
	b.Helper()
	var topology bytes.Buffer
	random := rand.New(rand.NewPCG(1, 1))
	err := input.ReadFields(b.Context(), edges, nil, func(ends []string) error {
		fmt.Fprintf(&topology, "%s %s %.2f\n", ends[0], ends[1], 1+19*random.Float64())
		return nil
	})
	if err != nil {
		b.Fatal(err)
	}
	path := filepath.Join(b.TempDir(), "as.topology")
	if err := os.WriteFile(path, topology.Bytes(), 0o600); err != nil {
		b.Fatal(err)
	}
	return path
}

// BenchmarkClusterAtlas compares the whole process with the least that any
// reader must do: gzip -dc, and one decoding of the members that it needs.
func BenchmarkClusterAtlas(b *testing.B) {
	path := testenv.Shared(b, "data/atlas-froot-2015.ndjson.gz")
	tool, gzip := testenv.Build(b, "tracecluster"), testenv.Program(b, "gzip")
	var ours, least timing
	for b.Loop() {
		ours.run(b, tool, "cluster", path, "--clusters", "1188")

		text, _ := least.run(b, gzip, "-dc", path)
		start := time.Now()
		for decoder := json.NewDecoder(bytes.NewReader(text)); decoder.More(); {
			var result atlasResult
			if err := decoder.Decode(&result); err != nil {
				b.Fatal(err)
			}
		}
		least.wall += time.Since(start)
	}
	b.ReportMetric(ours.wall.Seconds()/float64(b.N), "cluster-s")
	b.ReportMetric(ours.wall.Seconds()/least.wall.Seconds(), "times-baseline")
}

type atlasResult struct {
	Probe     int    `json:"prb_id"`
	Target    string `json:"dst_addr"`
	From      string `json:"from"`
	Timestamp int64  `json:"timestamp"`
	Result    []struct {
		Hop    int `json:"hop"`
		Result []struct {
			From string  `json:"from"`
			RTT  float64 `json:"rtt"`
		} `json:"result"`
	} `json:"result"`
}
