// Package budget bounds the memory and the time that callers can take from a
// server, however many they are and whether or not they keep up their end.
package budget

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/problem"
)

// SmallBody is the most that any caller may send without waiting its turn.
const SmallBody = 64 << 10

// More room would serve more bodies side by side. BenchmarkOverload, among the
// end-to-end tests, would notice the memory.
const (
	// Bodies up to mediumBody have a lane of their own, so that agents and imports do
	// not queue behind the largest.
	mediumBody = 1 << 20
	// A lane has room for bodies to arrive in, and less for those that are being parsed
	// and stored, since each of those takes up to ten times its size.
	mediumRoom, mediumWork = 32 * mediumBody, 4 * mediumBody
	largeRoom, largeWork   = 2 * api.MaxUploadBytes, api.MaxUploadBytes
	// longestWait for a turn is below the minute that proxies commonly wait for an answer.
	longestWait = 45 * time.Second
)

var errBusy = problem.New(http.StatusServiceUnavailable, "too many large requests are waiting; try again")

// Bodies admits request bodies by their size, before it reads them.
type Bodies struct{ medium, large lane }

type lane struct{ room, work *semaphore.Weighted }

// NewBodies returns a budget of which nothing is taken.
func NewBodies() *Bodies {
	return &Bodies{
		medium: lane{semaphore.NewWeighted(mediumRoom), semaphore.NewWeighted(mediumWork)},
		large:  lane{semaphore.NewWeighted(largeRoom), semaphore.NewWeighted(largeWork)},
	}
}

func (b *Bodies) laneFor(size int64) lane {
	if size <= mediumBody {
		return b.medium
	}
	return b.large
}

// Use waits until there is room for a body of up to [api.MaxUploadBytes], reads it,
// and holds its room while work runs. Its own errors are problem documents.
func (b *Bodies) Use(r *http.Request, work func(body []byte) error) error {
	if r.ContentLength > api.MaxUploadBytes {
		return tooLarge(api.MaxUploadBytes)
	}
	waiting, cancel := context.WithTimeout(r.Context(), longestWait)
	defer cancel()
	body := new(bytes.Buffer)
	size := r.ContentLength
	if size < 0 { // unknown, but most likely small
		if err := fill(body, r, SmallBody+1); err != nil {
			return err
		}
		if size = int64(body.Len()); size > SmallBody {
			size = api.MaxUploadBytes
		}
	}
	if size > SmallBody {
		room := b.laneFor(size).room
		if suspendDeadline(r); room.Acquire(waiting, size) != nil {
			// A caller that is still sending would see a broken connection, and not the answer.
			_, _ = io.CopyN(io.Discard, r.Body, api.MaxUploadBytes)
			return errBusy
		}
		defer room.Release(size)
		body.Grow(int(size) + bytes.MinRead)
	}
	text, err := finish(body, r, api.MaxUploadBytes)
	if err != nil {
		return err
	}
	waiting, cancel = context.WithTimeout(r.Context(), longestWait)
	defer cancel()
	length := int64(len(text))
	turn := b.laneFor(length).work
	if turn.Acquire(waiting, length) != nil {
		return errBusy
	}
	defer turn.Release(length)
	return work(text)
}

// ReadSmall returns a body of up to [SmallBody] bytes, or a problem document.
func ReadSmall(r *http.Request) ([]byte, error) {
	if r.ContentLength > SmallBody {
		return nil, tooLarge(SmallBody)
	}
	return finish(new(bytes.Buffer), r, SmallBody)
}

// finish reads the rest of a body, and returns the whole as plain text.
func finish(body *bytes.Buffer, r *http.Request, limit int) ([]byte, error) {
	switch err := fill(body, r, limit+1); {
	case err != nil:
		return nil, err
	case body.Len() > limit:
		return nil, tooLarge(limit)
	case bytes.HasPrefix(body.Bytes(), []byte("\x1f\x8b")):
		return nil, problem.BadRequest("the body is gzipped; send plain JSON, or use tracecluster import")
	}
	return bytes.TrimPrefix(body.Bytes(), []byte("\uFEFF")), nil
}

// fill reads until the body ends, or has a length.
func fill(body *bytes.Buffer, r *http.Request, length int) error {
	_, err := body.ReadFrom(io.LimitReader(r.Body, int64(length-body.Len())))
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return problem.New(http.StatusRequestTimeout, "the body stalled after %d bytes", body.Len())
	}
	if err != nil {
		return problem.BadRequest("the body broke off: %v", err)
	}
	return nil
}

func tooLarge(limit int) error {
	return problem.New(http.StatusRequestEntityTooLarge, "the body is longer than the limit of %d bytes", limit)
}
