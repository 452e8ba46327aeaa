package batch_test

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/tracecluster/tracecluster/internal/server/batch"
)

func TestCallsThatArriveDuringABatchShareTheNextAndItsError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var sizes []int
		proceed, failure := make(chan struct{}), errors.New("failure")
		q := batch.New(func(_ context.Context, items []int) error {
			<-proceed
			if sizes = append(sizes, len(items)); slices.Contains(items, 0) {
				return nil
			}
			return failure
		})
		var calls sync.WaitGroup
		call := func(ctx context.Context, item int, want error) {
			calls.Go(func() {
				if err := q.Do(ctx, item); !errors.Is(err, want) {
					t.Errorf("call %d got %v", item, err)
				}
			})
			synctest.Wait()
		}
		call(t.Context(), 0, nil)
		for i := range batch.MaxSize + 2 {
			call(t.Context(), i+1, failure)
		}
		abandoned, abandon := context.WithCancel(t.Context())
		call(abandoned, -1, context.Canceled)
		if abandon(); q.AwaitRoom(abandoned) == nil {
			t.Error("there is room although a whole batch waits")
		}
		close(proceed)
		if calls.Wait(); q.AwaitRoom(t.Context()) != nil || !slices.Equal(sizes, []int{1, batch.MaxSize, 2}) {
			t.Errorf("the batches had %v calls", sizes)
		}
	})
}
