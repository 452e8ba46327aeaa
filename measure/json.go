package measure

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
)

// The values of a measurement's "type" member.
const (
	typeTrace = "trace"
	typePing  = "ping"
	typeAlias = "alias"
)

// embedded matches the names of Go types, which package json puts in the path to a member.
var embedded = regexp.MustCompile(`^(head\.|[A-Z]\w*\.)+`)

// Parse reads one measurement from its JSON form and validates it. Addresses
// are made [Canonical] and times UTC, so that two spellings of a measurement
// marshal to the same bytes. Unknown members are ignored.
func Parse(data []byte) (Measurement, error) {
	if err := checkLists(data); err != nil {
		return nil, err
	}
	m, err := decode(data)
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		if mismatch.Field == "" {
			return nil, fmt.Errorf("a measurement is a JSON object, not a JSON %s", mismatch.Value)
		}
		return nil, fmt.Errorf("%s cannot be a JSON %s", embedded.ReplaceAllString(mismatch.Field, ""), mismatch.Value)
	}
	if err != nil {
		return nil, err
	}
	if err := m.Validate(); err != nil {
		return nil, err
	}
	return m, nil
}

// A head is the member that says what the rest of a measurement is.
type head struct {
	Type string `json:"type"`
}

func decode(data []byte) (Measurement, error) {
	// Our own form begins with its type, which saves reading it twice.
	if rest, ok := bytes.CutPrefix(data, []byte(`{"type":"`)); ok {
		guess, _, _ := bytes.Cut(rest, []byte(`"`))
		m, found, err := decodeAs(string(guess), data)
		if _, isBroken := errors.AsType[*json.SyntaxError](err); isBroken || m != nil && found.Type == string(guess) {
			return m, err
		}
	}
	var found head
	if err := json.Unmarshal(data, &found); err != nil {
		return nil, err
	}
	m, _, err := decodeAs(found.Type, data)
	return m, err
}

func decodeAs(kind string, data []byte) (Measurement, head, error) {
	switch kind {
	case typeTrace:
		var t struct {
			head
			Trace
		}
		err := json.Unmarshal(data, &t)
		t.normalize()
		t.Target = Canonical(t.Target)
		t.Hops = trimmed(t.Hops)
		for n := range t.Hops {
			hop := &t.Hops[n]
			hop.Replies = trimmed(hop.Replies)
			for i := range hop.Replies {
				hop.Replies[i].Addr = Canonical(hop.Replies[i].Addr)
			}
		}
		return t.Trace, t.head, err
	case typePing:
		var p struct {
			head
			Ping
		}
		err := json.Unmarshal(data, &p)
		p.normalize()
		p.Target = Canonical(p.Target)
		return p.Ping, p.head, err
	case typeAlias:
		var a struct {
			head
			Alias
		}
		err := json.Unmarshal(data, &a)
		a.normalize()
		a.Addrs = trimmed(a.Addrs)
		for i := range a.Addrs {
			a.Addrs[i] = Canonical(a.Addrs[i])
		}
		return a.Alias, a.head, err
	default:
		return nil, head{}, fmt.Errorf("the type is %.40q, not %q, %q or %q", kind, typeTrace, typePing, typeAlias)
	}
}

func (o *Origin) normalize() {
	o.SourceAddr, o.PublicAddr, o.Time = Canonical(o.SourceAddr), Canonical(o.PublicAddr), o.Time.UTC()
}

// MarshalJSON writes t with its "type", and empty lists as [] rather than null.
func (t Trace) MarshalJSON() ([]byte, error) {
	t.Hops = append([]Hop{}, t.Hops...)
	for i := range t.Hops {
		if t.Hops[i].Replies == nil {
			t.Hops[i].Replies = []Reply{}
		}
	}
	type fields Trace
	return json.Marshal(struct {
		Type string `json:"type"`
		fields
	}{typeTrace, fields(t)})
}

// MarshalJSON writes p with its "type".
func (p Ping) MarshalJSON() ([]byte, error) {
	type fields Ping
	return json.Marshal(struct {
		Type string `json:"type"`
		fields
	}{typePing, fields(p)})
}

// MarshalJSON writes a with its "type".
func (a Alias) MarshalJSON() ([]byte, error) {
	type fields Alias
	return json.Marshal(struct {
		Type string `json:"type"`
		fields
	}{typeAlias, fields(a)})
}
