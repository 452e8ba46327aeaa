// Package treeapi has both sides of the routes for labels, names and placement. It
// is generated from the operations in openapi.yaml that have the tag tree.
package treeapi

import (
	"context"
	"maps"
	"slices"

	"github.com/tracecluster/tracecluster/api"
)

//go:generate go tool oapi-codegen -config codegen.yaml ../../../api/openapi.yaml

// A Problem is an [api.Problem].
type Problem = api.Problem

// New returns a client that calls as server does, which must come from [api.New].
func New(server *api.ClientWithResponses) *ClientWithResponses {
	base := server.ClientInterface.(*api.Client)
	return &ClientWithResponses{&Client{Server: base.Server, Client: base.Client}}
}

// hostsPerEdit keeps a call well within the limit on a body, unless labels are very long.
const hostsPerEdit = 2000

// StoreLabels makes an edit of any size, in several calls if need be. With replace,
// it also removes every label of the table's source that the table does not have.
func (c *ClientWithResponses) StoreLabels(ctx context.Context, table LabelTable, replace bool) (total LabelReceipt, err error) {
	edits := table.Hosts
	if replace {
		stored, err := c.ListLabelsWithResponse(ctx, &ListLabelsParams{Source: &table.Source})
		if err != nil {
			return total, err
		}
		edits = replacing(stored.JSON200.Hosts, table.Hosts)
	}
	for hosts := range slices.Chunk(slices.Sorted(maps.Keys(edits)), hostsPerEdit) {
		part := LabelTable{Source: table.Source, Hosts: make(map[string]Labels, len(hosts))}
		for _, host := range hosts {
			part.Hosts[host] = edits[host]
		}
		answer, err := c.EditLabelsWithResponse(ctx, part)
		if err != nil {
			return total, err
		}
		total.Changed, total.Absent = total.Changed+answer.JSON200.Changed, append(total.Absent, answer.JSON200.Absent...)
	}
	return total, nil
}

// replacing returns the edits that turn the stored labels into the wanted ones.
func replacing(stored, wanted map[string]Labels) map[string]Labels {
	edits := make(map[string]Labels)
	for host, labels := range stored {
		edits[host] = make(Labels, len(labels))
		for key := range labels {
			edits[host][key] = ""
		}
	}
	for host, labels := range wanted {
		switch {
		case maps.Equal(stored[host], Labels{}.With(labels)):
			delete(edits, host)
		case edits[host] == nil:
			edits[host] = labels
		default:
			maps.Copy(edits[host], labels)
		}
	}
	return edits
}

// CountHosts counts the hosts that are contradicted, of which one may be on several keys.
func (d Drift) CountHosts() int {
	return len(slices.CompactFunc(slices.Clone(d.Hosts), func(a, b Contradiction) bool { return a.Host == b.Host }))
}
