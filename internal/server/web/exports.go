package web

import (
	"context"
	"slices"

	"github.com/tracecluster/tracecluster/internal/server/export"
)

type exportsPage struct {
	Fleet
	Formats []export.Format
}

func (exportsPage) Title() string { return "Exports" }

func (v *visit) exports(context.Context) (content, error) {
	return exportsPage{v.Fleet, slices.DeleteFunc(export.Formats(), export.Format.NeedsOptions)}, nil
}
