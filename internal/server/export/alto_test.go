package export

import (
	"encoding/json"
	"errors"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// A resource has the members of RFC 7285's answers, under that text's names.
type resource struct {
	Meta struct {
		VTag      map[string]string            `json:"vtag"`
		Dependent []map[string]string          `json:"dependent-vtags"`
		CostType  map[string]string            `json:"cost-type"`
		CostTypes map[string]map[string]string `json:"cost-types"`
		Default   string                       `json:"default-alto-network-map"`
	}
	Network   map[string]map[string][]string `json:"network-map"`
	Costs     map[string]map[string]float64  `json:"cost-map"`
	Endpoints map[string]map[string]string   `json:"endpoint-properties"`
	Resources map[string]struct {
		URI, Accepts string
		MediaType    string `json:"media-type"`
		Capabilities map[string][]string
		Uses         []string
	}
}

func parse(t *testing.T, text string) (r resource) {
	t.Helper()
	check(t, json.Unmarshal([]byte(text), &r))
	return r
}

func fetch(t *testing.T, source fixture, format Format) resource {
	t.Helper()
	text, _ := write(t, source, format.Name)
	return parse(t, text)
}

// Section 11.2.2.
func TestNetworkMapIsCompleteAndHasNoPrefixTwice(t *testing.T) {
	text, notes := write(t, sample(), ALTONetworkMap.Name)
	checkEqual(t, parse(t, text).Network, map[string]map[string][]string{
		"default": {"ipv4": {"0.0.0.0/0"}, "ipv6": {"::/0"}},
		"c2":      {"ipv4": {"192.0.2.1/32"}}, // two of the three hosts behind it
		"c3":      {"ipv6": {"2001:db8::3/128", "2001:db8::/64"}},
		"c4":      {},
		"c5":      {"ipv4": {"198.51.100.5/32", "198.51.100.0/24"}},
	})
	checkEqual(t, len(notes), 3)
}

// Sections 6.3 and 10.3.
func TestTagChangesWithTheNetworkMapAndOnlyThen(t *testing.T) {
	first, reordered, moved := sample(), sample(), sample()
	slices.Reverse(reordered.Result.Clusters[4:])
	reordered.RTT = nil
	moved.Hosts[2].Addr = netip.MustParseAddr("2001:db8::4")
	tag := func(s fixture) string { return fetch(t, s, ALTONetworkMap).Meta.VTag["tag"] }
	if !regexp.MustCompile(`^[!-~]{1,64}$`).MatchString(tag(first)) || tag(first) != tag(reordered) || tag(first) == tag(moved) {
		t.Errorf("the tags are %q, %q and %q", tag(first), tag(reordered), tag(moved))
	}
}

// Section 11.2.3.6.
func TestCostMapIsSymmetricAndOmitsWhatIsUnknown(t *testing.T) {
	got := fetch(t, sample(), ALTOCostMap)
	checkEqual(t, got.Costs, map[string]map[string]float64{
		"c2": {"c2": 0.5, "c3": 5, "c4": 40},
		"c3": {"c2": 5, "c3": 0, "c4": 40},
		"c4": {"c2": 40, "c3": 40, "c4": 40},
		"c5": {},
	})
	checkEqual(t, got.Meta.Dependent, []map[string]string{fetch(t, sample(), ALTONetworkMap).Meta.VTag})
	checkEqual(t, got.Meta.CostType["cost-mode"]+" "+got.Meta.CostType["cost-metric"], "numerical routingcost")
}

// Sections 9.2 and 11.4.1.
func TestDirectoryLeadsToTheResourcesAndToPIDs(t *testing.T) {
	var out strings.Builder
	check(t, WriteALTODirectory(&out, "/alto/"))
	directory, network := parse(t, out.String()), fetch(t, sample(), ALTONetworkMap)
	checkEqual(t, directory.Meta.Default, network.Meta.VTag["resource-id"])
	types := map[string]string{}
	for _, r := range directory.Resources {
		types[r.URI] = r.MediaType + " " + r.Accepts
	}
	checkEqual(t, types, map[string]string{
		"/alto/networkmap": "application/alto-networkmap+json ", "/alto/costmap": "application/alto-costmap+json ",
		"/alto/endpointprop": "application/alto-endpointprop+json application/alto-endpointpropparams+json",
	})
	costs := directory.Resources["tracecluster-cost-map"]
	checkEqual(t, costs.Uses, []string{directory.Meta.Default})
	checkEqual(t, directory.Meta.CostTypes[costs.Capabilities["cost-type-names"][0]], fetch(t, sample(), ALTOCostMap).Meta.CostType)

	pid := directory.Meta.Default + ".pid"
	checkEqual(t, directory.Resources["tracecluster-endpoint-property"].Capabilities["prop-types"], []string{pid})
	out.Reset()
	check(t, sample().model().LookUpEndpoints(&out, []byte(`{"properties":["`+pid+`","`+pid+`"],"unknown":1,
		"endpoints":["ipv4:192.0.2.1","ipv4:192.0.2.1","ipv6:2001:DB8:0::3","ipv4:192.0.2.99","ipv4:198.51.100.77"]}`)))
	answer := parse(t, out.String())
	checkEqual(t, answer.Endpoints, map[string]map[string]string{
		"ipv4:192.0.2.1": {pid: "c2"}, "ipv6:2001:DB8:0::3": {pid: "c3"}, "ipv4:192.0.2.99": {pid: "default"},
		"ipv4:198.51.100.77": {pid: "c5"},
	})
	checkEqual(t, answer.Meta.Dependent, []map[string]string{network.Meta.VTag})
	checkEqual(t, fetch(t, sample(), ALTOEndpoints).Endpoints, map[string]map[string]string{
		"ipv4:192.0.2.1": {pid: "c2"}, "ipv6:2001:db8::3": {pid: "c3"}, "ipv4:198.51.100.5": {pid: "c5"},
	})
}

// Section 8.5.2.
func TestFaultyRequestGetsItsErrorCode(t *testing.T) {
	const start = `{"properties":["` + pidProperty + `"]`
	for request, want := range map[string]string{
		``:     "E_SYNTAX unexpected end of JSON input",
		`[]`:   "E_SYNTAX the request is not a JSON object",
		`null`: "E_MISSING_FIELD properties",
		start + `,"Endpoints":["ipv4:192.0.2.1"]}`:  "E_MISSING_FIELD endpoints",
		start + `,"endpoints":"ipv4:192.0.2.1"}`:    "E_INVALID_FIELD_TYPE endpoints",
		start + `,"endpoints":null}`:                "E_INVALID_FIELD_TYPE endpoints",
		start + `,"endpoints":[]}`:                  "E_INVALID_FIELD_VALUE endpoints []",
		start + `,"endpoints":[ 7 ]}`:               "E_INVALID_FIELD_VALUE endpoints 7",
		start + `,"endpoints":[null]}`:              "E_INVALID_FIELD_VALUE endpoints null",
		start + `,"endpoints":["192.0.2.1"]}`:       "E_INVALID_FIELD_VALUE endpoints 192.0.2.1",
		start + `,"endpoints":["ipv6:192.0.2.1"]}`:  "E_INVALID_FIELD_VALUE endpoints ipv6:192.0.2.1",
		start + `,"endpoints":["ipv6:fe80::1%e0"]}`: "E_INVALID_FIELD_VALUE endpoints ipv6:fe80::1%e0",
		`{"properties":["pid"],"endpoints":["x"]}`:  "E_INVALID_FIELD_VALUE properties pid",
	} {
		var out strings.Builder
		fault, ok := errors.AsType[*ALTOError](sample().model().LookUpEndpoints(&out, []byte(request)))
		if !ok || fault.Error() != want || out.Len() > 0 {
			t.Fatalf("%s gives %v and %q, want %s", request, fault, &out, want)
		}
		if body, err := json.Marshal(fault); err != nil || !strings.HasPrefix(string(body), `{"meta":{"code":"E_`) {
			t.Errorf("its body is %s, %v", body, err)
		}
	}
}
