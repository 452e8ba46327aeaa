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
	e := entry{path: path}
	return e.withContent(ctx, stdin, func(stream *bufio.Reader) (err error) {
		s := scanner{src: toUTF8(stream, nil), line: 1}
		empty := true
		for l, ok := s.Peek(); ok; l, ok = s.Peek() {
			if fields := strings.Fields(l.Text); !strings.HasPrefix(fields[0], "#") {
				if empty, err = false, visit(fields); err != nil {
					return fmt.Errorf("%s line %d: %w", e.label(), l.Number, err)
				}
			}
			s.Take(l)
		}
		switch {
		case s.has(1):
			return fmt.Errorf("%s line %d: this is JSON, not fields separated by blanks", e.label(), s.line)
		case !errors.Is(s.err, io.EOF):
			return fmt.Errorf("%s line %d: %w", e.label(), s.line, withoutPath(s.err))
		case empty:
			return fmt.Errorf("%s: the file is empty", e.label())
		}
		return nil
	})
}
