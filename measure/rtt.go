package measure

import (
	"encoding/json"
	"fmt"
	"math"
	"strconv"
	"time"
)

// MaxRTT is the longest round-trip time that a measurement may carry.
const MaxRTT = 10 * time.Second

// An RTT is a round-trip time that may be unknown. The zero value is unknown,
// which is not the same as a time of zero. In JSON it is a number of
// milliseconds.
type RTT struct {
	ms    float64
	known bool
}

// Millis returns the RTT of ms milliseconds. [RTT.Validate] tells if that is out of range.
func Millis(ms float64) RTT { return RTT{ms: ms, known: true} }

// RTTOf returns d as an RTT.
func RTTOf(d time.Duration) RTT { return Millis(float64(d) / float64(time.Millisecond)) }

// Millis returns r in milliseconds, and whether it is known.
func (r RTT) Millis() (ms float64, known bool) { return r.ms, r.known }

// IsZero reports whether r is unknown.
func (r RTT) IsZero() bool { return !r.known }

// Validate checks that r is unknown, or lies between zero and [MaxRTT].
func (r RTT) Validate() error {
	limit := float64(MaxRTT.Milliseconds())
	if r.ms >= 0 && r.ms <= limit { // false for NaN as well
		return nil
	}
	return fmt.Errorf("an RTT of %v ms is not between 0 and %v ms", r.ms, limit)
}

// String returns r as in "9.100 ms", or "unknown".
func (r RTT) String() string {
	if !r.known {
		return "unknown"
	}
	return fmt.Sprintf("%.3f ms", r.ms)
}

// MarshalJSON writes r as milliseconds, or null if it is unknown.
func (r RTT) MarshalJSON() ([]byte, error) {
	if !r.known {
		return []byte("null"), nil
	}
	return json.Marshal(r.ms)
}

// UnmarshalJSON reads a number of milliseconds, or null.
func (r *RTT) UnmarshalJSON(data []byte) error {
	if string(data) == "null" {
		*r = RTT{}
		return nil
	}
	ms, err := strconv.ParseFloat(string(data), 64)
	if err != nil || math.IsNaN(ms) || math.IsInf(ms, 0) {
		return fmt.Errorf("the RTT %.40s is not a finite number of milliseconds", data)
	}
	*r = Millis(ms)
	return nil
}
