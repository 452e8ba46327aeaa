package web

import (
	"context"

	"github.com/tracecluster/tracecluster/internal/topology/treeapi"
)

const shownDoubts = 20

type driftPage struct {
	Fleet
	Drift        treeapi.Drift
	Contradicted page[treeapi.Contradiction]
	Proposed     page[treeapi.Proposal]
	Doubts       page[string]
}

func (driftPage) Title() string { return "Drift" }

func (v *visit) drift(context.Context) (content, error) {
	var drift treeapi.Drift
	if v.Names != nil {
		drift = v.Names.Drift()
	}
	return driftPage{
		v.Fleet, drift, pageOf(drift.Hosts, rowsPerPage, v.query, "contradicted"),
		pageOf(drift.Proposed, rowsPerPage, v.query, "proposed"), pageOf(drift.Doubts, shownDoubts, v.query, "doubts"),
	}, nil
}
