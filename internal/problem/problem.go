// Package problem makes and writes RFC 9457 problem documents, which are the
// errors that the caller of an HTTP interface is meant to read.
package problem

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"

	"github.com/tracecluster/tracecluster/api"
)

// New returns a problem with a status. Its detail names the cause and the remedy.
func New(status int, format string, args ...any) *api.Problem {
	return &api.Problem{Status: status, Title: http.StatusText(status), Detail: fmt.Sprintf(format, args...)}
}

// BadRequest is [New] with the status 400.
func BadRequest(format string, args ...any) *api.Problem {
	return New(http.StatusBadRequest, format, args...)
}

// NotFound is [New] with the status 404.
func NotFound(format string, args ...any) *api.Problem {
	return New(http.StatusNotFound, format, args...)
}

// Write answers with p, and with any headers that the caller has set.
func Write(w http.ResponseWriter, p *api.Problem) {
	w.Header().Set("Content-Type", "application/problem+json")
	if p.RetryAfterSeconds > 0 {
		w.Header().Set("Retry-After", strconv.Itoa(p.RetryAfterSeconds))
	}
	w.WriteHeader(p.Status)
	_ = json.NewEncoder(w).Encode(p) // the caller has gone
}
