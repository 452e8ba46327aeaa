package server

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strconv"
	"strings"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/server/auth"
	"github.com/tracecluster/tracecluster/internal/server/watching"
)

// A call is a request on its way to an answer.
type call struct {
	*Server
	w     http.ResponseWriter
	r     *http.Request
	roles []api.Role // who may make it
}

// do admits the caller, and writes any error as a problem document.
func (c call) do(operation func(*auth.Caller) error) {
	caller, err := c.auth.Admit(c.r, c.roles)
	if err == nil {
		err = operation(caller)
	}
	if err != nil {
		c.fail(c.w, c.r, err)
	}
}

// answer writes what operation returns as JSON.
func answer[T any](c call, operation func(*auth.Caller) (T, error)) {
	c.do(func(caller *auth.Caller) error {
		result, err := operation(caller)
		if err == nil {
			writeJSON(c.w, result)
		}
		return err
	})
}

// acknowledge writes a status and no body.
func (c call) acknowledge(status int, operation func() error) {
	c.do(func(*auth.Caller) error {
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
	caller   *auth.Caller
	settled  bool
	watching *watching.Answers
}

func (s *Server) readingOf(v *view, caller *auth.Caller) reading {
	return reading{v, caller, s.settled(v), s.watching}
}

func (r reading) states() *watching.States { return r.watching.States() }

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

func byHealth(r reading) string {
	return byEstimates(r) + "-" + strconv.FormatInt(max(0, r.watching.Health().Time.Unix()), 36)
}

// withStates is for answers that show hosts' states, or leave hosts out for them.
func withStates(tagOf tagger) tagger {
	return func(r reading) string { return tagOf(r) + "-" + r.states().Tag }
}

// read is answer for an operation that is served from one view. It returns the status that it sent.
func read[T any](c call, tagOf tagger, operation func(reading) (T, error)) (status int) {
	caller, err := c.auth.Admit(c.r, c.roles)
	if err != nil {
		return c.fail(c.w, c.r, err)
	}
	v, err := c.viewFor(c.r)
	if err != nil {
		return c.fail(c.w, c.r, err)
	}
	from := c.readingOf(v, caller)
	result, err := operation(from)
	if err != nil {
		return c.fail(c.w, c.r, err)
	}
	if c.has(from.label(c.w.Header(), tagOf)) {
		c.w.WriteHeader(http.StatusNotModified)
		return http.StatusNotModified
	}
	writeJSON(c.w, result)
	return http.StatusOK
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
	known := strings.Join(c.r.Header["If-None-Match"], ",")
	return tag != "" && (known == "*" || strings.Contains(known, tag))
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
	return problem.New(http.StatusServiceUnavailable, "the database failed, as the server's log explains; try again")
}

func (s *Server) fail(w http.ResponseWriter, r *http.Request, err error) (status int) {
	p := *s.problemOf(r, err)
	switch p.Status {
	case http.StatusUnauthorized:
		w.Header().Set("WWW-Authenticate", "Bearer")
	case http.StatusTooManyRequests:
		p.RetryAfterSeconds = 1
	case http.StatusServiceUnavailable:
		p.RetryAfterSeconds = 5
	}
	if r.ContentLength != 0 && r.ProtoMajor == 1 && (p.Status == http.StatusRequestEntityTooLarge || p.Status == http.StatusRequestTimeout) {
		w.Header().Set("Connection", "close") // or the answer would wait for the rest of the body
	}
	problem.Write(w, &p)
	return p.Status
}

// encodedJSON is an answer that is sent as it is.
type encodedJSON []byte

func writeJSON[T any](w http.ResponseWriter, value T) {
	w.Header()["Content-Type"] = jsonType
	if text, ok := any(value).(encodedJSON); ok {
		_, _ = w.Write(text) // the caller has gone
	} else {
		_ = json.NewEncoder(w).Encode(value) // likewise
	}
}

func writeText(w http.ResponseWriter, mediaType, text string) {
	w.Header().Set("Content-Type", mediaType+"; charset=utf-8")
	_, _ = io.WriteString(w, text) // the caller has gone
}
