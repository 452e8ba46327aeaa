// Package importer sends a stream of measurements to a server, in batches that
// keep to the API's limits.
package importer

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/measure"
)

const (
	// attempts and firstPause, which doubles, ride out a restart of the server.
	attempts   = 6
	firstPause = 250 * time.Millisecond
	// batchTimeout matches the server's own limit on reading a request.
	batchTimeout = 5 * time.Minute
)

// An Import is an upload under way. Sending a batch twice does no harm, so a
// failed import can simply be repeated.
type Import struct {
	client  *api.ClientWithResponses
	batch   []byte
	records int
	total   api.Receipt
}

// Start checks that the server answers and accepts the client's token.
func Start(ctx context.Context, client *api.ClientWithResponses) (*Import, error) {
	im := &Import{client: client}
	if _, err := im.send(ctx, "application/json", []byte("[]")); err != nil {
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
	if im.records == api.MaxUploadRecords || len(im.batch)+len(line)+1 > api.MaxUploadBytes {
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
	receipt, err := im.sendWithRetries(ctx, batch)
	if err != nil {
		return fmt.Errorf("after %d measurements: %w; it is safe to import the same files again",
			im.total.Stored+im.total.Duplicates, err)
	}
	im.total.Stored += receipt.Stored
	im.total.Duplicates += receipt.Duplicates
	return nil
}

// Total sums up the server's receipts.
func (im *Import) Total() api.Receipt { return im.total }

func (im *Import) sendWithRetries(ctx context.Context, batch []byte) (api.Receipt, error) {
	for attempt := 1; ; attempt++ {
		receipt, err := im.send(ctx, "application/x-ndjson", batch)
		if err == nil || attempt == attempts || isFinal(err) {
			return receipt, err
		}
		select {
		case <-ctx.Done():
			return api.Receipt{}, ctx.Err()
		case <-time.After(firstPause << (attempt - 1)):
		}
	}
}

func isFinal(err error) bool {
	problem, ok := errors.AsType[*api.Problem](err)
	return ok && problem.Status < http.StatusInternalServerError && problem.Status != http.StatusTooManyRequests
}

func (im *Import) send(ctx context.Context, contentType string, body []byte) (api.Receipt, error) {
	ctx, cancel := context.WithTimeout(ctx, batchTimeout)
	defer cancel()
	resp, err := im.client.UploadMeasurementsWithBodyWithResponse(ctx, contentType, bytes.NewReader(body))
	if err != nil {
		return api.Receipt{}, err
	}
	return *resp.JSON200, nil
}
