package conformance

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"testing"

	endpoint "github.com/envoyproxy/go-control-plane/envoy/config/endpoint/v3"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/types/known/anypb"

	"github.com/tracecluster/tracecluster/internal/server/export"
	"github.com/tracecluster/tracecluster/internal/testkit/treetest"
)

// assignment reads the export strictly, and applies Envoy's own rules to it.
func assignment(t *testing.T, f *treetest.Fleet, options export.Options) *endpoint.ClusterLoadAssignment {
	t.Helper()
	var text bytes.Buffer
	must(0, export.New(f.Tree(t), nil).Write(t.Context(), &text, must(export.Lookup("envoy")), options))
	var file map[string][]json.RawMessage
	must(0, json.Unmarshal(text.Bytes(), &file))
	resource, assigned := &anypb.Any{}, &endpoint.ClusterLoadAssignment{}
	must(0, protojson.Unmarshal(file["resources"][0], resource))
	must(0, errors.Join(resource.UnmarshalTo(assigned), assigned.ValidateAll()))
	return assigned
}

func TestEnvoysPrioritiesRiseWithDistanceAndHaveNoGap(t *testing.T) {
	f := treetest.Even([]string{"site", "pod", "rack"}, 2, 2, 2, 2)
	var got []string
	for _, group := range assignment(t, f, export.Options{From: "h1-1-1-1", Port: 443, Among: []string{"h2-2-1-1", "h2-1-1-1", "h1-2-1-1", "h1-1-1-2"}}).GetEndpoints() {
		socket := group.GetLbEndpoints()[0].GetEndpoint().GetAddress().GetSocketAddress()
		got = append(got, fmt.Sprintf("%d %s %s %s:%d", group.GetPriority(), group.GetLocality().GetRegion(), group.GetLocality().GetZone(), socket.GetAddress(), socket.GetPortValue()))
	}
	want(t, "localities", got, []string{
		"0 site-1 rack-1-1-1 10.0.0.12:443", "1 site-1 rack-1-2-1 10.0.2.11:443", "2 site-2 rack-2-1-1 10.0.4.11:443", "2 site-2 rack-2-2-1 10.0.6.11:443",
	})
}

func TestEnvoyIsGivenEveryNameAsItIs(t *testing.T) {
	var zones []string
	for _, group := range assignment(t, treetest.Awkward(), export.Options{From: "h1-1", Port: 80}).GetEndpoints() {
		zones = append(zones, group.GetLocality().GetZone())
	}
	want(t, "zones", slices.Sorted(slices.Values(zones)), slices.Sorted(slices.Values(treetest.AwkwardNames)))
}
