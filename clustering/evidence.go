package clustering

import (
	"net/netip"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/measure"
)

// A Host is one member of the fleet. Only ID is required.
type Host struct {
	ID string
	// Addr is the address of the host's own interface, and PublicAddr the one
	// that it has beyond any NAT.
	Addr, PublicAddr netip.Addr
	// Network names the host's private address space; see [measure.Origin].
	Network string
	// Live says that the host can be asked to probe, and may be probed.
	Live bool
}

// Evidence is a compact store of hosts and their measurements. It is not safe
// for concurrent use.
type Evidence struct {
	log *evidence.Log
}

// NewEvidence returns evidence of nothing.
func NewEvidence() *Evidence { return &Evidence{evidence.NewLog()} }

// AddHost lists a host. It overrides what measurements say of the host.
func (e *Evidence) AddHost(host Host) error { return e.open().AddHost(evidence.Host(host)) }

// Add takes in a measurement, and lists the hosts that it names.
func (e *Evidence) Add(m measure.Measurement) error { return e.open().Add(m) }

// open lets the zero Evidence be added to.
func (e *Evidence) open() *evidence.Log {
	if e.log == nil {
		e.log = evidence.NewLog()
	}
	return e.log
}
