package web

import (
	"cmp"
	"errors"
	"io"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/overlay/node"
)

// StoredHeader has the bytes that are stored so far, in an interim answer to an upload.
const StoredHeader = "Blob-Stored"

// A Receipt is the answer to an upload.
type Receipt struct {
	Digest string `json:"digest"`
	Size   int64  `json:"size"`
}

func putBlob(n *node.Node, w http.ResponseWriter, r *http.Request) error {
	ttl, err := ttlIn(r)
	if err != nil {
		return err
	}
	report, err := strconv.ParseBool(cmp.Or(r.URL.Query().Get("progress"), "false"))
	if err != nil {
		return problem.BadRequest("progress is true or false, not %.40q", r.URL.Query().Get("progress"))
	}
	var receipt Receipt
	digest, err := n.PutBlob(r.Context(), r.Body, node.BlobOptions{TTL: ttl, Progress: func(stored, size int64) {
		if receipt.Size = size; report {
			w.Header().Set(StoredHeader, strconv.FormatInt(stored, 10))
			w.WriteHeader(http.StatusProcessing)
			w.Header().Del(StoredHeader)
		}
	}})
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return problem.BadRequest("the body ends too soon")
	}
	if err != nil {
		return err
	}
	receipt.Digest = digest.String()
	w.Header().Set("Location", "/v1/blobs/"+receipt.Digest)
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(http.StatusCreated)
	return writeJSON(w, receipt)
}

func getBlob(n *node.Node, w http.ResponseWriter, r *http.Request) error {
	digest, err := node.ParseDigest(r.PathValue("digest"))
	if err != nil {
		return err
	}
	blob, err := n.OpenBlob(r.Context(), digest)
	if errors.Is(err, node.ErrNotFound) {
		return problem.NotFound("there is no blob %v", digest)
	}
	if err != nil {
		return err
	}
	setOpaqueType(w)
	w.Header().Set("ETag", strconv.Quote(digest.String()))
	d := &download{ResponseWriter: w, Blob: blob}
	http.ServeContent(d, r, "", time.Time{}, d)
	return d.finish()
}

// A download holds its status back until it has a byte to send, so that a failure up
// to then can be a problem document. After that, the answer is merely cut short.
type download struct {
	http.ResponseWriter
	*node.Blob
	status  int
	begun   bool
	failure atomic.Pointer[error] // several ranges are read on a goroutine of their own
}

func (d *download) Read(buffer []byte) (int, error) {
	n, err := d.Blob.Read(buffer)
	if err != nil && !errors.Is(err, io.EOF) {
		d.failure.Store(&err)
	}
	return n, err
}

func (d *download) WriteHeader(status int) { d.status = status }

func (d *download) Write(data []byte) (int, error) {
	if d.status >= http.StatusBadRequest {
		return len(data), nil
	}
	if !d.begun {
		d.begun = true
		d.ResponseWriter.WriteHeader(d.status)
	}
	return d.ResponseWriter.Write(data)
}

func (d *download) finish() error {
	switch failure := d.failure.Load(); {
	case d.begun:
	case failure != nil:
		d.Header().Del("Content-Length")
		d.Header().Del("Content-Range")
		return *failure
	case d.status >= http.StatusBadRequest:
		return problem.New(d.status, "the range or the condition does not fit the blob, which has %d bytes", d.Size())
	default:
		d.ResponseWriter.WriteHeader(d.status)
	}
	return nil
}

func deleteBlob(n *node.Node, w http.ResponseWriter, r *http.Request) error {
	digest, err := node.ParseDigest(r.PathValue("digest"))
	if err != nil {
		return err
	}
	return acknowledge(w, http.StatusNoContent, n.DeleteBlob(r.Context(), digest))
}
