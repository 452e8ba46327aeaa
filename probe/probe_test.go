package probe

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
	"github.com/tracecluster/tracecluster/measure"
)

// These tests keep to loopback. Those of cmd/probe-agent ping across a network.

func loopback(t *testing.T) netip.Addr {
	t.Helper()
	addr := netip.MustParseAddr("127.0.0.1")
	if _, err := socketFor(addr); err != nil {
		testenv.Unavailable(t, err.Error())
	}
	return addr
}

func TestLandmarkProbeGivesTheLeastAndTheMeanOfTheMiddleSix(t *testing.T) {
	var rtts []float64
	paced := 0
	pinger := Pinger{
		Interval: time.Millisecond,
		Pace:     func(context.Context) error { paced++; return nil },
		OnEcho: func(_ int, rtt measure.RTT) {
			ms, _ := rtt.Millis()
			rtts = append(rtts, ms)
		},
	}
	ping, err := pinger.Ping(t.Context(), loopback(t), measure.ProbeLandmark.Echoes())
	if err != nil || ping.Sent != 10 || ping.Received != 10 || paced != 10 {
		t.Fatalf("got %+v, %v, with %d packets paced", ping, err, paced)
	}
	slices.Sort(rtts)
	sum := 0.0
	for _, ms := range rtts[2:8] {
		sum += ms
	}
	if ping.MinRTT != measure.Millis(rtts[0]) || ping.MeanRTT != measure.Millis(sum/6) {
		t.Errorf("got %v and %v from %v", ping.MinRTT, ping.MeanRTT, rtts)
	}
}

func TestCancelledPingKeepsWhatItHasAndInventsNoLoss(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	pinger := Pinger{Interval: time.Hour, OnEcho: func(int, measure.RTT) { cancel() }}
	if ping, err := pinger.Ping(ctx, loopback(t), 3); !errors.Is(err, context.Canceled) || ping.Sent != 1 || ping.Received != 1 {
		t.Errorf("got %+v, %v", ping, err)
	}
}

func TestAbsurdRTTsAreReplacedAndZeroIsKept(t *testing.T) {
	const ms = time.Millisecond
	for _, test := range []struct{ reported, elapsed, want time.Duration }{
		{2 * ms, 3 * ms, 2 * ms},
		{0, 3 * ms, 0},
		{-time.Hour, 3 * ms, 3 * ms},
		{time.Hour, 3 * ms, 3 * ms},
		{time.Minute, time.Minute, measure.MaxRTT},
	} {
		if got := plausible(test.reported, test.elapsed); got != measure.RTTOf(test.want) {
			t.Errorf("%+v: got %v", test, got)
		}
	}
}
