package probe

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
	"github.com/tracecluster/tracecluster/internal/wire"
	"github.com/tracecluster/tracecluster/measure"
)

// These tests keep to loopback. Those of cmd/probe-agent ping across a network.

func loopback(t *testing.T) netip.Addr {
	t.Helper()
	socket, err := wire.OpenICMP(wire.IPv4, "")
	if err != nil {
		testenv.Unavailable(t, err.Error())
	}
	if err := socket.Close(); err != nil {
		t.Fatal(err)
	}
	return netip.MustParseAddr("127.0.0.1")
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
