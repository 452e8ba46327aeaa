package export

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/netip"
	"strings"
)

// The ALTO media types that are not those of a [Format]. Clients compare them
// exactly, so they take no charset.
const (
	ALTODirectoryType = "application/alto-directory+json"
	ALTOErrorType     = "application/alto-error+json"
)

// WriteALTODirectory lists the resources at base+"networkmap", base+"costmap"
// and base+"endpointprop". An empty base makes them relative to the directory.
func WriteALTODirectory(w io.Writer, base string) error {
	type capabilities struct {
		CostTypes []string `json:"cost-type-names,omitempty"`
		PropTypes []string `json:"prop-types,omitempty"`
	}
	type resource struct {
		URI          string       `json:"uri"`
		MediaType    string       `json:"media-type"`
		Accepts      string       `json:"accepts,omitempty"`
		Capabilities capabilities `json:"capabilities,omitzero"`
		Uses         []string     `json:"uses,omitempty"`
	}
	var directory struct {
		Meta struct {
			CostTypes  map[string]costType `json:"cost-types"`
			NetworkMap string              `json:"default-alto-network-map"`
		} `json:"meta"`
		Resources map[string]resource `json:"resources"`
	}
	const costName = "num-routing"
	directory.Meta.CostTypes, directory.Meta.NetworkMap = map[string]costType{costName: rttCost}, networkMapID
	directory.Resources = map[string]resource{
		networkMapID: {URI: base + "networkmap", MediaType: ALTONetworkMap.MediaType},
		"tracecluster-cost-map": {
			URI: base + "costmap", MediaType: ALTOCostMap.MediaType,
			Capabilities: capabilities{CostTypes: []string{costName}}, Uses: []string{networkMapID},
		},
		"tracecluster-endpoint-property": {
			URI: base + "endpointprop", MediaType: ALTOEndpoints.MediaType, Accepts: "application/alto-endpointpropparams+json",
			Capabilities: capabilities{PropTypes: []string{pidProperty}},
		},
	}
	return writeJSON(w, directory)
}

// An ALTOError is a fault in a request, as section 8.5 of RFC 7285 has it. Its
// JSON is the body of a 400 answer of type [ALTOErrorType].
type ALTOError struct {
	Meta ALTOFault `json:"meta"`
}

// An ALTOFault says what is wrong, and where.
type ALTOFault struct {
	Code   string `json:"code"`
	Field  string `json:"field,omitempty"`
	Value  string `json:"value,omitempty"`
	Syntax string `json:"syntax-error,omitempty"`
}

func (e *ALTOError) Error() string {
	return strings.Join(strings.Fields(e.Meta.Code+" "+e.Meta.Field+" "+e.Meta.Value+" "+e.Meta.Syntax), " ")
}

func invalidValue(field, value string) error {
	return &ALTOError{ALTOFault{Code: "E_INVALID_FIELD_VALUE", Field: field, Value: value}}
}

// LookUpEndpoints answers the body of an endpoint property request, in the
// media type of [ALTOEndpoints]. If the request is at fault, it writes nothing
// and returns an *[ALTOError].
func (m *Model) LookUpEndpoints(w io.Writer, body []byte) error {
	// A struct would take "Endpoints" for "endpoints".
	var request map[string]json.RawMessage
	if err := json.Unmarshal(body, &request); err != nil {
		fault := ALTOFault{Code: "E_SYNTAX", Syntax: "the request is not a JSON object"}
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			fault.Syntax = syntax.Error()
		}
		return &ALTOError{fault}
	}
	properties, err := stringsOf(request, "properties")
	if err != nil {
		return err
	}
	endpoints, err := stringsOf(request, "endpoints")
	if err != nil {
		return err
	}
	for _, property := range properties {
		if property != pidProperty {
			return invalidValue("properties", property)
		}
	}
	addrs := make(map[string]netip.Addr)
	for _, endpoint := range endpoints {
		family, text, _ := strings.Cut(endpoint, ":")
		addr, err := netip.ParseAddr(text)
		if err != nil || family != familyOf(addr) || addr.Zone() != "" {
			return invalidValue("endpoints", endpoint)
		}
		addrs[endpoint] = addr
	}
	return m.writeEndpoints(w, addrs)
}

// stringsOf reads a member that must be an array of one or more strings.
func stringsOf(request map[string]json.RawMessage, field string) ([]string, error) {
	raw, given := request[field]
	if !given {
		return nil, &ALTOError{ALTOFault{Code: "E_MISSING_FIELD", Field: field}}
	}
	var elements []json.RawMessage
	if err := json.Unmarshal(raw, &elements); err != nil || elements == nil {
		return nil, &ALTOError{ALTOFault{Code: "E_INVALID_FIELD_TYPE", Field: field}}
	}
	if len(elements) == 0 {
		return nil, invalidValue(field, "[]")
	}
	texts := make([]string, len(elements))
	for i, element := range elements {
		if element[0] != '"' || json.Unmarshal(element, &texts[i]) != nil {
			return nil, invalidValue(field, string(element))
		}
	}
	return texts, nil
}

func familyOf(addr netip.Addr) string {
	if addr.Is4() {
		return "ipv4"
	}
	return "ipv6"
}

// allEndpoints writes the answer to a request for every address in the network map.
func (m *Model) allEndpoints(_ context.Context, p *output) error {
	addrs := map[string]netip.Addr{}
	for _, addr := range m.pids().addrs {
		addrs[familyOf(addr)+":"+addr.String()] = addr
	}
	p.note(m.pids().notes...)
	return m.writeEndpoints(p.out, addrs, m.pids().notes...)
}

func (m *Model) writeEndpoints(w io.Writer, addrs map[string]netip.Addr, notes ...string) error {
	pids := m.pids()
	properties := make(map[string]map[string]string, len(addrs))
	names := map[string]string{}
	for endpoint, addr := range addrs {
		pid := pids.pidOf(addr)
		if properties[endpoint] = map[string]string{pidProperty: pid}; pids.names[pid] != "" {
			names[pid] = pids.names[pid]
		}
	}
	return writeJSON(w, struct {
		Meta       meta                         `json:"meta"`
		Properties map[string]map[string]string `json:"endpoint-properties"`
	}{meta{DependentVTags: []vtag{pids.vtag}, Notes: notes, Names: names}, properties})
}
