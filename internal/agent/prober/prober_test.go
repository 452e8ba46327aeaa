package prober

import (
	"bytes"
	"log/slog"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/internal/testkit/netlab"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
	"github.com/tracecluster/tracecluster/internal/wire"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/traceroute"
)

// onLoopback returns a prober that may probe nothing but 127.0.0.1.
func onLoopback(t *testing.T) *Prober {
	t.Helper()
	p, err := New(wire.Limits{Rate: wire.DefaultRate, Allow: []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}}, traceroute.Options{}, slog.New(slog.DiscardHandler))
	if err != nil {
		testenv.Unavailable(t, err.Error())
	}
	t.Cleanup(func() { _ = p.Close() })
	return p
}

func TestProbesThatAreNotSentAreAnsweredAllTheSame(t *testing.T) {
	p := onLoopback(t)
	forbidden := netip.MustParseAddr("127.0.0.2")
	trace := p.Answer(t.Context(), measure.Probe{Kind: measure.ProbeTrace, Target: forbidden}).(measure.Trace)
	if trace.Target != forbidden || trace.Stop != measure.StopRefused || len(trace.Hops) > 0 {
		t.Errorf("got %+v", trace)
	}
	for kind, want := range map[measure.ProbeKind]string{measure.ProbeLandmark: "--allow", "sonar\n": "upgrade"} {
		ping := p.Answer(t.Context(), measure.Probe{Kind: kind, Target: forbidden, TargetHost: "web-2"}).(measure.Ping)
		ping.Source = "web-1"
		if ping.Target != forbidden || ping.TargetHost != "web-2" || ping.Sent != 0 || !strings.Contains(ping.Error, want) || ping.Validate() != nil {
			t.Errorf("got %+v, want %q in its error", ping, want)
		}
	}
}

func TestHostBehindAProxyIsFlaggedOnce(t *testing.T) {
	// As under Docker Desktop, the first router sends every probe on with a fresh TTL.
	lab := netlab.New(t)
	host, proxy, core, far := lab.Host("host"), lab.Router("proxy"), lab.Router("core"), lab.Host("far")
	lab.Chain(host, proxy, core)
	lab.Link(core, far, netlab.Delay(6*time.Millisecond))
	lab.Route()

	var log bytes.Buffer
	var p *Prober
	err := host.Do(func() (err error) {
		p, err = New(wire.Limits{Rate: 1000}, traceroute.Options{}, slog.New(slog.NewTextHandler(&log, nil)))
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = p.Close() })
	warningsAfter := func(traces int) int {
		for range traces {
			p.Answer(t.Context(), measure.Probe{Kind: measure.ProbeTrace, Target: far.Addr(netlab.IPv4)})
		}
		return strings.Count(log.String(), "paths are hidden")
	}
	if warningsAfter(5) != 0 {
		t.Errorf("on an open network:\n%s", &log)
	}
	proxy.Filter("postrouting", "icmp type echo-request ip ttl set 64")
	if warningsAfter(8) != 1 {
		t.Errorf("behind the proxy:\n%s", &log)
	}
}
