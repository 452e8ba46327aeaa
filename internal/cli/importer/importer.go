// Package importer sends a stream of measurements to a server, in batches that
// keep to the limits of the API, and of any proxy on the way.
package importer

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/measure"
)

const (
	// maxBatchBytes is what nginx takes by default. Larger batches would save few commits.
	maxBatchBytes = 1 << 20
	// The pauses between attempts double from the first to the longest, and add up to
	// patience at most. That rides out a restart of the server.
	firstPause, longestPause, patience = 250 * time.Millisecond, 4 * time.Second, time.Minute
	// batchTimeout matches the server's own limit on reading a request.
	batchTimeout = 5 * time.Minute
)

// An Import is an upload under way. Sending a batch twice does no harm, so a
// failed import can simply be repeated.
type Import struct {
	client  *api.ClientWithResponses
	id      string // tells the server that the batches belong together
	batch   []byte
	records int
	limit   int // on the bytes of a batch
	total   api.Receipt
}

// Start checks that the server answers and accepts the client's token.
func Start(ctx context.Context, client *api.ClientWithResponses) (*Import, error) {
	im := &Import{client: client, id: rand.Text(), limit: maxBatchBytes}
	// A wrong URL must not keep the user waiting, so only a server that is busy or restarting does.
	if _, err := im.sendWithRetries(ctx, []byte("[]"), isUnavailable); err != nil {
		return nil, err
	}
	return im, nil
}

// Add puts m in the batch, which it sends first if it is full.
func (im *Import) Add(ctx context.Context, m measure.Measurement) error {
	line, err := json.Marshal(m)
	if err != nil {
		return err
	}
	if im.records == api.MaxUploadRecords || len(im.batch)+len(line)+1 > im.limit {
		if err := im.Flush(ctx); err != nil {
			return err
		}
	}
	im.batch = append(append(im.batch, line...), '\n')
	im.records++
	return nil
}

// Flush sends the batch, and returns once it is stored. It drops a batch that
// it cannot send.
func (im *Import) Flush(ctx context.Context) error {
	if im.records == 0 {
		return nil
	}
	batch := im.batch
	im.batch, im.records = nil, 0
	if err := im.deliver(ctx, batch); err != nil {
		return fmt.Errorf("after %d measurements: %w; it is safe to import the same files again",
			im.total.Stored+im.total.Duplicates, err)
	}
	return nil
}

// deliver halves a batch that is too large, and keeps later ones to that size.
func (im *Import) deliver(ctx context.Context, batch []byte) error {
	receipt, err := im.sendWithRetries(ctx, batch, mayPass)
	if problem, ok := errors.AsType[*api.Problem](err); ok && problem.Status == http.StatusRequestEntityTooLarge {
		lines := slices.Collect(bytes.Lines(batch))
		if len(lines) == 1 {
			return fmt.Errorf("one measurement of %d bytes is more than the server or a proxy takes: %w", len(batch), err)
		}
		im.limit = min(im.limit, len(batch)/2)
		if err := im.deliver(ctx, slices.Concat(lines[:len(lines)/2]...)); err != nil {
			return err
		}
		return im.deliver(ctx, slices.Concat(lines[len(lines)/2:]...))
	}
	if err != nil {
		return err
	}
	if receipt == (api.Receipt{}) {
		return errors.New("the answer is no receipt; check the URL, and any proxy on the way")
	}
	im.total.Stored += receipt.Stored
	im.total.Duplicates += receipt.Duplicates
	return nil
}

// Total sums up the server's receipts.
func (im *Import) Total() api.Receipt { return im.total }

// sendWithRetries leaves it to the client to wait out a Retry-After.
func (im *Import) sendWithRetries(ctx context.Context, batch []byte, retries func(error) bool) (api.Receipt, error) {
	giveUp := time.Now().Add(patience)
	for pause := firstPause; ; pause = min(2*pause, longestPause) {
		receipt, err := im.send(ctx, batch)
		if err == nil || !retries(err) || time.Until(giveUp) < pause {
			return receipt, err
		}
		select {
		case <-ctx.Done():
			return api.Receipt{}, ctx.Err()
		case <-time.After(pause):
		}
	}
}

// mayPass is true of any failure but a refusal.
func mayPass(err error) bool {
	problem, ok := errors.AsType[*api.Problem](err)
	return !ok || !problem.IsRefusal()
}

// isUnavailable is true where something answered that the server cannot be had now.
func isUnavailable(err error) bool {
	problem, ok := errors.AsType[*api.Problem](err)
	return ok && !problem.IsRefusal()
}

func (im *Import) send(ctx context.Context, body []byte) (api.Receipt, error) {
	ctx, cancel := context.WithTimeout(ctx, batchTimeout)
	defer cancel()
	resp, err := im.client.UploadMeasurementsWithBodyWithResponse(ctx, "application/x-ndjson", bytes.NewReader(body), im.identify)
	if err != nil {
		return api.Receipt{}, err
	}
	return *resp.JSON200, nil
}

func (im *Import) identify(_ context.Context, r *http.Request) error {
	r.Header.Set(api.ImportHeader, im.id)
	return nil
}
