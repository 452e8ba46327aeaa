package tracefile

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
	"github.com/tracecluster/tracecluster/measure"
)

// BenchmarkReadAtlas compares Read with gzip -dc followed by one decoding of
// the same members with encoding/json.
func BenchmarkReadAtlas(b *testing.B) {
	path, gzip := testenv.Shared(b, "data/atlas-froot-2015.ndjson.gz"), testenv.Program(b, "gzip")
	var ours, theirs time.Duration
	for b.Loop() {
		start := time.Now()
		if _, err := Read(b.Context(), []string{path}, Options{}, func(measure.Measurement) error { return nil }); err != nil {
			b.Fatal(err)
		}
		ours += time.Since(start)

		start = time.Now()
		text, err := exec.CommandContext(b.Context(), gzip, "-dc", path).Output()
		for decoder := json.NewDecoder(bytes.NewReader(text)); err == nil && decoder.More(); {
			var result struct {
				Probe     int    `json:"prb_id"`
				Target    string `json:"dst_addr"`
				From      string
				Timestamp int64
				Result    []struct {
					Hop    int
					Result []struct {
						From string  `json:"from"`
						RTT  float64 `json:"rtt"`
					} `json:"result"`
				} `json:"result"`
			}
			err = decoder.Decode(&result)
		}
		if err != nil {
			b.Fatal(err)
		}
		theirs += time.Since(start)
	}
	b.ReportMetric(ours.Seconds()/float64(b.N), "read-s")
	b.ReportMetric(ours.Seconds()/theirs.Seconds(), "times-baseline")
}

// BenchmarkReadText reads each text fixture repeated to two sizes. Their speeds
// are equal if the time grows in step with the input.
func BenchmarkReadText(b *testing.B) {
	for _, name := range textFixtures {
		for _, size := range []int{100_000, 1_000_000} {
			one := fixture(b, name)
			text := strings.Repeat(one, size/len(one))
			b.Run(fmt.Sprintf("%s/%d", name, size), func(b *testing.B) {
				b.SetBytes(int64(len(text)))
				for b.Loop() {
					if _, err := Read(b.Context(), []string{"-"}, Options{Stdin: strings.NewReader(text)}, func(measure.Measurement) error { return nil }); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
}
