package budget

import (
	"errors"
	"io"
	"net/http"
	"slices"
	"time"
)

const (
	// LongestBody is how long a whole body may take to arrive.
	LongestBody = 5 * time.Minute
	// LongestCall is how long a call may take that is neither read from nor written to.
	LongestCall = LongestBody + time.Minute
	// An answer's reader may pause this many times as long as a request's sender, since
	// it may be working on what it has read.
	readerPatience = 3
	// writeStep is how much of an answer must leave in that time.
	writeStep = 32 << 10
)

// CutStalls ends a call whose body pauses for timeout, whether or not a route reads
// it, or whose answer is not being read.
func CutStalls(timeout time.Duration) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			conn := http.NewResponseController(w)
			if r.ContentLength != 0 {
				body := &timedBody{ReadCloser: r.Body, conn: conn, timeout: timeout, end: time.Now().Add(LongestBody)}
				body.extend()
				// The server looks at its own copy's body to decide how to end the request.
				r = r.WithContext(r.Context())
				r.Body = body
			}
			next.ServeHTTP(timedWriter{w, conn, readerPatience * timeout}, r)
		})
	}
}

// The next read or write reports a broken connection, so setting a deadline need not.

type timedBody struct {
	io.ReadCloser
	conn    *http.ResponseController
	timeout time.Duration
	end     time.Time
	ended   bool
}

func (b *timedBody) Read(p []byte) (int, error) {
	if !b.ended {
		b.extend()
	}
	n, err := b.ReadCloser.Read(p)
	if b.ended = err != nil; errors.Is(err, io.EOF) {
		_ = b.conn.SetReadDeadline(time.Time{}) // a poll may now wait as long as it likes
	}
	return n, err
}

func (b *timedBody) extend() {
	_ = b.conn.SetReadDeadline(time.Now().Add(min(b.timeout, time.Until(b.end))))
}

// suspendDeadline holds until the next read, since it is the server that pauses.
func suspendDeadline(r *http.Request) {
	if body, ok := r.Body.(*timedBody); ok {
		_ = body.conn.SetReadDeadline(time.Time{})
	}
}

type timedWriter struct {
	http.ResponseWriter
	conn    *http.ResponseController
	timeout time.Duration
}

func (w timedWriter) Write(p []byte) (written int, err error) {
	if len(p) == 0 {
		return w.ResponseWriter.Write(p)
	}
	for step := range slices.Chunk(p, writeStep) {
		_ = w.conn.SetWriteDeadline(time.Now().Add(w.timeout))
		n, err := w.ResponseWriter.Write(step)
		if written += n; err != nil {
			return written, err
		}
	}
	_ = w.conn.SetWriteDeadline(time.Now().Add(LongestCall))
	return written, nil
}

// Unwrap is for [http.ResponseController].
func (w timedWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
