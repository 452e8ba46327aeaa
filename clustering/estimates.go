package clustering

import (
	"errors"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/rtt"
	"github.com/tracecluster/tracecluster/coords"
	"github.com/tracecluster/tracecluster/measure"
)

// An Estimate is the RTT from one host to another.
type Estimate struct {
	// Host is the other host.
	Host string
	// RTT is unknown if nothing links the two.
	RTT measure.RTT
	// Measured says that one of the two probed the other.
	Measured bool
}

// A lazyEstimates puts off the work for estimates until someone wants them.
type lazyEstimates struct{ get func() *Estimates }

var errNotFromRun = errors.New("the result does not come from Run")

// RTT returns the least RTT measured between two hosts or, failing that, the
// algorithm's estimate. It fails if either is not in the evidence.
//
// RTT and [Result.Nearest] may be called from several goroutines at once, but
// not while the evidence is being added to.
func (r *Result) RTT(from, to string) (Estimate, error) {
	if r.estimates == nil {
		return Estimate{}, errNotFromRun
	}
	return r.estimates.get().RTT(from, to)
}

// Nearest returns up to n hosts by rising RTT from the given one. Within a data centre,
// where RTTs are noise, it follows the structure instead: the rack first, then the pod.
func (r *Result) Nearest(host string, n int) ([]Estimate, error) {
	if r.estimates == nil {
		return nil, errNotFromRun
	}
	return r.estimates.get().Nearest(host, n)
}

// Estimates holds the RTTs of a [Result] without its evidence, in a form that
// can be stored and served elsewhere. Its methods other than UnmarshalBinary may
// be called from several goroutines at once. The zero value knows no host.
type Estimates struct {
	table rtt.Table
}

// Estimates must not be called while the evidence is being added to. A result
// that does not come from [Run] has empty estimates.
func (r *Result) Estimates() *Estimates {
	if r.estimates == nil {
		return &Estimates{}
	}
	return &Estimates{r.estimates.get().table.WithCoordinates()}
}

// RTT is [Result.RTT].
func (e *Estimates) RTT(from, to string) (Estimate, error) {
	estimate, err := e.table.RTT(from, to)
	return Estimate(estimate), err
}

// Nearest is [Result.Nearest].
func (e *Estimates) Nearest(host string, n int) (nearest []Estimate, err error) {
	found, err := e.table.Nearest(host, n)
	nearest = slices.Grow(nearest, len(found))
	for _, estimate := range found {
		nearest = append(nearest, Estimate(estimate))
	}
	return nearest, err
}

// Coordinates returns a point whose distances to others of the same estimates
// predict RTTs, though less well than [Estimates.RTT] does. It reports false for a
// host that is unknown or that nothing links to another.
func (e *Estimates) Coordinates(host string) (coords.Point, bool) { return e.table.Coordinates(host) }

// MarshalBinary implements [encoding.BinaryMarshaler]. Equal estimates give equal bytes.
func (e *Estimates) MarshalBinary() ([]byte, error) { return e.table.MarshalBinary() }

// UnmarshalBinary implements [encoding.BinaryUnmarshaler]. It leaves the estimates
// as they were if data is damaged or of a later version.
func (e *Estimates) UnmarshalBinary(data []byte) error { return e.table.UnmarshalBinary(data) }
