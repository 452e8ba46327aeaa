package measure

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
)

// A Ping sums up a series of echo requests from a host to one target.
// It names the target by address, by host id, or both.
type Ping struct {
	Origin
	Target     netip.Addr `json:"target,omitzero"`
	TargetHost string     `json:"target_host,omitempty"`
	// Sent and Received are zero where only an RTT is known, as in a table.
	Sent     int `json:"sent,omitempty"`
	Received int `json:"received,omitempty"`
	// MinRTT is the least RTT. It is unknown if nothing answered.
	MinRTT RTT `json:"min_rtt_ms,omitzero"`
	// MeanRTT is the mean of the middle 60% of the RTTs.
	MeanRTT RTT `json:"mean_rtt_ms,omitzero"`
	// ReplyTTL is the TTL or hop limit with which the replies arrived, or the
	// highest if they differ. It is 0 if unknown. Each router on the way back
	// takes one from the target's initial value, commonly 64, 128 or 255.
	ReplyTTL int `json:"reply_ttl,omitempty"`
	// Error says why the host could not, or would not, send.
	Error string `json:"error,omitempty"`
}

// Summarize sets Received, MinRTT and MeanRTT from the RTTs of the replies, in
// milliseconds, one for each request that was answered. It leaves out an RTT
// that is negative or not finite, as if that request were lost.
func (p *Ping) Summarize(rttsMS []float64) {
	sorted := slices.DeleteFunc(slices.Clone(rttsMS), func(ms float64) bool { return !(ms >= 0) || math.IsInf(ms, 1) })
	p.Received, p.MinRTT, p.MeanRTT = len(sorted), RTT{}, RTT{}
	if len(sorted) == 0 {
		return
	}
	slices.Sort(sorted)
	fifth := len(sorted) / 5
	middle := sorted[fifth : len(sorted)-fifth]
	sum := 0.0
	for _, ms := range middle {
		sum += ms
	}
	p.MinRTT, p.MeanRTT = Millis(sorted[0]), Millis(sum/float64(len(middle)))
}

// Hops returns the length of the replies' path, which is one more than the routers on it,
// or 0 if their TTL is not known. It takes them to be sent with one of 64, 128 or 255.
func (p Ping) Hops() int {
	for _, initial := range []int{64, 128, MaxTTL} {
		if p.ReplyTTL > 0 && p.ReplyTTL <= initial {
			return initial - p.ReplyTTL + 1
		}
	}
	return 0
}

func (Ping) isMeasurement() {}

// Validate implements [Measurement].
func (p Ping) Validate() error {
	if err := p.validate(); err != nil {
		return err
	}
	if !p.Target.IsValid() && p.TargetHost == "" {
		return errors.New("a ping needs a target or a target_host")
	}
	if p.TargetHost != "" {
		if err := ValidateHostID(p.TargetHost); err != nil {
			return fmt.Errorf("target_host: %w", err)
		}
	}
	if p.Received < 0 || p.Received > p.Sent {
		return fmt.Errorf("received (%d) is not between 0 and sent (%d)", p.Received, p.Sent)
	}
	if err := p.MinRTT.Validate(); err != nil {
		return fmt.Errorf("min_rtt_ms: %w", err)
	}
	if err := p.MeanRTT.Validate(); err != nil {
		return fmt.Errorf("mean_rtt_ms: %w", err)
	}
	if p.ReplyTTL < 0 || p.ReplyTTL > MaxTTL {
		return fmt.Errorf("reply_ttl (%d) is not between 0 and %d", p.ReplyTTL, MaxTTL)
	}
	if err := ValidateName(p.Error); err != nil {
		return fmt.Errorf("error: %w", err)
	}
	return nil
}
