package agent

import (
	"context"
	"fmt"
	"net/http"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/topology/treeapi"
)

// labelledFile is not empty while the server may have labels from this agent, so that a
// start without any takes them away. An agent that never had labels makes no call.
const labelledFile = "labelled"

// sendLabels tells the server the host's labels, once for each start and each enrolment.
func (s *session) sendLabels(ctx context.Context) error {
	if s.labelsSent.Load() {
		return nil
	}
	labels := s.config.Labels
	mark, err := s.state.read(labelledFile)
	if err == nil && len(labels) > 0 && len(mark) == 0 {
		err = s.state.replace(labelledFile, []byte("yes\n"))
	}
	if err != nil {
		return fatalf("noting that the host has labels: %w", err)
	}
	if len(labels) == 0 && len(mark) == 0 {
		s.labelsSent.Store(true)
		return nil
	}
	err = s.call(ctx, callTimeout, func(ctx context.Context, client *api.ClientWithResponses) error {
		_, err := treeapi.New(client).SetAgentLabelsWithResponse(ctx, treeapi.AgentLabels{Labels: labels.With(nil)})
		return err
	})
	switch status := statusOf(err); {
	case status == http.StatusNotFound || status == http.StatusBadRequest:
		s.config.Log.Warn("the server does not take the host's labels; is it of an older release?", "cause", err)
	case err != nil:
		return fmt.Errorf("sending the host's labels: %w", err)
	case len(labels) == 0:
		_ = s.state.replace(labelledFile, nil) // or the next start says so again
	}
	s.labelsSent.Store(true)
	return nil
}
