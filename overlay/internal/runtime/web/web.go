// Package web is a node's HTTP interface, for other programs on its host.
package web

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/live"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/member"
)

// An App is a service with routes of its own.
type App interface {
	member.Service
	// Routes returns handlers by the patterns of [http.ServeMux].
	Routes() map[string]Handler
}

// A Handler answers a request, or returns an error. One made by [Problem] is
// sent as it is; any other is sent with the status 503.
type Handler func(h *live.Host, w http.ResponseWriter, r *http.Request) error

// New returns the routes of a host and its apps.
func New(h *live.Host, apps ...App) http.Handler {
	mux := http.NewServeMux()
	mount := func(routes map[string]Handler) {
		for pattern, handle := range routes {
			mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
				if err := handle(h, w, r); err != nil {
					Fail(w, err)
				}
			})
		}
	}
	mount(map[string]Handler{
		"GET /healthz":             healthy,
		"GET /readyz":              ready,
		"GET /v1/node":             describe,
		"GET /v1/links":            listLinks,
		"GET /v1/owners/{key...}":  findOwner,
		"GET /v1/keys/{key...}":    getKey,
		"PUT /v1/keys/{key...}":    putKey,
		"DELETE /v1/keys/{key...}": deleteKey,
	})
	for _, app := range apps {
		mount(app.Routes())
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, pattern := mux.Handler(r); pattern == "" {
			w = unrouted{w, r}
		}
		mux.ServeHTTP(w, r)
	})
}

// unrouted turns the mux's own 404 or 405 into a problem document.
type unrouted struct {
	http.ResponseWriter
	request *http.Request
}

func (u unrouted) WriteHeader(status int) {
	Fail(u.ResponseWriter, Problem(status, "there is no route for %s %s", u.request.Method, u.request.URL.EscapedPath()))
}

func (unrouted) Write(text []byte) (int, error) { return len(text), nil }

// Problem returns an error with a status.
func Problem(status int, format string, args ...any) error {
	return &api.Problem{Status: status, Title: http.StatusText(status), Detail: fmt.Sprintf(format, args...)}
}

// Fail writes an error as an RFC 9457 problem document.
func Fail(w http.ResponseWriter, err error) {
	problem, ok := errors.AsType[*api.Problem](err)
	if !ok {
		w.Header().Set("Retry-After", "1")
		Fail(w, Problem(http.StatusServiceUnavailable, "%v", err))
		return
	}
	w.Header().Set("Content-Type", "application/problem+json")
	w.WriteHeader(problem.Status)
	_ = json.NewEncoder(w).Encode(problem) // the caller has gone
}

// WriteJSON answers with a value.
func WriteJSON[T any](w http.ResponseWriter, value T) error {
	w.Header().Set("Content-Type", "application/json")
	return json.NewEncoder(w).Encode(value)
}

// ReadBody returns the body of a request, which may have so many bytes.
func ReadBody(w http.ResponseWriter, r *http.Request, limit int64) ([]byte, error) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, limit))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, Problem(http.StatusRequestEntityTooLarge, "the body has more than %d bytes", limit)
	}
	if err != nil {
		return nil, Problem(http.StatusBadRequest, "the body could not be read: %v", err)
	}
	return body, nil
}

// Await is [live.Await] for a request, with a time limit. Work can be cut off
// without a word when a node gives way to another.
func Await[T any](h *live.Host, r *http.Request, start func(m *member.Member, done func(T, error))) (T, error) {
	ctx, cancel := context.WithTimeout(r.Context(), 30*time.Second)
	defer cancel()
	return live.Await(ctx, h, start)
}

// Cluster returns the node's cluster at the tier that a request names: a number
// from 0, which is the root and the default, or "leaf".
func Cluster(n *overlay.Node, r *http.Request) (overlay.Cluster, error) {
	name, tiers := r.URL.Query().Get("tier"), n.Tiers()
	tier, err := strconv.Atoi(name)
	switch {
	case name == "":
	case name == "leaf":
		tier = len(tiers) - 1
	case err != nil || tier < 0 || tier >= len(tiers):
		return 0, Problem(http.StatusBadRequest, "the tier %q is neither \"leaf\" nor a number from 0 to %d", name, len(tiers)-1)
	}
	if !n.In(tiers[tier].Cluster) {
		return 0, Problem(http.StatusBadRequest, "%s has no tiers; leave the tier out, or run an overlay such as whirl", n.Design().Name)
	}
	return tiers[tier].Cluster, nil
}
