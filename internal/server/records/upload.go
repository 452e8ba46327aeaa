package records

import (
	"bytes"
	"errors"
	"net/http"
	"slices"
	"sync/atomic"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
	"github.com/tracecluster/tracecluster/internal/problem"
)

const jsonSpace = " \t\r\n"

var (
	errCutShort = errors.New("the JSON is cut short")
	errNoComma  = errors.New("a comma is missing before it")
)

// Parse reads one JSON array of measurements, or a series of them. It stops at the first
// that is bad, so a refusal costs no more than an acceptance. Its error is a problem
// document that says where the fault is.
func Parse(body []byte) ([]Record, error) {
	s := splitter{body: body}
	if s.skipSpace(); s.at == len(body) {
		return nil, problem.BadRequest("the body is empty; send a JSON array, JSON lines or one measurement")
	}
	isArray := s.take('[')
	values := s.split(isArray)
	if len(values) > api.MaxUploadRecords {
		return nil, problem.New(http.StatusRequestEntityTooLarge,
			"the body has more than the limit of %d records; send them in parts", api.MaxUploadRecords)
	}
	records := parseAll(values)
	if i := slices.IndexFunc(values, func(v value) bool { return v.err != nil }); i >= 0 {
		p := problem.BadRequest("record %d, line %d: %.500v; nothing was stored", i+1, lineAt(body, values[i].offset), values[i].err)
		p.Record = i + 1
		return nil, p
	}
	rest := bytes.Trim(body[s.at:], jsonSpace)
	switch {
	case isArray && len(rest) == 0:
		return nil, problem.BadRequest("the array has no closing bracket; nothing was stored")
	case isArray && string(rest) != "]", !isArray && len(rest) > 0:
		return nil, problem.BadRequest("line %d: the records end in the stray text %.20q; nothing was stored", lineAt(body, s.at), rest)
	}
	return records, nil
}

func lineAt(body []byte, offset int) int { return 1 + bytes.Count(body[:offset], []byte("\n")) }

// A value is the text of one JSON value, which may be faulty.
type value struct {
	text   []byte
	offset int
	err    error
}

// parseAll sets the error of the first bad record, and may pass over those after it.
func parseAll(values []value) []Record {
	records := make([]Record, len(values))
	var bad atomic.Int64
	bad.Store(int64(len(values)))
	parallel.For(len(values), func(i int) {
		v := &values[i]
		if v.err != nil || int64(i) > bad.Load() {
			return
		}
		if records[i], v.err = parseRecord(v.text); v.err != nil {
			bad.Store(int64(i))
			if v.err.Error() == "unexpected end of JSON input" { // package json has no name for this one
				v.err = errCutShort
			}
		}
	})
	return records
}

// A splitter finds where values end by their brackets and quotes alone, which is
// many times as fast as a decoder. Whether they are JSON is for the parser to say.
type splitter struct {
	body []byte
	at   int
}

// split stops at a closing bracket, at a fault, or one record past the limit.
func (s *splitter) split(isArray bool) (values []value) {
	for len(values) <= api.MaxUploadRecords {
		if s.skipSpace(); s.at == len(s.body) || s.body[s.at] == ']' || s.body[s.at] == '}' {
			break
		}
		if isArray && len(values) > 0 && !s.take(',') {
			return append(values, value{offset: s.at, err: errNoComma})
		}
		s.skipSpace()
		start := s.at
		s.skipValue()
		values = append(values, value{text: s.body[start:s.at], offset: start})
		if s.at == start || s.body[start] != '{' {
			break // it is no measurement, and the parser says what it is
		}
	}
	return values
}

func (s *splitter) skipSpace() { s.at = len(s.body) - len(bytes.TrimLeft(s.body[s.at:], jsonSpace)) }

func (s *splitter) take(c byte) bool {
	found := s.body[s.at] == c
	if found {
		s.at++
	}
	return found
}

func (s *splitter) skipValue() {
	body, start, depth, i := s.body, s.at, 0, s.at
	for ; i < len(body); i++ {
		switch body[i] {
		case '"':
			for i++; i < len(body) && body[i] != '"'; i++ {
				if body[i] == '\\' {
					i++
				}
			}
		case '{', '[':
			depth++
		case '}', ']':
			if depth--; depth == 0 {
				s.at = i + 1
				return
			}
			fallthrough
		case ',', ' ', '\t', '\r', '\n':
			if depth <= 0 {
				s.at = max(i, start+1)
				return
			}
		}
	}
	s.at = len(body)
}
