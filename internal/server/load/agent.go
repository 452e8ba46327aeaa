package load

import (
	"context"
	"math/rand/v2"
	"net/http"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/measure"
)

// These are the real agent's.
const pollWait, callTimeout = 25 * time.Second, 30 * time.Second

// An agent makes the calls of a real one, and has no spool, sockets or metrics.
type agent struct {
	*Fleet
	host   clustering.Host
	http   *http.Client
	client *api.ClientWithResponses
	// unsent are its answers, until the server has them.
	unsent []measure.Measurement
}

func (a *agent) enrol(ctx context.Context) error {
	enroller, err := api.New(a.config.Server, a.config.Token, a.http)
	if err != nil {
		return err
	}
	resp, err := enroller.EnrolAgentWithResponse(ctx, api.Enrolment{Host: a.host.ID, Addr: a.host.Addr})
	if err == nil {
		a.client, err = api.New(a.config.Server, resp.JSON200.Token, a.http)
	}
	return err
}

func (a *agent) run(ctx context.Context) {
	for ctx.Err() == nil {
		if err := a.cycle(ctx); err != nil && ctx.Err() == nil {
			a.Failures.Add(1)
			pause(ctx, time.Second+rand.N(time.Second))
		}
	}
}

// cycle uploads what there is to upload, or else asks what to probe.
func (a *agent) cycle(ctx context.Context) error {
	if len(a.unsent) > 0 {
		ctx, cancel := context.WithTimeout(ctx, callTimeout)
		defer cancel()
		_, err := a.client.UploadMeasurementsWithResponse(ctx, a.unsent)
		if err == nil {
			a.Probes.Add(int64(len(a.unsent)))
			a.unsent = nil
		}
		return err
	}
	return a.poll(ctx, pollWait)
}

func (a *agent) poll(ctx context.Context, wait time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, wait+callTimeout)
	defer cancel()
	a.Polls.Add(1)
	resp, err := a.client.PollProbesWithResponse(ctx, &api.PollProbesParams{Wait: new(int(wait.Seconds()))}, api.Presence{Addr: a.host.Addr, Instance: "stand-in"})
	if err != nil {
		return err
	}
	for _, probe := range resp.JSON200.Probes {
		a.unsent = append(a.unsent, a.Network.At(time.Now()).Answer(probe))
	}
	return nil
}
