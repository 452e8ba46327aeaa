// Package incident finds faults in a network from pings and traces that are
// repeated over time, and names the routers or links that may be the cause.
//
// [Find] reads measurements that are all at hand. A [Detector] does the same work
// round by round, as they come. Neither does I/O or reads a clock.
//
// Each path is judged against its own past. Bad paths accuse what they cross and
// good ones clear it, so a host that is down or busy is told from the network
// around it, and is no incident.
package incident

import (
	"net/netip"
	"time"
)

// A Kind says what is wrong.
type Kind string

// The kinds of incident. One fault that shows in several ways has the first that applies.
const (
	Outage  Kind = "outage"  // paths lose all their packets
	Loss    Kind = "loss"    // paths lose more than they did
	Reroute Kind = "reroute" // paths cross other routers than they did
	Delay   Kind = "delay"   // paths take longer than they did
)

// An Incident is one fault.
type Incident struct {
	ID    string    `json:"id"`
	Kind  Kind      `json:"kind"`
	Start time.Time `json:"start"`
	// End is zero while the fault lasts.
	End time.Time `json:"end,omitzero"`
	// Suspects has the likeliest first. It is empty if the traces show nothing that would explain the fault.
	Suspects []Suspect `json:"suspects"`
	// Hosts are those behind the first suspect whose paths suffer, in byte order.
	// A target that is no known host is named by its address.
	Hosts []string `json:"hosts"`
	// Clusters are the largest of which most hosts suffer. Only a server, which has a tree, gives them.
	Clusters []string `json:"clusters,omitempty"`
	// Evidence says in a sentence or two what was seen, and what is in doubt.
	Evidence string `json:"evidence"`
	// Paths are a few of those that suffer.
	Paths []Path `json:"paths,omitempty"`
	// Series follows the paths through the first suspect, from a little before the start.
	Series []Point `json:"series,omitempty"`
}

// A Suspect is a router or a link, or several that no path tells apart.
type Suspect struct {
	Addrs []netip.Addr `json:"addrs"`
	// Link says that it is only a link, and that other paths clear the routers at its ends.
	Link bool `json:"link"`
	// Likelihood shares out 1 among the explanations that were weighed.
	Likelihood float64 `json:"likelihood"`
}

// A Pair is the two ends of a path.
type Pair struct {
	// Source is a host's id. So is Target, or else it is an address.
	Source string `json:"source"`
	Target string `json:"target"`
	// Addr is where the source sends to, if that is known.
	Addr netip.Addr `json:"addr,omitzero"`
}

// A Path is the way from one host to another.
type Path struct {
	Pair
	// Hops are its routers before the fault. A silent one has the zero address.
	Hops []netip.Addr `json:"hops,omitzero"`
	// Detour has its routers after a reroute.
	Detour []netip.Addr `json:"detour,omitempty"`
}

// A Point sums up some paths from one time until the next point's.
type Point struct {
	Time time.Time `json:"time"`
	Sent int       `json:"sent"`
	Lost int       `json:"lost"`
	// RiseMS is how far their RTTs were above normal, on average. It is nil if none answered.
	RiseMS *float64 `json:"rise_ms,omitempty"`
}
