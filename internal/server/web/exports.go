package web

import (
	"context"
	"strings"

	"github.com/tracecluster/tracecluster/internal/server/export"
)

type exportsPage struct {
	Fleet
	Formats []export.Format
}

func (exportsPage) Title() string { return "Exports" }

func (v *visit) exports(context.Context) (content, error) {
	return exportsPage{v.Fleet, export.Formats()}, nil
}

// FileName is the name under which a browser saves an export.
func FileName(format export.Format) string {
	switch {
	case format.Name == "slurm":
		return "topology.conf"
	case strings.HasSuffix(format.MediaType, "json"):
		return format.Name + ".json"
	case strings.HasSuffix(format.MediaType, "yaml"):
		return format.Name + ".yaml"
	default:
		return "routers." + format.Name
	}
}
