// Package watchapi has both sides of the routes for watching, incidents and routers.
// It is generated from the operations in openapi.yaml that have the tag watch.
package watchapi

import "github.com/tracecluster/tracecluster/api"

//go:generate go tool oapi-codegen -config codegen.yaml ../../api/openapi.yaml

// The limits that openapi.yaml states.
const (
	MaxSummaries = 30
	MaxWatches   = 16
	MaxHops      = 32
	MaxEchoes    = 1000
)

// A Problem is an [api.Problem].
type Problem = api.Problem

// New returns a client that calls as server does, which must come from [api.New].
func New(server *api.ClientWithResponses) *ClientWithResponses {
	base := server.ClientInterface.(*api.Client)
	return &ClientWithResponses{&Client{Server: base.Server, Client: base.Client}}
}
