package measure

import "net/netip"

// A Probe asks a host for one measurement. The host answers even if nothing
// replies or it may not send, so that no one is left waiting, and its answer
// repeats Target and, in a [Ping], TargetHost.
type Probe struct {
	Kind   ProbeKind  `json:"kind"`
	Source string     `json:"source"`
	Target netip.Addr `json:"target"`
	// TargetHost is the id of the host at Target, if it is one of the fleet.
	TargetHost string `json:"target_host,omitempty"`
}

// A ProbeKind says what a [Probe] asks for.
type ProbeKind string

// The kinds of probe.
const (
	ProbeTrace    ProbeKind = "trace"    // a Trace
	ProbePing     ProbeKind = "ping"     // a Ping of 3 echo requests
	ProbeLandmark ProbeKind = "landmark" // a Ping of 10 echo requests
)

// Echoes returns the number of echo requests in the [Ping] that answers a
// probe of this kind, or 0 if a Ping does not answer it.
func (k ProbeKind) Echoes() int {
	switch k {
	case ProbePing:
		return 3
	case ProbeLandmark:
		return 10
	default:
		return 0
	}
}
