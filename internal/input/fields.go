package input

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
)

// ReadFields passes visit the blank-separated fields of each line of a file, or
// of stdin if path is "-". It skips empty lines and those that start with #,
// and takes every packing and Unicode form that [Read] does. The first
// error ends the reading, and is returned with the file's name and the line.
func ReadFields(ctx context.Context, path string, stdin io.Reader, visit func(fields []string) error) error {
	u := unpacker{settle: func(_ entry, err error) error { return err }}
	u.read = func(e entry, stream *bufio.Reader) (err error) {
		s := scanner{src: toUTF8(stream, nil), line: 1}
		empty := true
		for l, ok := s.Peek(); ok; l, ok = s.Peek() {
			if fields := splitFields(NormalName(l.Text)); !strings.HasPrefix(fields[0], "#") {
				if empty, err = false, visit(fields); err != nil {
					return fmt.Errorf("%s line %d: %w", e.label(), l.Number, err)
				}
			}
			s.Take(l)
		}
		switch {
		case s.has(1):
			return fmt.Errorf("%s line %d: this is JSON or XML, not fields separated by blanks", e.label(), s.line)
		case !errors.Is(s.err, io.EOF):
			return fmt.Errorf("%s line %d: %w", e.label(), s.line, withoutPath(s.err))
		case empty:
			return fmt.Errorf("%s: the file is empty", e.label())
		}
		return nil
	}
	return u.open(ctx, entry{path: path}, stdin)
}

// splitFields keeps a field in quotes whole, as the name "New York" needs.
func splitFields(text string) []string {
	if fields := Delimiter(' ').Split(text); len(fields) > 1 {
		return fields
	}
	return strings.Fields(text)
}
