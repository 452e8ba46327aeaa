// Package records reads the tools that write JSON or XML.
package records

import (
	"bytes"
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

// Own is tracecluster's own format.
var Own = parse.JSONFormat{
	Name: "tracecluster", Stream: true, Read: readOwn,
	Match: func(o input.Object) bool { return o.Has("type") },
}

func readOwn(f *parse.File, line int, record input.Object) error {
	text := record.Text
	if f.Options.Source != "" && !record.Has("source") {
		quoted, err := json.Marshal(f.Options.Source)
		if err != nil {
			return err
		}
		text = slices.Concat([]byte(`{"source":`), quoted, []byte(","), text[1:])
	}
	if err := input.CheckUTF8(string(text)); err != nil {
		return err
	}
	m, err := measure.Parse(text)
	if err != nil {
		if respelt := respell(text); respelt != nil {
			m, err = measure.Parse(respelt)
		}
	}
	if err != nil {
		return err
	}
	f.Source(m.From().Source)
	f.Emit(line, m)
	return nil
}

// respell returns a record that has been through a script or a spreadsheet in
// the spelling of the API, or nil if it is no JSON.
func respell(text []byte) []byte {
	var record any
	decoder := json.NewDecoder(bytes.NewReader(text))
	if decoder.UseNumber(); decoder.Decode(&record) != nil {
		return nil
	}
	respelt, _ := json.Marshal(respellMember("", record)) // which is nil on failure
	return respelt
}

func respellMember(name string, value any) any {
	switch value := value.(type) {
	case map[string]any:
		for name, member := range value {
			value[name] = respellMember(strings.ToLower(name), member)
		}
	case []any:
		for i, item := range value {
			value[i] = respellMember(name, item)
		}
	case string:
		return respellText(name, value, value)
	case json.Number:
		return respellText(name, value.String(), value)
	}
	return value
}

func respellText(name, text string, asItIs any) any {
	switch name {
	case "type":
		return strings.ToLower(text)
	case "source", "target_host":
		return text
	case "time":
		if when, ok := parse.Time(text); ok {
			return when
		}
	case "reached", "inferred", "unreachable":
		if truth, err := strconv.ParseBool(text); err == nil {
			return truth
		}
	case "ttl", "sent", "received", "mpls", "rtt_ms", "min_rtt_ms", "mean_rtt_ms", "target_rtt_ms":
		if number, err := new(input.Decimals).Parse(text); err == nil {
			return number
		}
	}
	return asItIs
}
