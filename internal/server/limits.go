package server

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"os"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/problem"
)

// Limits bound what one caller can ask of one replica. An administrator has no rate.
type Limits struct {
	// AgentRate is the most calls a second for an agent's token, and Rate for a
	// reader's, a node's or an enrolment token. Zero means no limit.
	AgentRate, Rate float64
	// StallTimeout is how long a caller may take over its header, or pause in its
	// body. Zero means 10 seconds.
	StallTimeout time.Duration
}

const (
	// databaseTimeout is how long a call that can do without the database waits for it.
	databaseTimeout = 5 * time.Second
	// longestBody is how long a whole body may take to arrive.
	longestBody = 5 * time.Minute
	// maxRequestBytes bounds every body but an upload's.
	maxRequestBytes = 64 << 10
	// uploadMemory bounds the bytes of the uploads that are parsed and stored at once.
	// More would serve more large uploads side by side, each at a multiple of its size.
	uploadMemory = 4 * api.MaxUploadBytes
)

func (l Limits) stallTimeout() time.Duration { return cmp.Or(l.StallTimeout, 10*time.Second) }

// timeBodies cuts off a caller whose body stalls, whether or not a route reads it.
func (s *Server) timeBodies(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.ContentLength != 0 {
			body := &timedBody{
				ReadCloser: r.Body, conn: http.NewResponseController(w),
				timeout: s.Limits.stallTimeout(), end: time.Now().Add(longestBody),
			}
			body.extend()
			// The server looks at its own copy's body to decide how to end the request.
			r = r.WithContext(r.Context())
			r.Body = body
		}
		next.ServeHTTP(w, r)
	})
}

type timedBody struct {
	io.ReadCloser
	conn    *http.ResponseController
	timeout time.Duration
	end     time.Time
}

func (b *timedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if err == nil {
		b.extend()
	} else if errors.Is(err, io.EOF) {
		_ = b.conn.SetReadDeadline(time.Time{}) // a poll may now wait as long as it likes
	}
	return n, err
}

func (b *timedBody) extend() {
	_ = b.conn.SetReadDeadline(time.Now().Add(min(b.timeout, time.Until(b.end)))) // the next read reports a broken connection
}

func readBody(r *http.Request, limit int64) ([]byte, error) {
	tooLarge := func() error {
		return problem.New(http.StatusRequestEntityTooLarge, "the body is longer than the limit of %d bytes", limit)
	}
	if r.ContentLength > limit {
		return nil, tooLarge()
	}
	body, err := io.ReadAll(io.LimitReader(r.Body, limit+1))
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, problem.New(http.StatusRequestTimeout, "the body stalled after %d bytes", len(body))
	case err != nil:
		return nil, problem.BadRequest("the body broke off: %v", err)
	case int64(len(body)) > limit:
		return nil, tooLarge()
	case bytes.HasPrefix(body, []byte("\x1f\x8b")):
		return nil, problem.BadRequest("the body is gzipped; send plain JSON, or use tracecluster import")
	}
	return bytes.TrimPrefix(body, []byte("\uFEFF")), nil
}

func decodeBody[T any](r *http.Request) (value T, err error) {
	body, err := readBody(r, maxRequestBytes)
	if err != nil {
		return value, err
	}
	if err := json.Unmarshal(body, &value); err != nil {
		return value, problem.BadRequest("the body is not what /openapi.yaml describes: %.200v", err)
	}
	return value, nil
}

// positiveParam returns a query parameter, or its default.
func positiveParam(name string, param *int, fallback, most int) (int, error) {
	value := valueOr(param, fallback)
	if value < 1 || value > most {
		return 0, problem.BadRequest("%s: %d is not between 1 and %d", name, value, most)
	}
	return value, nil
}

// waitOf returns the query parameter "wait", or its default.
func waitOf(param *int) (time.Duration, error) {
	const defaultSeconds = 25
	seconds := valueOr(param, defaultSeconds)
	if seconds < 0 || seconds > api.MaxWaitSeconds {
		return 0, problem.BadRequest("wait: %d is not between 0 and %d seconds", seconds, api.MaxWaitSeconds)
	}
	return time.Duration(seconds) * time.Second, nil
}

// valueOr returns a query parameter, or its default.
func valueOr[T any](param *T, fallback T) T {
	if param == nil {
		return fallback
	}
	return *param
}
