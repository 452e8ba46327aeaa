package plan

import (
	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/fabric"
	"github.com/tracecluster/tracecluster/clustering/internal/rtt"
)

// A derived value is made from the fleet, and is kept until that has more measurements.
type derived[T any] struct {
	value T
	made  bool
	of    int // measurements
}

func (d *derived[T]) get(f *evidence.Fleet, derive func() T) T {
	if !d.made || d.of != f.Measurements {
		*d = derived[T]{derive(), true, f.Measurements}
	}
	return d.value
}

// Doubts returns the RTTs that the others refute.
func (s *Session) Doubts() evidence.Doubts {
	return s.doubts.get(s.Fleet, func() evidence.Doubts { return rtt.Screen(s.Fleet) })
}

// Screened returns the fleet without the doubted RTTs.
func (s *Session) Screened() *evidence.Fleet { return s.Fleet.Without(s.Doubts()) }

// roughlyScreened spares the plans most of the screening: it screens again only
// when the measurements have doubled.
func (s *Session) roughlyScreened() *evidence.Fleet {
	if s.Fleet.Measurements >= 2*s.doubts.of {
		return s.Screened()
	}
	return s.Fleet.Without(s.doubts.value)
}

// Buildings returns the fleet's, as far as its measurements show them by now.
func (s *Session) Buildings() []fabric.Building {
	return s.buildings.get(s.Fleet, func() []fabric.Building { return fabric.Find(s.Screened()) })
}

// Estimator returns one of all that has been measured and is not doubted.
func (s *Session) Estimator() *rtt.Estimator {
	return s.estimator.get(s.Fleet, func() *rtt.Estimator { return rtt.NewEstimator(s.Screened(), fabric.Fabrics(s.Buildings())) })
}
