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

// roughView returns a screened fleet and its estimator for a plan, which is spared most of the
// work: it keeps the last buildings, and screens again only when the measurements have doubled.
func (s *Session) roughView() (*evidence.Fleet, *rtt.Estimator) {
	if !s.buildings.made || s.buildings.of == s.Fleet.Measurements {
		return s.Screened(), s.Estimator()
	}
	if s.Fleet.Measurements >= 2*s.doubts.of {
		s.Doubts()
	}
	f := s.Fleet.Without(s.doubts.value)
	return f, rtt.NewEstimator(f, fabric.Fabrics(s.buildings.value))
}

// Buildings returns the fleet's, as far as its measurements show them by now.
func (s *Session) Buildings() []fabric.Building {
	return s.buildings.get(s.Fleet, func() []fabric.Building { return fabric.Find(s.Screened()) })
}

// Estimator returns one of all that has been measured and is not doubted.
func (s *Session) Estimator() *rtt.Estimator {
	return s.estimator.get(s.Fleet, func() *rtt.Estimator { return rtt.NewEstimator(s.Screened(), fabric.Fabrics(s.Buildings())) })
}
