// Package chart works out where things go in the project's SVG pictures.
//
// A [Plot] is a whole file, for the commands. The operators' page stretches its
// pictures to their window and colours them with its style sheet, so it takes
// positions and paths from here and puts them in elements of its own.
package chart

import (
	"fmt"
	"math"
	"strconv"
)

// A Percent is a position in a picture, as a share of its width or height.
type Percent float64

func (p Percent) String() string { return decimal(100*float64(p), 2) + "%" }

func decimal(value float64, places int) string { return strconv.FormatFloat(value, 'f', places, 64) }

// A Scale spreads values along an axis. From may be greater than To, as on an
// axis that grows upwards. If the two are equal, every value is in the middle.
type Scale struct {
	From, To float64
	Log      bool
	// Margin is the share of the axis that is left free at each end.
	Margin float64
}

// At returns the position of a value.
func (s Scale) At(value float64) Percent {
	if s.Log {
		value, s.From, s.To = math.Log(value), math.Log(s.From), math.Log(s.To)
	}
	if s.From == s.To {
		return 0.5
	}
	return Percent(s.Margin + (1-2*s.Margin)*((value-s.From)/(s.To-s.From)))
}

// A Tick is a labelled place on an axis.
type Tick struct {
	At    Percent
	Label string
}

// Tick returns the tick of a value, labelled to so many decimal places, or with -1 exactly.
func (s Scale) Tick(value float64, places int) Tick { return Tick{s.At(value), decimal(value, places)} }

// An Interval is a point with a range around its Y.
type Interval struct{ X, Y, Low, High Percent }

// LineTo returns the path from one point to another, in a unit square.
func (a Interval) LineTo(b Interval) string {
	return fmt.Sprintf("M%.4f %.4fL%.4f %.4f", a.X, a.Y, b.X, b.Y)
}

// BandTo returns the path around the area between their ranges.
func (a Interval) BandTo(b Interval) string {
	return fmt.Sprintf("M%.4f %.4fV%.4fL%.4f %.4fV%.4fZ", a.X, a.Low, a.High, b.X, b.High, b.Low)
}
