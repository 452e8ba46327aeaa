package records

import (
	"bytes"
	"net/netip"
	"strconv"
	"time"

	"github.com/tracecluster/tracecluster/measure"
)

// scanCanonical reads a valid trace or ping whose text is, byte for byte, what
// MarshalJSON would write for it. Agents and the importer send nothing else, and this
// is ten times as fast as decoding it and encoding it again for its digest. Any
// other text is left to [measure.Parse], and so are the members that are seldom set.
func scanCanonical(text []byte) (m measure.Measurement, ok bool) {
	s := &scanner{rest: text}
	switch {
	case s.take(`{"type":"trace"`):
		m = s.trace()
	case s.take(`{"type":"ping"`):
		m = s.ping()
	default:
		return nil, false
	}
	return m, !s.failed && string(s.rest) == "}" && m.Validate() == nil
}

// A scanner has nothing left to read once it has failed. Its methods that are given a
// member's key return the zero value if that member is not next.
type scanner struct {
	rest    []byte
	failed  bool
	scratch [64]byte
}

func (s *scanner) require(ok bool) {
	if !ok {
		s.rest, s.failed = nil, true
	}
}

func (s *scanner) take(text string) (found bool) {
	if found = len(s.rest) >= len(text) && string(s.rest[:len(text)]) == text; found {
		s.rest = s.rest[len(text):]
	}
	return found
}

func (s *scanner) origin() measure.Origin {
	return measure.Origin{
		Source: s.text(`,"source":`), SourceAddr: s.addr(`,"source_addr":`), PublicAddr: s.addr(`,"public_addr":`),
		Network: s.text(`,"network":`), Time: s.time(`,"time":`),
	}
}

func (s *scanner) ping() measure.Ping {
	return measure.Ping{
		Origin: s.origin(), Target: s.addr(`,"target":`), TargetHost: s.text(`,"target_host":`),
		Sent: s.count(`,"sent":`), Received: s.count(`,"received":`),
		MinRTT: s.rtt(`,"min_rtt_ms":`), MeanRTT: s.rtt(`,"mean_rtt_ms":`), ReplyTTL: s.count(`,"reply_ttl":`),
	}
}

func (s *scanner) trace() measure.Trace {
	t := measure.Trace{Origin: s.origin(), Target: s.addr(`,"target":`), TargetName: s.text(`,"target_name":`)}
	t.Reached = s.take(`,"reached":true`)
	s.require(t.Reached || s.take(`,"reached":false`))
	t.TargetRTT, t.Stop = s.rtt(`,"target_rtt_ms":`), measure.StopReason(s.text(`,"stop":`))
	s.require(s.take(`,"hops":[`))
	t.Hops = make([]measure.Hop, 0, min(measure.MaxTTL, bytes.Count(s.rest, []byte(`"ttl"`))))
	for s.hasNext(len(t.Hops), measure.MaxTTL) {
		t.Hops = append(t.Hops, s.hop())
	}
	return t
}

func (s *scanner) hop() measure.Hop {
	hop := measure.Hop{TTL: s.count(`{"ttl":`), Replies: []measure.Reply{}}
	s.require(s.take(`,"replies":[`))
	for s.hasNext(len(hop.Replies), measure.MaxReplies) {
		hop.Replies = append(hop.Replies, measure.Reply{Addr: s.addr(`{"addr":`), RTT: s.rtt(`,"rtt_ms":`), Unreachable: s.take(`,"unreachable":true`)})
		s.require(s.take("}"))
	}
	hop.Inferred = s.take(`,"inferred":true`)
	s.require(s.take("}"))
	return hop
}

// hasNext reads the end of a list, or what comes before its next element.
func (s *scanner) hasNext(read, most int) bool {
	if s.take("]") {
		return false
	}
	s.require(read < most && (read == 0 || s.take(",")))
	return !s.failed
}

// text takes only a string that is not empty, and that package json would not escape.
func (s *scanner) text(key string) string {
	if !s.take(key) {
		return ""
	}
	s.require(s.take(`"`))
	value := s.takeWhile(func(c byte) bool {
		return ' ' <= c && c <= '~' && c != '"' && c != '\\' && c != '<' && c != '>' && c != '&'
	})
	s.require(len(value) > 0 && s.take(`"`))
	return string(value)
}

func (s *scanner) takeWhile(belongs func(byte) bool) (taken []byte) {
	n := 0
	for n < len(s.rest) && belongs(s.rest[n]) {
		n++
	}
	taken, s.rest = s.rest[:n], s.rest[n:]
	return taken
}

func (s *scanner) addr(key string) (addr netip.Addr) {
	if text := s.text(key); text != "" {
		addr, _ = netip.ParseAddr(text) // the zero address has no text
		s.require(string(measure.Canonical(addr).AppendTo(s.scratch[:0])) == text)
	}
	return addr
}

func (s *scanner) time(key string) (t time.Time) {
	if text := s.text(key); text != "" {
		t, _ = time.Parse(time.RFC3339, text)
		s.require(!t.IsZero() && string(t.UTC().AppendFormat(s.scratch[:0], time.RFC3339Nano)) == text)
	}
	return t
}

func (s *scanner) number() []byte {
	return s.takeWhile(func(c byte) bool { return '0' <= c && c <= '9' || c == '.' })
}

func (s *scanner) count(key string) int {
	if !s.take(key) {
		return 0
	}
	digits := s.number()
	n, err := strconv.Atoi(string(digits))
	s.require(err == nil && digits[0] != '0')
	return n
}

func (s *scanner) rtt(key string) measure.RTT {
	const leastWithoutExponent = 1e-6
	if !s.take(key) {
		return measure.RTT{}
	}
	digits := s.number()
	ms, _ := strconv.ParseFloat(string(digits), 64) // a fault shows when it is written again
	s.require((ms == 0 || ms >= leastWithoutExponent) && bytes.Equal(strconv.AppendFloat(s.scratch[:0], ms, 'f', -1, 64), digits))
	return measure.Millis(ms)
}
