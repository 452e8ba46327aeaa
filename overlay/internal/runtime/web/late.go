package web

import (
	"errors"
	"net/http"
	"sync/atomic"
)

// Late stands in for the routes of a node that has yet to be admitted.
type Late struct {
	routes atomic.Pointer[http.Handler]
}

// Open passes all further requests to routes.
func (l *Late) Open(routes http.Handler) { l.routes.Store(&routes) }

// ServeHTTP implements [http.Handler].
func (l *Late) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch routes := l.routes.Load(); {
	case routes != nil:
		(*routes).ServeHTTP(w, r)
	case r.URL.Path == "/healthz":
		_ = healthy(nil, w, r) // it cannot fail
	default:
		Fail(w, errors.New("the node is waiting for the server to admit it"))
	}
}
