package input

import (
	"bytes"
	"errors"
	"io"
	"iter"
	"regexp"
	"strings"
)

const byteOrderMark = "\ufeff"

// A scanner is a window on a stream of text. Readers look ahead in it and
// consume only what is theirs, so that one file may mix formats, prompts and
// titles. Every kind of line end appears as "\n".
type scanner struct {
	src        io.Reader
	buffer     []byte
	window     []byte // the part of buffer that is not yet consumed
	line       int    // the number of the line on which window starts
	afterCR    bool
	hasContent bool  // something other than blank lines has been seen
	err        error // why there is no more to read; io.EOF at a clean end
}

// grow reads more into the window, and reports whether there may have been more.
func (s *scanner) grow() bool {
	if s.err != nil {
		return false
	}
	if cap(s.window)-len(s.window) < chunkBytes/2 {
		if len(s.buffer) < len(s.window)+chunkBytes {
			s.buffer = make([]byte, 2*len(s.window)+chunkBytes)
		}
		s.window = s.buffer[:copy(s.buffer, s.window)]
	}
	free := s.window[len(s.window):cap(s.window)]
	var n int
	n, s.err = s.src.Read(free)
	s.window = s.window[:len(s.window)+s.unifyLineEnds(free[:n])]
	return true
}

// unifyLineEnds rewrites chunk in place and returns its new length.
func (s *scanner) unifyLineEnds(chunk []byte) int {
	if !s.afterCR && bytes.IndexByte(chunk, '\r') < 0 {
		return len(chunk)
	}
	kept := chunk[:0]
	for _, b := range chunk {
		if b == '\r' {
			kept = append(kept, '\n')
		} else if b != '\n' || !s.afterCR {
			kept = append(kept, b)
		}
		s.afterCR = b == '\r'
	}
	return len(kept)
}

// has reports whether the window can be made to hold n bytes.
func (s *scanner) has(n int) bool {
	for len(s.window) < n {
		if !s.grow() {
			return false
		}
	}
	return true
}

// head returns enough of the text at offset to see how it starts.
func (s *scanner) head(offset int) []byte {
	const enough = 1024
	s.has(offset + enough)
	return s.window[min(offset, len(s.window)):min(offset+enough, len(s.window))]
}

// consume drops the first n bytes of the window.
func (s *scanner) consume(n int) {
	s.line += bytes.Count(s.window[:n], []byte("\n"))
	s.window = s.window[n:]
}

// Stop ends the stream here, for the reason err.
func (s *scanner) Stop(err error) {
	s.window, s.err = nil, err
}

// indentation returns the length of the invisible start of a line: blanks,
// terminal escapes, and the byte-order mark that joined files have in the middle.
func indentation(text []byte) int {
	rest := text
	for {
		rest = bytes.TrimLeft(rest, " \t")
		if after, marked := bytes.CutPrefix(rest, []byte(byteOrderMark)); marked {
			rest = after
			continue
		}
		if len(rest) == 0 || rest[0] != '\x1b' {
			break
		}
		escape := terminalEscapes.FindIndex(rest)
		if escape == nil || escape[0] != 0 {
			break
		}
		rest = rest[escape[1]:]
	}
	return len(text) - len(rest)
}

// A Line is one line of text that is not blank.
type Line struct {
	Text   string // cleaned, but with its indentation
	Number int
	end    int  // the offset in the window just past it
	Open   bool // the file ends here without a line end, perhaps in mid-word
}

// terminalEscapes matches the colours and window titles in a terminal's log.
var terminalEscapes = regexp.MustCompile("\x1b\\[[0-?]*[ -/]*[@-~]|\x1b\\][^\a\x1b]*(?:\a|\x1b\\\\)")

// clean removes what terminals, web pages and editors add to a line.
func clean(text string) string {
	if strings.Contains(text, "\x1b") {
		text = terminalEscapes.ReplaceAllString(text, "")
	}
	text = strings.TrimSuffix(strings.TrimPrefix(text, byteOrderMark), "\x1a") // DOS ends a file with Ctrl-Z
	return strings.ReplaceAll(text, "\u00a0", " ")
}

