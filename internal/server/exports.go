package server

import (
	"context"
	"encoding/json"
	"errors"
	"math"
	"net/http"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/input/linkgraph"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/server/auth"
	"github.com/tracecluster/tracecluster/internal/server/export"
)

// modelOf returns a snapshot as the exports see it.
func (s *Server) modelOf(ctx context.Context, snap *snapshot) (*export.Model, error) {
	return snap.model.get(func() (*export.Model, error) {
		tree, err := s.topologyOf(ctx, snap)
		if err != nil {
			return nil, err
		}
		return export.New(tree, func(ctx context.Context) (*linkgraph.Graph, error) {
			var graph linkgraph.Graph
			return &graph, s.Store.EachTrace(ctx, graph.AddTrace)
		}), nil
	})
}

// exporting runs write with the model of the caller's view.
func (c call) exporting(mediaType string, write func(*export.Model) error) error {
	v, err := c.viewFor(c.r)
	if err != nil {
		return err
	}
	model, err := c.modelOf(c.r.Context(), v.snapshot)
	if err != nil {
		return err
	}
	c.w.Header()[api.VersionHeader] = v.number
	c.w.Header().Set("Content-Type", mediaType)
	return write(model)
}

func (c call) export(name string, params api.GetExportParams) {
	c.do(func(*auth.Caller) error {
		format, err := export.Lookup(name)
		if err != nil {
			return problem.NotFound("%.500v", err)
		}
		if _, err := positiveParam("port", params.Port, export.DefaultPort, math.MaxUint16); err != nil {
			return err
		}
		options := export.Options{Port: valueOr(params.Port, 0), Among: valueOr(params.Among, nil), From: valueOr(params.From, ""), Service: valueOr(params.Service, "")}
		return c.exporting(format.MediaType, func(model *export.Model) error {
			return model.Write(c.r.Context(), c.w, format, options)
		})
	})
}

func (c call) altoDirectory() {
	c.do(func(*auth.Caller) error {
		c.w.Header().Set("Content-Type", export.ALTODirectoryType)
		return export.WriteALTODirectory(c.w, c.auth.BaseURL(c.r)+"/alto/")
	})
}

func (c call) altoEndpoints() {
	c.do(func(*auth.Caller) error {
		err := c.questions.Use(c.r, func(body []byte) error {
			return c.exporting(export.ALTOEndpoints.MediaType, func(model *export.Model) error { return model.LookUpEndpoints(c.w, body) })
		})
		if fault, ok := errors.AsType[*export.ALTOError](err); ok {
			// RFC 7285 has a form of its own for these, in place of a problem document.
			c.w.Header().Set("Content-Type", export.ALTOErrorType)
			c.w.WriteHeader(http.StatusBadRequest)
			_ = json.NewEncoder(c.w).Encode(fault) // the caller has gone
			return nil
		}
		return err
	})
}
