package agent

import (
	"context"
	"net/http"
)

// maxBatchBytes stays under the limit that proxies commonly put on a body.
const maxBatchBytes = 256 << 10

// upload sends the spool to the server, the oldest results first.
func (a *agent) upload(ctx context.Context) error {
	a.uploading.Lock()
	defer a.uploading.Unlock()
	for {
		batch := a.spool.oldest(maxBatchBytes)
		if len(batch) == 0 {
			return nil
		}
		if err := a.deliver(ctx, batch); err != nil {
			return err
		}
	}
}

// deliver takes the oldest results off the spool, as the server stores or
// refuses them. It halves a refused batch, to set aside only what is at fault.
func (a *agent) deliver(ctx context.Context, batch []record) error {
	err := a.session.upload(ctx, batch)
	switch {
	case err == nil:
	case len(batch) > 1 && (isRefusal(err) || statusOf(err) == http.StatusRequestEntityTooLarge):
		half := len(batch) / 2
		if err := a.deliver(ctx, batch[:half]); err != nil {
			return err
		}
		return a.deliver(ctx, batch[half:])
	case !isRefusal(err):
		return err
	default:
		a.log.Error("the server refused a result, which is set aside", "cause", err, "file", a.spool.state.path(refusedFile))
		a.spool.setAside(batch[0])
		a.metrics.refused.Inc()
	}
	if err := a.spool.remove(len(batch)); err != nil {
		a.log.Error("clearing the spool", "cause", err) // at worst they are sent again, and count once
	}
	return nil
}

// isRefusal reports whether the server would refuse the same upload again. One result
// is never too large for the server, so a 413 is a proxy's, which can be put right.
func isRefusal(err error) bool {
	switch statusOf(err) {
	case http.StatusBadRequest, http.StatusForbidden, http.StatusUnprocessableEntity:
		return true
	}
	return false
}
