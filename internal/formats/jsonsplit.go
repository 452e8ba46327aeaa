package formats

import (
	"bytes"
	"errors"
	"fmt"
)

// startsJSON reports whether an object, or an array of objects, starts on the
// line at offset. A prompt such as "[root@web-1 ~]#" does not.
func (s *scanner) startsJSON(offset int) bool {
	text := s.head(offset)
	text = text[indentation(text):]
	if len(text) == 0 || text[0] != '{' && text[0] != '[' {
		return false
	}
	rest := bytes.TrimLeft(text[1:], " \t\n")
	return text[0] == '{' || len(rest) == 0 || bytes.IndexByte([]byte("{[]"), rest[0]) >= 0
}

// An object is the text of a JSON object whose brackets and quotes are balanced.
type object struct {
	text []byte
	keys [][2]int // where the names of its members are
}

func (o object) has(key string) bool {
	for _, k := range o.keys {
		if bytes.EqualFold(o.text[k[0]:k[1]], []byte(key)) {
			return true
		}
	}
	return false
}

var errCutOff = errors.New("the JSON record is cut off or broken; the rest of its line is lost with it")

// peekObject finds the end of the object that opens the window. Unlike a
// json.Decoder it bounds the record, leaves a way on after a broken one, and
// shows which format to decode it as.
func (s *scanner) peekObject(keys [][2]int) (object, error) {
	depth, values, previous := 0, 0, byte(',')
	for i := 0; i < len(s.window) || s.growRecord(i); i++ {
		b := s.window[i]
		switch b {
		case ' ', '\t', '\n':
			continue
		case '"':
			end, ok := s.stringEnd(i + 1)
			if !ok {
				return object{}, errCutOff
			}
			if depth == 1 && previous != ':' {
				keys = append(keys, [2]int{i + 1, end})
			}
			i = end
		case '{', '[':
			if previous != ':' && previous != ',' && previous != '[' {
				return object{}, errCutOff
			}
			if depth++; depth > maxNesting {
				return object{}, fmt.Errorf("the JSON record is nested deeper than the limit of %d", maxNesting)
			}
		case ',':
			if values++; values > maxRecordValues {
				return object{}, fmt.Errorf("the JSON record has more values than the limit of %d", maxRecordValues)
			}
		case '}', ']':
			if depth--; depth == 0 {
				return object{s.window[:i+1], keys}, nil
			}
		}
		previous = b
	}
	return object{}, errCutOff
}

// stringEnd returns the offset of the quote that closes the string at start.
func (s *scanner) stringEnd(start int) (end int, ok bool) {
	for i := start; i < len(s.window) || s.growRecord(i); i++ {
		switch s.window[i] {
		case '"':
			return i, true
		case '\\':
			i++
		case '\n':
			return 0, false
		}
	}
	return 0, false
}

// growRecord extends the window past offset, within the limit on a record.
func (s *scanner) growRecord(offset int) bool {
	if offset >= maxRecordBytes {
		s.stop(refuse("the JSON record is longer than the limit of %d MiB", maxRecordBytes>>20))
		return false
	}
	return s.has(offset + 1)
}

// skipBroken consumes a broken record that was indented by indent bytes: its
// first line and those that evidently continue it.
func (f *file) skipBroken(indent int) {
	for f.skipLine(); f.skipBlankLines(); f.skipLine() {
		f.has(indent + 1)
		head := f.window[:min(indent+1, len(f.window))]
		if start := bytes.TrimLeft(head, " \t"); len(start) > 0 && start[0] != '}' && start[0] != '"' {
			return
		}
	}
}
