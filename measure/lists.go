package measure

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
)

// Decoding a list takes up to thirty times the room of its text, and comes before
// its length can be validated. So a text longer than shortText has its lists counted first.
const shortText = 32 << 10

// A listLimit bounds the list that is one member of an object.
type listLimit struct {
	member string
	most   int
	within []listLimit // of the objects in the list
}

var listLimits = []listLimit{
	{"hops", MaxTTL, []listLimit{{"replies", MaxReplies, []listLimit{{"mpls", MaxLabels, nil}}}}},
	{"addrs", MaxAliases, nil},
}

// checkLists returns an error if a list is too long. It leaves other faults to the decoder.
func checkLists(data []byte) error {
	s := listScanner{rest: bytes.TrimLeft(data, " \t\r\n")}
	if len(data) <= shortText || s.next() != '{' {
		return nil
	}
	return s.object(listLimits)
}

// A listScanner reads the punctuation of JSON, and allocates nothing.
type listScanner struct {
	rest []byte
	text []byte // the last string, with its quotes
}

// next returns the next bracket or comma, or 0 at the end.
func (s *listScanner) next() byte {
	for i := 0; i < len(s.rest); i++ {
		switch c := s.rest[i]; c {
		case '{', '}', '[', ']', ',':
			s.rest = s.rest[i+1:]
			return c
		case '"':
			start := i
			for i++; i < len(s.rest) && s.rest[i] != '"'; i++ {
				if s.rest[i] == '\\' {
					i++
				}
			}
			s.text = s.rest[start:min(i+1, len(s.rest))]
		}
	}
	s.rest = nil
	return 0
}

// skip reads to the end of the object or list that has just begun.
func (s *listScanner) skip() {
	for depth := 1; depth > 0; {
		switch s.next() {
		case '{', '[':
			depth++
		case '}', ']':
			depth--
		case 0:
			return
		}
	}
}

// object reads to the end of an object. The lists of a repeated member count together.
func (s *listScanner) object(limits []listLimit) error {
	var counts [2]int // one for each limit
	for {
		switch s.next() {
		case '}', ']', 0:
			return nil
		case '{':
			s.skip()
		case '[':
			i := s.limitOfMember(limits)
			if i < 0 {
				s.skip()
			} else if err := s.list(limits[i], &counts[i]); err != nil {
				return err
			}
		}
	}
}

// limitOfMember matches the last string as package json matches a member's name.
func (s *listScanner) limitOfMember(limits []listLimit) int {
	const longestSpelling = len(`""`) + len("replies")*len(`\u0000`)
	if len(s.text) > longestSpelling {
		return -1
	}
	name := bytes.Trim(s.text, `"`)
	if bytes.ContainsRune(name, '\\') {
		var unescaped string
		_ = json.Unmarshal(s.text, &unescaped) // the decoder reports a bad escape
		name = []byte(unescaped)
	}
	for i, limit := range limits {
		if bytes.EqualFold(name, []byte(limit.member)) {
			return i
		}
	}
	return -1
}

func (s *listScanner) list(limit listLimit, count *int) error {
	for *count++; *count <= limit.most; {
		switch s.next() {
		case ']', '}', 0:
			return nil
		case ',':
			*count++
		case '[':
			s.skip()
		case '{':
			if err := s.object(limit.within); err != nil {
				return err
			}
		}
	}
	return fmt.Errorf("%s: the list is longer than the limit of %d", limit.member, limit.most)
}

// trimmed gives up the room that a list keeps from a longer member of the same name.
func trimmed[T any](list []T) []T {
	if cap(list) > 2*len(list)+1 {
		return slices.Clone(list)
	}
	return list
}
