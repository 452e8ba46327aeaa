package formats

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/tracecluster/tracecluster/measure"
)

// readJSON reads the object, or the array of objects, that opens the window.
func (f *file) readJSON() {
	indent := f.skipToValue()
	if bytes.HasPrefix(f.window, []byte("{")) {
		f.readObject(indent)
		f.skipSeparators()
		return
	}
	for depth := 0; ; indent = f.skipToValue() {
		if !f.has(1) {
			f.rejectUnlessDamaged(errors.New("the JSON array is cut off"))
			return
		}
		switch f.window[0] {
		case '{':
			if !f.readObject(indent) && !f.has(1) {
				return
			}
		case ',':
			f.consume(1)
		case '[':
			f.consume(1)
			if depth++; depth > maxNesting {
				f.stop(refuse("JSON arrays are nested deeper than the limit of %d", maxNesting))
			}
		case ']':
			f.consume(1)
			if depth--; depth == 0 {
				return
			}
		default:
			f.skipElement()
		}
	}
}

// skipToValue consumes white space and returns the indentation of what follows.
func (f *file) skipToValue() int {
	indent := 0
	for f.skipBlankLines() {
		n := indentation(f.head(0))
		if f.consume(n); n == 0 {
			break
		}
		indent += n
	}
	f.consume(indentation(f.window)) // blanks at the very end
	return indent
}

// skipSeparators consumes the comma after a record that was copied from an array.
func (f *file) skipSeparators() {
	if f.has(1) && f.window[0] == ',' {
		f.consume(1)
	}
}

// skipElement rejects an element of an array that is not an object.
func (f *file) skipElement() {
	line, end := f.line, 0
	if f.window[0] == '"' {
		end, _ = f.stringEnd(1)
	}
	for end < maxLineBytes && f.has(end+1) && bytes.IndexByte([]byte(",]\n"), f.window[end]) < 0 {
		end++
	}
	cause := fmt.Errorf("%.40q is not a JSON object", f.window[:end])
	f.consume(end)
	f.reject(line, cause)
}

// readObject reads the object that opens the window, and reports whether it was whole.
func (f *file) readObject(indent int) bool {
	line := f.line
	var keys [32][2]int
	record, err := f.peekObject(keys[:0])
	if err != nil {
		f.rejectUnlessDamaged(err)
		f.skipBroken(indent)
		return false
	}
	f.consume(len(record.text))
	if err := f.readRecord(line, record); err != nil {
		f.reject(line, err)
	}
	return true
}

// readRecord tells the format of record from the names of its members.
func (f *file) readRecord(line int, record object) error {
	f.inRecords = true
	switch {
	case record.has("prb_id"):
		return f.readAtlas(line, record.text)
	case record.has("msm_id"):
		return errors.New("the RIPE Atlas result has no prb_id")
	case record.has("report"):
		f.inRecords = false // mtr is run from scripts that print titles and dates
		return f.readMTRJSON(line, record.text)
	case !record.has("source") && (record.has("src") || record.has("list_name") || record.has("start_time")):
		return f.readScamperJSON(line, record.text)
	case record.has("TracerouteCallerVersion"): // M-Lab's line above scamper's output
		return nil
	case record.has("type"):
		return f.readOwn(line, record)
	default:
		return errors.New(`the JSON object is in no known format: it has no "type", "prb_id" or "report"`)
	}
}

// readOwn reads a record in tracecluster's own format.
func (f *file) readOwn(line int, record object) error {
	text := record.text
	if f.Source != "" && !record.has("source") {
		quoted, err := json.Marshal(f.Source)
		if err != nil {
			return err
		}
		text = slices.Concat([]byte(`{"source":`), quoted, []byte(","), text[1:])
	}
	if !utf8.Valid(text) {
		return checkUTF8(string(text))
	}
	m, err := measure.Parse(text)
	if err != nil {
		return err
	}
	f.source(m.From().Source)
	f.emit(line, m)
	return nil
}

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

// A mark is a member that matters only by being there.
type mark bool

func (m *mark) UnmarshalJSON(text []byte) error {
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
