package conformance

import (
	"flag"
	"slices"
	"strconv"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/tracecluster/tracecluster/overlay"
)

// anyChurnEndsInAgreement draws bursts of joins, leaves and failures. Within a
// burst nothing waits for repair, and at most two nodes fail: no more than the
// store's copies can bear.
func anyChurnEndsInAgreement(t *testing.T, design overlay.Design) {
	t.Helper()
	Seeded(t, 6, func(t *rapid.T) {
		f := simulated(t, design, rapid.Uint64().Draw(t, "seed"), false)
		f.start(span(0, rapid.IntRange(3, hosts).Draw(t, "nodes"))...)
		f.write(overlay.Root, 16)
		for range rapid.IntRange(1, 3).Draw(t, "bursts") {
			f.agree()
			f.replicated()
			f.burst(t)
		}
		f.agree()
		f.replicated()
		f.verify()
	})
}

func (f *fleet) burst(t *rapid.T) {
	before, departures := slices.Clone(f.live), 0
	for range rapid.IntRange(1, 6).Draw(t, "changes") {
		host := rapid.IntRange(0, hosts-1).Draw(t, "host")
		switch {
		case !slices.Contains(f.live, host):
			f.launch(host)
		case departures == min(2, len(before)-1):
		case rapid.Bool().Draw(t, "graceful"):
			departures++
			f.leave(host)
		default:
			departures++
			f.kill(host)
		}
		pause := time.Duration(rapid.IntRange(0, 1000).Draw(t, "pause_ms")) * time.Millisecond
		f.bed.wait(pause, func() bool { return false })
	}
}

// Seeded is [rapid.Check] with a fixed seed and a small number of cases, unless
// -rapid.seed or -rapid.checks is given.
func Seeded(t *testing.T, checks int, property func(*rapid.T)) {
	t.Helper()
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": strconv.Itoa(checks), "rapid.nofailfile": "true"} {
		if f := flag.Lookup(name); f.Value.String() == f.DefValue {
			// Both values are ones that the flag's own type wrote or reads.
			_ = f.Value.Set(value)
			defer func() { _ = f.Value.Set(f.DefValue) }()
		}
	}
	rapid.Check(t, property)
}
