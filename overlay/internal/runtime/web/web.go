// Package web is a node's HTTP interface, which openapi.yaml describes. It uses
// nothing but what package node exports.
package web

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"sync/atomic"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/overlay/node"
)

// A handler answers a request, or returns an error for [fail] to send.
type handler func(n *node.Node, w http.ResponseWriter, r *http.Request) error

// A route is a handler with what a request to it may have.
type route struct {
	pattern    string
	handle     handler
	parameters []string
	// conditional means that it heeds conditions such as If-None-Match.
	conditional bool
	// probe means that it is for health checks, which may send anything and no token.
	probe bool
}

// An API serves a node's routes. Until it is opened, it is healthy but not ready.
type API struct {
	node    atomic.Pointer[node.Node]
	token   string
	mux     http.ServeMux
	metrics *metrics

	multicasts, objects inbox // the messages for namespaces, and for published objects
}

// New returns the routes of a node that has yet to be started with config, whose
// handlers of messages it sets. Unless token is empty, callers must send it.
func New(config *node.Config, token string) *API {
	a := &API{token: token}
	a.metrics = newMetrics(&a.node)
	config.OnMulticast, config.OnMessage = a.multicasts.add, a.objects.add
	for _, route := range a.routes() {
		a.mux.Handle(route.pattern, a.metrics.instrument(route.pattern, func(w http.ResponseWriter, r *http.Request) {
			if err := a.serve(route, w, r); err != nil {
				fail(w, err)
			}
		}))
	}
	return a
}

func (a *API) routes() []route {
	key, polled := []string{"tier", "namespace", "bits"}, []string{"after", "wait"}
	return []route{
		{pattern: "GET /healthz", handle: healthy, probe: true},
		{pattern: "GET /readyz", handle: ready, probe: true},
		{pattern: "GET /metrics", handle: a.metrics.serve},
		{pattern: "GET /openapi.yaml", handle: serveDescription},
		{pattern: "GET /v1/node", handle: describe},
		{pattern: "GET /v1/links", handle: listLinks},
		{pattern: "GET /v1/members", handle: listMembers},
		{pattern: "GET /v1/owners/{key...}", handle: findOwner, parameters: key},
		{pattern: "GET /v1/keys/{key...}", handle: getKey, parameters: key},
		{pattern: "PUT /v1/keys/{key...}", handle: putKey, parameters: append([]string{"ttl"}, key...)},
		{pattern: "DELETE /v1/keys/{key...}", handle: deleteKey, parameters: key},
		{pattern: "POST /v1/blobs", handle: putBlob, parameters: []string{"ttl", "progress"}},
		{pattern: "GET /v1/blobs/{digest}", handle: getBlob, conditional: true},
		{pattern: "DELETE /v1/blobs/{digest}", handle: deleteBlob},
		{pattern: "POST /v1/multicast/{name...}", handle: sendMulticast, parameters: []string{"tier", "bits", "method", "degree"}},
		{pattern: "GET /v1/multicast/{name...}", handle: a.multicasts.poll, parameters: polled},
		{pattern: "PUT /v1/objects/{name...}", handle: publish},
		{pattern: "DELETE /v1/objects/{name...}", handle: unpublish},
		{pattern: "GET /v1/objects/{name...}", handle: locate, parameters: []string{"copies"}},
		{pattern: "POST /v1/messages/{name...}", handle: sendToObject, parameters: []string{"copies"}},
		{pattern: "GET /v1/messages/{name...}", handle: a.objects.poll, parameters: polled},
	}
}

// Open serves all further requests from n.
func (a *API) Open(n *node.Node) { a.node.Store(n) }

// ServeHTTP implements [http.Handler].
func (a *API) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if _, pattern := a.mux.Handler(r); pattern == "" {
		w = unrouted{w, r}
	}
	a.mux.ServeHTTP(w, r)
}

func (a *API) serve(route route, w http.ResponseWriter, r *http.Request) error {
	if !route.probe {
		if err := a.authorise(w, r); err != nil {
			return err
		}
		if err := route.check(r); err != nil {
			return err
		}
	}
	n := a.node.Load()
	if n == nil && r.URL.Path != "/healthz" && r.URL.Path != "/metrics" {
		return errors.New("the node is waiting for the server to admit it")
	}
	return route.handle(n, w, r)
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

// fail sends an [api.Problem] as it is, and any other error with the status of its kind.
func fail(w http.ResponseWriter, err error) {
	p, ok := errors.AsType[*api.Problem](err)
	switch {
	case ok:
	case errors.Is(err, node.ErrInvalid):
		p = problem.BadRequest("%v", err)
	case errors.Is(err, node.ErrFull):
		p = problem.New(http.StatusInsufficientStorage, "%v", err)
	default:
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

// acknowledge answers with a status and no body, unless there is an error.
func acknowledge(w http.ResponseWriter, status int, err error) error {
	if err == nil {
		w.WriteHeader(status)
	}
	return err
}

func setOpaqueType(w http.ResponseWriter) {
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("X-Content-Type-Options", "nosniff")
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
