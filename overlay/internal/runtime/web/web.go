// Package web is a node's HTTP interface, for other programs on its host.
package web

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/live"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/member"
	"github.com/tracecluster/tracecluster/overlay/internal/service/location"
	"github.com/tracecluster/tracecluster/overlay/internal/service/multicast"
)

// A handler answers a request, or returns an error. An [api.Problem] is
// sent as it is; any other is sent with the status 503.
type handler func(h *live.Host, w http.ResponseWriter, r *http.Request) error

// An API serves a node's routes. Until it is opened, it is healthy but not ready.
type API struct {
	host atomic.Pointer[live.Host]
	mux  http.ServeMux

	multicast           *multicast.Service
	location            *location.Service
	multicasts, objects inbox // the messages for namespaces, and for published objects
}

// New returns the routes of a node that has yet to be admitted.
func New() *API {
	a := new(API)
	a.multicast = multicast.New(func(origin overlay.Peer, m multicast.Message) { a.multicasts.add(origin, m.Namespace, m.Body) })
	a.location = location.New(a.objects.add)
	for pattern, handle := range map[string]handler{
		"GET /healthz":                 healthy,
		"GET /readyz":                  ready,
		"GET /v1/node":                 describe,
		"GET /v1/links":                listLinks,
		"GET /v1/owners/{key...}":      findOwner,
		"GET /v1/keys/{key...}":        getKey,
		"PUT /v1/keys/{key...}":        putKey,
		"DELETE /v1/keys/{key...}":     deleteKey,
		"POST /v1/multicast/{name...}": a.sendMulticast,
		"GET /v1/multicast/{name...}":  a.multicasts.poll,
		"PUT /v1/objects/{name...}":    a.publish,
		"DELETE /v1/objects/{name...}": a.unpublish,
		"GET /v1/objects/{name...}":    a.locate,
		"POST /v1/messages/{name...}":  a.sendToObject,
		"GET /v1/messages/{name...}":   a.objects.poll,
	} {
		a.mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			if err := handle(a.host.Load(), w, r); err != nil {
				fail(w, err)
			}
		})
	}
	return a
}

// Services returns what the host must run beside the store.
func (a *API) Services() []member.Service { return []member.Service{a.multicast, a.location} }

// Open serves all further requests from h.
func (a *API) Open(h *live.Host) { a.host.Store(h) }

// ServeHTTP implements [http.Handler].
func (a *API) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch _, pattern := a.mux.Handler(r); {
	case a.host.Load() == nil && r.URL.Path != "/healthz":
		fail(w, errors.New("the node is waiting for the server to admit it"))
	case pattern == "":
		a.mux.ServeHTTP(unrouted{w, r}, r)
	default:
		a.mux.ServeHTTP(w, r)
	}
}

// unrouted turns the mux's own 404 or 405 into a problem document.
type unrouted struct {
	http.ResponseWriter
	request *http.Request
}

func (u unrouted) WriteHeader(status int) {
	fail(u.ResponseWriter, problem.New(status, "there is no route for %s %s", u.request.Method, u.request.URL.EscapedPath()))
}

func (unrouted) Write(text []byte) (int, error) { return len(text), nil }

func fail(w http.ResponseWriter, err error) {
	p, ok := errors.AsType[*api.Problem](err)
	if !ok {
		w.Header().Set("Retry-After", "1")
		p = problem.New(http.StatusServiceUnavailable, "%v", err)
	}
	problem.Write(w, p)
}

// writeJSON answers with a value.
func writeJSON[T any](w http.ResponseWriter, value T) error {
	w.Header().Set("Content-Type", "application/json")
	return json.NewEncoder(w).Encode(value)
}

// readBody returns the body of a request, which may have so many bytes.
func readBody(w http.ResponseWriter, r *http.Request, limit int64) ([]byte, error) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, limit))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, problem.New(http.StatusRequestEntityTooLarge, "the body has more than %d bytes", limit)
	}
	if err != nil {
		return nil, problem.BadRequest("the body could not be read: %v", err)
	}
	return body, nil
}

// await is [live.Await] for a request, with a time limit. Work can be cut off
// without a word when a node gives way to another.
func await[T any](h *live.Host, r *http.Request, start func(m *member.Member, done func(T, error))) (T, error) {
	ctx, cancel := context.WithTimeout(r.Context(), 30*time.Second)
	defer cancel()
	return live.Await(ctx, h, start)
}

// clusterAt returns the node's cluster at the tier that a request names: a number
// from 0, which is the root and the default, or "leaf".
func clusterAt(n *overlay.Node, r *http.Request) (overlay.Cluster, error) {
	name, tiers := r.URL.Query().Get("tier"), n.Tiers()
	tier, err := strconv.Atoi(name)
	switch {
	case name == "":
	case name == "leaf":
		tier = len(tiers) - 1
	case err != nil || tier < 0 || tier >= len(tiers):
		return 0, problem.BadRequest("the tier %q is neither \"leaf\" nor a number from 0 to %d", name, len(tiers)-1)
	}
	if !n.In(tiers[tier].Cluster) {
		return 0, problem.BadRequest("%s has no tiers; leave the tier out, or run an overlay such as whirl", n.Design().Name)
	}
	return tiers[tier].Cluster, nil
}
