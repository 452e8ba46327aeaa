package input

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

// ReadJSON passes read the object, or each of the array of objects, that comes
// next. An error from read rejects that record, which read must not keep.
func (f *File) ReadJSON(read func(line int, record Object) error) {
	indent := f.skipToValue()
	if bytes.HasPrefix(f.window, []byte("{")) {
		f.readObject(indent, read)
		if f.has(1) && f.window[0] == ',' { // the record was copied from an array
			f.consume(1)
		}
		return
	}
	for depth := 0; ; indent = f.skipToValue() {
		if !f.has(1) {
			f.RejectUnlessDamaged(errors.New("the JSON array is cut off"))
			return
		}
		switch f.window[0] {
		case '{':
			if !f.readObject(indent, read) && !f.has(1) {
				return
			}
		case ',':
			f.consume(1)
		case '[':
			f.consume(1)
			if depth++; depth > MaxNesting {
				f.Stop(Refuse("JSON arrays are nested deeper than the limit of %d", MaxNesting))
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
func (f *File) skipToValue() int {
	indent := 0
	for f.SkipBlankLines() {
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
func (f *File) skipElement() {
	line, end := f.line, 0
	if f.window[0] == '"' {
		end, _ = f.stringEnd(1)
	}
	for end < maxLineBytes && f.has(end+1) && bytes.IndexByte([]byte(",]\n"), f.window[end]) < 0 {
		end++
	}
	cause := fmt.Errorf("%.40q is not a JSON object", f.window[:end])
	f.consume(end)
	f.Reject(line, cause)
}

// readObject reads the object that opens the window, and reports whether it was whole.
func (f *File) readObject(indent int, read func(int, Object) error) bool {
	line := f.line
	record, err := f.peekObject(f.keys[:0])
	if err != nil {
		f.RejectUnlessDamaged(err)
		f.skipBroken(indent)
		return false
	}
	f.consume(len(record.Text))
	if err := read(line, record); err != nil {
		f.Reject(line, err)
	}
	return true
}

// An Object is the text of a JSON object whose brackets and quotes are balanced.
type Object struct {
	Text []byte
	keys [][2]int // where the names of its members are
}

// Has reports whether o has a member, in any letter case.
func (o Object) Has(key string) bool {
	for _, k := range o.keys {
		if bytes.EqualFold(o.Text[k[0]:k[1]], []byte(key)) {
			return true
		}
	}
	return false
}

// Members returns the names of o's members.
func (o Object) Members() []string {
	names := make([]string, len(o.keys))
	for i, k := range o.keys {
		names[i] = string(o.Text[k[0]:k[1]])
	}
	return names
}

var errCutOff = errors.New("the JSON record is cut off or broken; the rest of its line is lost with it")

// peekObject finds the end of the object that opens the window. Unlike a
// json.Decoder it bounds the record, leaves a way on after a broken one, and
// shows which format to decode it as.
func (s *scanner) peekObject(keys [][2]int) (Object, error) {
	depth, values, previous := 0, 0, byte(',')
	for i := 0; i < len(s.window) || s.growRecord(i); i++ {
		b := s.window[i]
		switch b {
		case ' ', '\t', '\n':
			continue
		case '"':
			end, ok := s.stringEnd(i + 1)
			if !ok {
				return Object{}, errCutOff
			}
			if depth == 1 && previous != ':' {
				keys = append(keys, [2]int{i + 1, end})
			}
			i = end
		case '{', '[':
			if previous != ':' && previous != ',' && previous != '[' {
				return Object{}, errCutOff
			}
			if depth++; depth > MaxNesting {
				return Object{}, fmt.Errorf("the JSON record is nested deeper than the limit of %d", MaxNesting)
			}
		case ',':
			if values++; values > MaxRecordValues {
				return Object{}, fmt.Errorf("the JSON record has more values than the limit of %d", MaxRecordValues)
			}
		case '}', ']':
			// The window may have grown past the limit in one step.
			if depth--; depth == 0 && s.allowsRecord(i) {
				return Object{s.window[:i+1], keys}, nil
			}
		}
		previous = b
	}
	return Object{}, errCutOff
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
func (s *scanner) growRecord(offset int) bool { return s.allowsRecord(offset) && s.has(offset+1) }

// allowsRecord reports whether a record may reach offset, and otherwise stops the stream.
func (s *scanner) allowsRecord(offset int) bool {
	if offset >= MaxRecordBytes {
		s.Stop(Refuse("the JSON record is longer than the limit of %d MiB", MaxRecordBytes>>20))
	}
	return offset < MaxRecordBytes
}

// skipBroken consumes a broken record that was indented by indent bytes: its
// first line and those that evidently continue it.
func (f *File) skipBroken(indent int) {
	for f.SkipLine(); f.SkipBlankLines(); f.SkipLine() {
		f.has(indent + 1)
		head := f.window[:min(indent+1, len(f.window))]
		if start := bytes.TrimLeft(head, " \t"); len(start) > 0 && start[0] != '}' && start[0] != '"' {
			return
		}
	}
}

// AtJSON reports whether JSON starts on the coming line.
func (s *scanner) AtJSON() bool { return s.startsJSON(0) }
