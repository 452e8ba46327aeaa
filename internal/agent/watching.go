package agent

import (
	"context"
	"errors"
	"net/http"
	"net/netip"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/agent/watch"
	"github.com/tracecluster/tracecluster/internal/watchapi"
)

// watchSpoolFile is in the state folder only while the server is away.
const watchSpoolFile = "watch-spool.ndjson"

var errNotEnrolled = errors.New("the agent has yet to enrol")

// watch runs the watch probes on a network, if there is one, until ctx ends.
func (s *session) watch(ctx context.Context, network watch.Network) {
	if network == nil {
		return
	}
	config := watch.Config{Network: network, Report: s.reportWatches, Log: s.config.Log, Addr: func() netip.Addr {
		s.locating.Lock()
		defer s.locating.Unlock()
		return s.addr
	}}
	if s.state.dir != "" {
		config.SpoolFile = s.state.path(watchSpoolFile)
	}
	watch.Run(ctx, config)
}

// reportWatches leaves enrolling to the polls, and is refused while they are refused as a clone's.
func (s *session) reportWatches(ctx context.Context, report watchapi.WatchReport) (watchapi.WatchPlan, error) {
	if refusal := s.cloneRefusal.Load(); refusal != nil {
		return watchapi.WatchPlan{}, refusal
	}
	var client *api.ClientWithResponses
	if s.enrolling.TryLock() {
		client = s.client
		s.enrolling.Unlock()
	}
	if client == nil {
		return watchapi.WatchPlan{}, errNotEnrolled
	}
	answer, err := watchapi.New(client).ReportWatchesWithResponse(ctx, report)
	if err != nil {
		return watchapi.WatchPlan{}, err
	}
	return *answer.JSON200, nil
}

// noteClone takes the outcome of a poll.
func (s *session) noteClone(err error) {
	if problem, _ := errors.AsType[*api.Problem](err); err == nil || statusOf(err) == http.StatusConflict {
		s.cloneRefusal.Store(problem)
	}
}
