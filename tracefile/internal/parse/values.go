package parse

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
)

// Decode is json.Unmarshal with errors that speak of the file, not of Go types.
func Decode[T any](text []byte) (T, error) {
	var value T
	err := json.Unmarshal(text, &value)
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		err = fmt.Errorf("%s cannot be a JSON %s", mismatch.Field, mismatch.Value)
	}
	return value, err
}

// A Number is a JSON number that may be absent, or written as a string.
type Number struct {
	Value float64
	Given bool
}

// UnmarshalJSON reads every spelling of the value.
func (n *Number) UnmarshalJSON(text []byte) error {
	if string(text) == "null" {
		return nil
	}
	value, err := strconv.ParseFloat(string(bytes.Trim(text, `" `)), 64)
	if err != nil || math.IsNaN(value) || math.IsInf(value, 0) {
		return fmt.Errorf("%.40q is not a number", bytes.Trim(text, `"`))
	}
	*n = Number{value, true}
	return nil
}

// An Integer is a whole JSON number that may be written as a string.
type Integer int64

// UnmarshalJSON reads every spelling of the value.
func (i *Integer) UnmarshalJSON(text []byte) error {
	var n Number
	if err := n.UnmarshalJSON(text); err != nil {
		return err
	}
	if n.Value != math.Trunc(n.Value) || math.Abs(n.Value) > 1<<53 {
		return fmt.Errorf("%v is not a whole number", n.Value)
	}
	*i = Integer(n.Value)
	return nil
}

// A Presence is a member that matters only by being there.
type Presence bool

// UnmarshalJSON reads every spelling of the value.
func (m *Presence) UnmarshalJSON(text []byte) error {
	*m = string(text) != "null" && string(text) != "false"
	return nil
}

// An Address is a canonical IP address, or zero where a tool wrote "" or "*".
type Address struct{ netip.Addr }

// UnmarshalText reads every spelling of the value.
func (a *Address) UnmarshalText(text []byte) error {
	if len(text) == 0 || string(text) == "*" {
		return nil
	}
	var ok bool
	if a.Addr, ok = Addr(string(text)); !ok {
		return fmt.Errorf("%.60q is not an IP address", text)
	}
	return nil
}

// SetTime sets the time of origin from a Unix time, unless that is missing.
func SetTime(origin *measure.Origin, seconds, microseconds int64) {
	if seconds != 0 {
		origin.Time = time.Unix(seconds, microseconds*1000).UTC()
	}
}

// RTT returns n as milliseconds.
func (n Number) RTT() measure.RTT {
	if !n.Given {
		return measure.RTT{}
	}
	return measure.Millis(n.Value)
}

// Addr returns the canonical form of an IP address.
func Addr(text string) (netip.Addr, bool) {
	if !strings.ContainsAny(text, ".:") { // spares most words the making of an error
		return netip.Addr{}, false
	}
	addr, err := netip.ParseAddr(text)
	return measure.Canonical(addr), err == nil
}

// Responder returns the address in "192.0.2.1", "name (192.0.2.1)" or "name [192.0.2.1]", if there is one.
func Responder(text string) netip.Addr {
	if open := strings.IndexAny(text, "(["); open >= 0 {
		length := strings.IndexAny(text[open:], ")]")
		if length < 0 {
			return netip.Addr{}
		}
		text = text[open+1 : open+length]
	}
	addr, _ := Addr(strings.TrimSpace(text))
	return addr
}

// OwnName returns the name that a host gave itself, unless any host might have.
func OwnName(name string) string {
	name = strings.TrimSpace(name)
	if short, _, _ := strings.Cut(strings.ToLower(name), "."); short == "localhost" || short == "unknownhost" {
		return ""
	}
	return name
}

// Millis reads a number of milliseconds as a tool prints it. Anything else is unknown.
func Millis(text string) measure.RTT {
	ms, ok := input.ParseDecimal(input.TrimUnit(text))
	return Number{ms, ok}.RTT()
}

// Least returns the lower of the RTTs that are known.
func Least(a, b measure.RTT) measure.RTT {
	x, _ := a.Millis()
	if y, known := b.Millis(); known && (a.IsZero() || y < x) {
		return b
	}
	return a
}

// zonedTime matches RFC 3339 and its usual misspellings.
var zonedTime = regexp.MustCompile(`(?i)^(\d{4})[-/.](\d\d)[-/.](\d\d)[T ](\d\d:\d\d)(:\d\d(?:\.\d+)?)? ?(?:Z|UTC|([+-]\d\d):?(\d\d)?)$`)

// Time reads a time that states its zone. One that does not is of no use.
func Time(text string) (time.Time, bool) {
	m := zonedTime.FindStringSubmatch(strings.TrimSpace(text))
	if m == nil {
		return time.Time{}, false
	}
	plain := m[1] + "-" + m[2] + "-" + m[3] + "T" + m[4] + cmp.Or(m[5], ":00") + cmp.Or(m[6], "+00") + ":" + cmp.Or(m[7], "00")
	when, err := time.Parse(time.RFC3339, plain)
	return when.UTC(), err == nil
}

// SetTimeText sets the time of origin from what [Time] reads, or from a Unix
// time in seconds or milliseconds.
func SetTimeText(origin *measure.Origin, text string) {
	if when, ok := Time(text); ok {
		origin.Time = when
		return
	}
	if groupedSeconds.MatchString(text) { // as a spreadsheet shows them
		text = notDigit.ReplaceAllString(text, "")
	}
	seconds, _ := input.ParseDecimal(input.TrimUnit(text))
	if seconds > 1e11 {
		seconds /= 1000
	}
	if seconds > 1e8 && seconds < 1e10 {
		SetTime(origin, int64(seconds), 0)
	}
}

var (
	groupedSeconds = regexp.MustCompile(`^\d(?:\D\d{3}){3}$`)
	notDigit       = regexp.MustCompile(`\D`)
)

// ProbeName names a probe of Globalping, which gives no id, by where it is.
func ProbeName(city, country string, asn int) string {
	return fmt.Sprintf("%s-%s-AS%d", strings.ReplaceAll(city, " ", "-"), country, asn)
}
