package web

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/tracecluster/tracecluster/overlay/node"
)

func TestTheDescriptionHasJustTheRoutesAndTheirParameters(t *testing.T) {
	document, err := openapi3.NewLoader().LoadFromData(description)
	if err == nil {
		err = document.Validate(t.Context())
	}
	if err != nil {
		t.Fatal(err)
	}
	described, served := make(map[string][]string), make(map[string][]string)
	for path, item := range document.Paths.Map() {
		for method, operation := range item.Operations() {
			var names []string
			for _, p := range slices.Concat(item.Parameters, operation.Parameters) {
				if p.Value.In == openapi3.ParameterInQuery {
					names = append(names, p.Value.Name)
				}
			}
			described[method+" "+path] = slices.Sorted(slices.Values(names))
		}
	}
	for _, route := range New(new(node.Config), "").routes() {
		served[strings.ReplaceAll(route.pattern, "...", "")] = slices.Sorted(slices.Values(route.parameters))
	}
	if !maps.EqualFunc(described, served, slices.Equal) {
		t.Errorf("described:\n%v\nserved:\n%v", described, served)
	}
}
