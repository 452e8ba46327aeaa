package server

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"

	"github.com/tracecluster/tracecluster/api"
)

// A call is a request on its way to an answer.
type call struct {
	*Server
	w     http.ResponseWriter
	r     *http.Request
	roles []api.Role // who may make it
}

// do admits the caller, and writes any error as a problem document.
func (c call) do(operation func(*bearer) error) {
	b, err := c.admit(c.r, c.roles)
	if err == nil {
		err = operation(b)
	}
	if err != nil {
		c.fail(c.w, c.r, err)
	}
}

// answer writes what operation returns as JSON.
func answer[T any](c call, operation func(*bearer) (T, error)) {
	c.do(func(b *bearer) error {
		result, err := operation(b)
		if err == nil {
			writeJSON(c.w, http.StatusOK, "application/json", result)
		}
		return err
	})
}

// acknowledge writes a status and no body.
func (c call) acknowledge(status int, operation func() error) {
	c.do(func(*bearer) error {
		err := operation()
		if err == nil {
			c.w.WriteHeader(status)
		}
		return err
	})
}

// A reading is one call's use of one view.
type reading struct {
	*view
	bearer  *bearer
	settled bool
}

// A tagger tells the answers of one route apart. Nil means that each is new.
type tagger func(reading) string

func byVersion(r reading) string { return r.tag }

func byVersionAndWork(r reading) string {
	if r.settled {
		return r.tag + "-settled"
	}
	return r.tag
}

func byEstimates(r reading) string { return r.tag + "-" + strconv.FormatInt(r.epoch, 10) }

// read is answer for an operation that is served from one view.
func read[T any](c call, tagOf tagger, operation func(reading) (T, error)) {
	c.do(func(b *bearer) error {
		v, err := c.viewFor(c.r)
		if err != nil {
			return err
		}
		from := reading{v, b, c.settled(v)}
		result, err := operation(from)
		if err != nil {
			return err
		}
		if c.has(from.label(c.w.Header(), tagOf)) {
			c.w.WriteHeader(http.StatusNotModified)
		} else {
			writeJSON(c.w, http.StatusOK, "application/json", result)
		}
		return nil
	})
}

// label says which version an answer comes from, and returns its tag, if it has
// one. The tag is weak, since a version's age changes all the time.
func (r reading) label(header http.Header, tagOf tagger) (tag string) {
	if header[api.VersionHeader] = r.number; tagOf == nil {
		return ""
	}
	weak := `W/"` + tagOf(r) + `"`
	header["Etag"] = []string{weak}
	return weak[len("W/"):]
}

// has reports whether the caller has the answer with a tag already.
func (c call) has(tag string) bool {
	known := strings.Join(c.r.Header.Values("If-None-Match"), ",")
	return tag != "" && (known == "*" || strings.Contains(known, tag))
}

// problem returns an error that is the caller's to read.
func problem(status int, format string, args ...any) *api.Problem {
	return &api.Problem{Status: status, Title: http.StatusText(status), Detail: fmt.Sprintf(format, args...)}
}

// problemOf returns err for the caller. Any error but a problem is the
// database's, and only the log gets its text.
func (s *Server) problemOf(r *http.Request, err error) *api.Problem {
	if p, ok := errors.AsType[*api.Problem](err); ok {
		return p
	}
	// The scheduler reports an outage once, not for each request.
	if r.Context().Err() == nil && !s.view.Load().down {
		s.Log.Error("a request failed", "method", r.Method, "path", r.URL.EscapedPath(), "error", err)
	}
	return problem(http.StatusServiceUnavailable, "the database failed, as the server's log explains; try again")
}

func (s *Server) fail(w http.ResponseWriter, r *http.Request, err error) {
	p := s.problemOf(r, err)
	switch p.Status {
	case http.StatusUnauthorized:
		w.Header().Set("WWW-Authenticate", "Bearer")
	case http.StatusTooManyRequests:
		w.Header().Set("Retry-After", "1")
	case http.StatusServiceUnavailable:
		w.Header().Set("Retry-After", "5")
	}
	if r.ContentLength != 0 && r.ProtoMajor == 1 && (p.Status == http.StatusRequestEntityTooLarge || p.Status == http.StatusRequestTimeout) {
		w.Header().Set("Connection", "close") // or the answer would wait for the rest of the body
	}
	writeJSON(w, p.Status, "application/problem+json", p)
}

func writeJSON[T any](w http.ResponseWriter, status int, mediaType string, value T) {
	w.Header().Set("Content-Type", mediaType)
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(value) // the caller has gone
}

func writeText(w http.ResponseWriter, mediaType, text string) {
	w.Header().Set("Content-Type", mediaType+"; charset=utf-8")
	_, _ = io.WriteString(w, text) // the caller has gone
}
