package prober

import (
	"slices"
	"sync"

	"github.com/tracecluster/tracecluster/measure"
)

// HiddenRemedy says what to do about a host whose paths are hidden.
const HiddenRemedy = "let ICMP Time Exceeded through the firewall, or run the agent outside Docker Desktop, the VM or the VPN"

// A Visibility is what a trace shows of a host's view of the network.
type Visibility int

// The degrees of visibility.
const (
	Inconclusive Visibility = iota // the target is close by, or did not answer
	Visible                        // a router beyond the first answered
	Hidden                         // the target is far, yet none did
)

// farRTTMS is more than a target at two real hops would take.
const farRTTMS = 10

// VisibilityOf knows two ways to hide a path. A firewall drops the routers'
// answers, and leaves silent hops. A proxy such as Docker Desktop sends each
// probe anew, so that every target seems to be two hops away.
func VisibilityOf(trace measure.Trace) Visibility {
	between := trace.Hops
	if trace.Reached && trace.TargetRTT.IsZero() {
		between = between[:len(between)-1]
	}
	switch {
	case slices.ContainsFunc(between, func(hop measure.Hop) bool { return hop.TTL > 1 && len(hop.Replies) > 0 }):
		return Visible
	case !trace.Reached:
		return Inconclusive
	case len(between) > 2:
		return Hidden
	}
	near := func(reply measure.Reply) bool {
		ms, _ := reply.RTT.Millis()
		return ms < farRTTMS
	}
	if slices.ContainsFunc(trace.Hops[len(trace.Hops)-1].Replies, near) {
		return Inconclusive
	}
	return Hidden
}

// A hiddenPathDetector looks for a run of hidden paths with no visible one among them.
type hiddenPathDetector struct {
	mu  sync.Mutex
	run int
}

// minHiddenRun is the length of such a run.
// Fewer would warn sooner, and of one odd target.
const minHiddenRun = 3

// PathsHidden reports whether the latest traces have shown no routers.
func (p *Prober) PathsHidden() bool {
	p.hidden.mu.Lock()
	defer p.hidden.mu.Unlock()
	return p.hidden.run >= minHiddenRun
}

// noticed reports whether trace is the one that completes such a run.
func (w *hiddenPathDetector) noticed(trace measure.Trace) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch VisibilityOf(trace) {
	case Visible:
		w.run = 0
	case Hidden:
		w.run++
		return w.run == minHiddenRun
	case Inconclusive:
	}
	return false
}
