package formats

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/tracecluster/tracecluster/measure"
)

// readJSON reads the object, or the array of objects, that opens the window.
func (f *file) readJSON() {
	indent := f.skipToValue()
	if bytes.HasPrefix(f.window, []byte("{")) {
		f.readObject(indent)
		if f.has(1) && f.window[0] == ',' { // the record was copied from an array
			f.consume(1)
		}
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
	if err := checkUTF8(string(text)); err != nil {
		return err
	}
	m, err := measure.Parse(text)
	if err != nil {
		return err
	}
	f.source(m.From().Source)
	f.emit(line, m)
	return nil
}
