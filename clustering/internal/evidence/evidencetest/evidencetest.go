// Package evidencetest makes evidence for the tests of the stages.
package evidencetest

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/measure"
)

// Trace reads hops such as "192.0.2.1=0.5 * 203.0.113.9=12". The last is the
// target. A hop without "=" has no RTT.
func Trace(source, hops string) measure.Trace {
	t := measure.Trace{Origin: measure.Origin{Source: source}, Reached: true}
	for i, field := range strings.Fields(hops) {
		hop := measure.Hop{TTL: i + 1}
		if addr, rtt, _ := strings.Cut(field, "="); addr != "*" {
			t.Target = netip.MustParseAddr(addr)
			hop.Replies = []measure.Reply{{Addr: t.Target}}
			if ms, err := strconv.ParseFloat(rtt, 64); err == nil {
				hop.Replies[0].RTT = measure.Millis(ms)
			}
		}
		t.Hops = append(t.Hops, hop)
	}
	return t
}

// Ping returns a ping to a host of the fleet.
func Ping(source, target string, ms float64) measure.Ping {
	return measure.Ping{Origin: measure.Origin{Source: source}, TargetHost: target, MinRTT: measure.Millis(ms)}
}

// Log returns a log of some hosts and measurements.
func Log(tb testing.TB, hosts []evidence.Host, measurements ...measure.Measurement) *evidence.Log {
	tb.Helper()
	log := evidence.NewLog()
	var err error
	for _, host := range hosts {
		err = cmp.Or(err, log.AddHost(host))
	}
	for _, m := range measurements {
		err = cmp.Or(err, log.Add(m))
	}
	if err != nil {
		tb.Fatal(err)
	}
	return log
}

// Fleet resolves measurements as if they were read from files.
func Fleet(tb testing.TB, measurements ...measure.Measurement) *evidence.Fleet {
	tb.Helper()
	return evidence.Resolve(Log(tb, nil, measurements...), evidence.Config{}).Fleet
}

// Hosts returns n live hosts, whose positions are also their [evidence.HostID].
func Hosts(n int) []evidence.Host {
	hosts := make([]evidence.Host, n)
	for h := range hosts {
		hosts[h] = evidence.Host{ID: fmt.Sprintf("h%04d", h), Addr: netip.AddrFrom4([4]byte{198, 18, byte(h >> 8), byte(h)}), Live: true}
	}
	return hosts
}

// A Line is a network on which each of [Hosts] lies at so many ms from one end. It
// answers pings and hides all routers.
type Line struct {
	At []float64
	// Rounds has what was asked of it.
	Rounds [][]measure.Probe
}

// Probe is a clustering.Prober.
func (l *Line) Probe(_ context.Context, round iter.Seq[measure.Probe], add func(measure.Measurement) error) (err error) {
	l.Rounds = append(l.Rounds, slices.Collect(round))
	for p := range round {
		origin, ms := measure.Origin{Source: p.Source}, math.Abs(l.At[Position(p.Source)]-l.At[Position(p.TargetHost)])
		if p.Kind == measure.ProbeTrace {
			err = cmp.Or(err, add(measure.Trace{Origin: origin, Target: p.Target}))
		} else {
			err = cmp.Or(err, add(measure.Ping{Origin: origin, Target: p.Target, TargetHost: p.TargetHost, MinRTT: measure.Millis(ms)}))
		}
	}
	return err
}

// Position returns the position among [Hosts] of the one with an id.
func Position(id string) int {
	h, _ := strconv.Atoi(strings.TrimPrefix(id, "h")) // Hosts wrote it
	return h
}
