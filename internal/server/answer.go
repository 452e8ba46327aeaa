package server

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/storage"
)

// answer admits a caller with one of the roles, and writes what operation
// returns: its result as JSON, or its error as a problem document.
func answer[T any](s *Server, w http.ResponseWriter, r *http.Request, roles []storage.Role, operation func(storage.Bearer) (T, error)) {
	bearer, err := s.admit(r, roles)
	if err != nil {
		s.fail(w, r, err)
		return
	}
	result, err := operation(bearer)
	if err != nil {
		s.fail(w, r, err)
		return
	}
	writeJSON(w, http.StatusOK, "application/json", result)
}

// problem returns an error that is the caller's to read.
func problem(status int, format string, args ...any) *api.Problem {
	return &api.Problem{Status: status, Title: http.StatusText(status), Detail: fmt.Sprintf(format, args...)}
}

// fail writes err. Any error but a problem is the database's, and only the log
// gets its text.
func (s *Server) fail(w http.ResponseWriter, r *http.Request, err error) {
	p, ok := errors.AsType[*api.Problem](err)
	if !ok {
		if r.Context().Err() == nil {
			s.Log.Error("a request failed", "method", r.Method, "path", r.URL.EscapedPath(), "error", err)
		}
		p = problem(http.StatusServiceUnavailable, "the database failed, as the server's log explains; try again")
		w.Header().Set("Retry-After", "5")
	}
	if p.Status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
	writeJSON(w, p.Status, "application/problem+json", p)
}

func writeJSON[T any](w http.ResponseWriter, status int, mediaType string, value T) {
	w.Header().Set("Content-Type", mediaType)
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(value) // the caller has gone
}
