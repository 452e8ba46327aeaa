package export

import (
	"cmp"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/topology"
	"github.com/tracecluster/tracecluster/internal/topology/label"
	"github.com/tracecluster/tracecluster/internal/topology/naming"
)

// A Source is what a [Model] is made of. Its functions may be nil.
type Source struct {
	Result  *clustering.Result
	Hosts   []clustering.Host
	Labels  map[string]label.Set
	RTT     func(from, to string) (clustering.Estimate, error)
	Routers Routers
}

// New returns the model of a clustering.
func New(source Source) *Model {
	var estimate topology.Estimator
	if source.RTT != nil {
		estimate = naming.RTTs(source.RTT)
	}
	names := naming.Of(cmp.Or(source.Result, &clustering.Result{}), source.Labels, naming.Given{})
	tree, _ := topology.New(names.Describe(source.Hosts, nil), estimate) // a result is a tree
	return Of(tree, source.Routers)
}