// Ahead yields the coming lines without consuming them, up to the next JSON
// record or XML document, for about maxLineBytes at most.
func (s *scanner) Ahead() iter.Seq[Line] {
	return func(yield func(Line) bool) {
		for start, number := 0, s.line; start < maxLineBytes && !s.startsJSON(start) && !s.startsXML(start); number++ {
			end, ok := s.lineEnd(start)
			if !ok {
				return
			}
			text, closed := strings.CutSuffix(string(s.window[start:end]), "\n")
			if text = clean(text); strings.TrimSpace(text) != "" && !yield(Line{text, number, end, !closed}) {
				return
			}
			start = end
		}
	}
}

// lineEnd returns the offset past the line at start, if there is a whole one.
func (s *scanner) lineEnd(start int) (end int, ok bool) {
	for end = start; ; {
		i := bytes.IndexByte(s.window[end:], '\n')
		if end += i + 1; i < 0 {
			end = len(s.window)
		}
		switch {
		case end-start > maxLineBytes:
			if start == 0 {
				s.Stop(Refuse("the line is longer than the limit of %d MiB", maxLineBytes>>20))
			}
			return 0, false
		case i >= 0:
			return end, true
		case !s.grow():
			return end, end > start && errors.Is(s.err, io.EOF)
		}
	}
}

// SkipBlankLines consumes empty lines, and reports whether anything follows.
func (s *scanner) SkipBlankLines() bool {
	for s.has(1) {
		rest := bytes.TrimLeft(s.window, " \t\n")
		s.consume(bytes.LastIndexByte(s.window[:len(s.window)-len(rest)], '\n') + 1)
		if len(rest) > 0 || len(s.window) > maxLineBytes {
			s.hasContent = true
			return true
		}
		if !s.grow() {
			break
		}
	}
	return false
}

// Peek returns the next line, unless JSON, XML or the end comes first.
func (s *scanner) Peek() (next Line, ok bool) {
	s.SkipBlankLines()
	for next = range s.Ahead() {
		return next, true
	}
	return Line{}, false
}

// More reports whether anything is left to read, and on which line.
func (s *scanner) More() (line int, more bool) {
	more = s.has(1)
	return s.line, more
}

// PeekLines returns the texts of up to n coming lines.
func (s *scanner) PeekLines(n int) []string {
	var texts []string
	for l := range s.Ahead() {
		if texts = append(texts, l.Text); len(texts) == n {
			break
		}
	}
	return texts
}

// After returns the line that follows l, which must be the next one.
func (s *scanner) After(l Line) (Line, bool) {
	for next := range s.Ahead() {
		if next.Number > l.Number {
			return next, true
		}
	}
	return Line{}, false
}

// Joined returns one line of text that stands for l and the following line next.
func (l Line) Joined(next Line, text string) Line {
	return Line{Text: text, Number: l.Number, end: next.end, Open: next.Open}
}

// Take consumes the window up to and including l, which must have been seen
// since anything was last consumed.
func (s *scanner) Take(l Line) {
	s.consume(min(l.end, len(s.window))) // stop may have emptied it
}

// SkipLine consumes the rest of the line.
func (s *scanner) SkipLine() {
	end, ok := s.lineEnd(0)
	if !ok {
		end = len(s.window)
	}
	s.consume(end)
}

// prompt matches a comment, or the prompt of a common shell.
var prompt = regexp.MustCompile(`^\s*(?:#|//|[$%>❯➜](?:\s|$)|(?:PS )?[A-Z]:\\.*>|PS .*>|(?:\(\S+\) )?\[?[\w.-]+@[\w.-]+[: ].*[$#%>](?:\s|$)|[\w.()~/:-]+[$#](?:\s|$)|[\w.()/:-]+[#>] ?(?:ping|trace))`)

// IsPrompt reports whether text is a comment or starts with a prompt.
func IsPrompt(text string) bool { return prompt.MatchString(text[:min(len(text), 512)]) }

// IsComment reports whether text is a comment, or a spreadsheet's note of its delimiter.
func IsComment(text string) bool {
	text = strings.TrimSpace(text)
	return strings.HasPrefix(text, "#") || strings.HasPrefix(text, "%") || strings.HasPrefix(strings.ToLower(text), "sep=")
}
