package tracefile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"strconv"
	"time"

	"github.com/tracecluster/tracecluster/measure"
)

// decode is json.Unmarshal with errors that speak of the file, not of Go types.
func decode[T any](text []byte) (T, error) {
	var value T
	err := json.Unmarshal(text, &value)
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		err = fmt.Errorf("%s cannot be a JSON %s", mismatch.Field, mismatch.Value)
	}
	return value, err
}

// A number is a JSON number that may be absent, or written as a string.
type number struct {
	value float64
	given bool
}

func (n *number) UnmarshalJSON(text []byte) error {
	if string(text) == "null" {
		return nil
	}
	value, err := strconv.ParseFloat(string(bytes.Trim(text, `" `)), 64)
	if err != nil || math.IsNaN(value) || math.IsInf(value, 0) {
		return fmt.Errorf("%.40q is not a number", bytes.Trim(text, `"`))
	}
	*n = number{value, true}
	return nil
}

// An integer is a whole JSON number that may be written as a string.
type integer int64

func (i *integer) UnmarshalJSON(text []byte) error {
	var n number
	if err := n.UnmarshalJSON(text); err != nil {
		return err
	}
	if n.value != math.Trunc(n.value) || math.Abs(n.value) > 1<<53 {
		return fmt.Errorf("%v is not a whole number", n.value)
	}
	*i = integer(n.value)
	return nil
}

// A presence is a member that matters only by being there.
type presence bool

func (m *presence) UnmarshalJSON(text []byte) error {
	*m = string(text) != "null" && string(text) != "false"
	return nil
}

// An address is a canonical IP address, or zero where a tool wrote "" or "*".
type address struct{ netip.Addr }

func (a *address) UnmarshalText(text []byte) error {
	if len(text) == 0 || string(text) == "*" {
		return nil
	}
	var ok bool
	if a.Addr, ok = parseAddr(string(text)); !ok {
		return fmt.Errorf("%.60q is not an IP address", text)
	}
	return nil
}

// setTime sets the time of origin from a Unix time, unless that is missing.
func setTime(origin *measure.Origin, seconds, microseconds int64) {
	if seconds != 0 {
		origin.Time = time.Unix(seconds, microseconds*1000).UTC()
	}
}

// rtt returns n as milliseconds.
func (n number) rtt() measure.RTT {
	if !n.given {
		return measure.RTT{}
	}
	return measure.Millis(n.value)
}
