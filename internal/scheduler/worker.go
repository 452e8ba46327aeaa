package scheduler

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/tracecluster/tracecluster/internal/server/database"
)

// leaseRetry is how soon a replica takes over once the worker's lease has ended.
const leaseRetry = time.Second

// A worker takes the steps of the jobs that work from the fleet's mirror. Only the
// replica that holds the lease does, so that one mirror stays warm.
type worker struct {
	// steps hands each of those jobs its next step. Nothing receives without the lease.
	steps map[Job]chan stepArgs
	// relinking belongs to the job [Clustering].
	relinking relinking
}

func newWorker() worker {
	return worker{steps: map[Job]chan stepArgs{Clustering: make(chan stepArgs), Placing: make(chan stepArgs)}}
}

// seekLease works whenever it can have the lease, until ctx ends.
func (s *Scheduler) seekLease(ctx context.Context) {
	for ctx.Err() == nil {
		err := s.Store.DB.WithLease(ctx, "worker", s.workUnderLease)
		if errors.Is(err, database.ErrLocked) {
			s.Store.Mirror.Drop()
		} else if err != nil {
			s.Log.Debug("not the worker", "cause", err)
		}
		select {
		case <-ctx.Done():
		case <-time.After(leaseRetry):
		}
	}
}

// workUnderLease runs the jobs side by side, so that a newcomer does not wait for a long run.
func (s *Scheduler) workUnderLease(ctx context.Context) error {
	// The last worker may have had other options.
	if err := s.Store.NoteOptions(ctx, s.optionsText(), s.Now()); err != nil {
		return err
	}
	s.Log.Info("this replica is now the worker")
	s.Replica.LeaseChanged(true)
	defer s.Replica.LeaseChanged(false)
	var jobs sync.WaitGroup
	for _, steps := range s.steps {
		jobs.Go(func() {
			for s.Wake(); ctx.Err() == nil; s.Wake() {
				select {
				case step := <-steps:
					_ = s.takeAndReport(ctx, step) // it is logged, and will be due again
				case <-ctx.Done():
				}
			}
		})
	}
	jobs.Wait()
	return nil
}
