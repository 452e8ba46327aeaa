package evidence

import (
	"math"
	"slices"

	"github.com/tracecluster/tracecluster/measure"
)

// Millis is an RTT in milliseconds.
type Millis = float32

// Unknown is longer than any RTT, so that min passes over it.
var Unknown = Millis(math.Inf(1))

// MillisOf converts an RTT that may be unknown.
func MillisOf(r measure.RTT) Millis {
	if ms, known := r.Millis(); known {
		return Millis(ms)
	}
	return Unknown
}

// RTTOf rounds to the microsecond, which hides the digits that float32 adds.
func RTTOf(ms Millis) measure.RTT {
	if ms == Unknown {
		return measure.RTT{}
	}
	return measure.Millis(math.Round(float64(ms)*1000) / 1000)
}

// Quantile sorts RTTs, and returns the one a share of the way up, or Unknown if there is none.
func Quantile(rtts []Millis, share float64) Millis {
	if len(rtts) == 0 {
		return Unknown
	}
	slices.Sort(rtts)
	return rtts[min(len(rtts)-1, int(share*float64(len(rtts))))]
}

// Median is the [Quantile] in the middle.
func Median(rtts []Millis) Millis { return Quantile(rtts, 0.5) }
