// Package load generates load for a server. Its stand-in agents use the real routes, and
// answer from a simulated company's network, so they send no probe.
package load

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
)

const (
	// enrolling is how many agents enrol at once, as in a quick rollout.
	enrolling = 200
	// agentsPerClient share one connection over HTTP/2. That is under the server's limit on streams.
	agentsPerClient = 200
	// checkEvery is how often the server is asked whether it has settled.
	checkEvery = 100 * time.Millisecond
)

// Config describes a fleet of stand-ins.
type Config struct {
	Server string
	// Token is an administrator's.
	Token string
	// Hosts is the size of the network. Not all need to join.
	Hosts int
	Seed  uint64
	// Transport is the administrator's, and the pattern for the agents'.
	Transport *http.Transport
}

// A Fleet is the agents that have joined. They run until the context of their Join ends.
type Fleet struct {
	Network *netsim.Network
	// Admin calls the server on a connection of its own.
	Admin *api.ClientWithResponses
	// Probes counts those that were answered, and Failures the calls that had to be repeated.
	Probes, Polls, Failures atomic.Int64

	config Config
	// client is that of the last agent to join.
	client  *http.Client
	agents  []*agent
	running sync.WaitGroup
}

// New refuses a server that has hosts, since the stand-ins would be clustered with them.
func New(ctx context.Context, config Config) (f *Fleet, err error) {
	f = &Fleet{config: config}
	if f.Admin, err = api.New(config.Server, config.Token, &http.Client{Transport: config.Transport}); err != nil {
		return nil, err
	}
	page, err := f.Admin.ListHostsWithResponse(ctx, &api.ListHostsParams{Limit: new(1)})
	if err != nil {
		return nil, err
	}
	if len(page.JSON200.Hosts) > 0 {
		return nil, errors.New("the server has hosts already; start one on an empty database, and throw that away afterwards")
	}
	f.Network, err = netsim.CompanyOf(config.Hosts).Generate(netsim.Config{Noise: netsim.DataCentre(), Seed: config.Seed, ReplyTTLs: true})
	return f, err
}

// newClient returns one for a group of agents.
func (f *Fleet) newClient() *http.Client {
	if strings.HasPrefix(f.config.Server, "https:") {
		return &http.Client{Transport: &multiplexer{tls: f.config.Transport.TLSClientConfig}}
	}
	transport := f.config.Transport.Clone()
	transport.MaxIdleConns, transport.MaxIdleConnsPerHost = 0, agentsPerClient
	return &http.Client{Transport: transport}
}

// Join returns once some hosts have enrolled. It must not be called while it is under way.
func (f *Fleet) Join(ctx context.Context, hosts ...clustering.Host) error {
	var enrolments errgroup.Group
	enrolments.SetLimit(enrolling)
	for _, host := range hosts {
		if len(f.agents)%agentsPerClient == 0 {
			f.client = f.newClient()
		}
		a := &agent{Fleet: f, host: host, http: f.client}
		f.agents = append(f.agents, a)
		enrolments.Go(func() error {
			if err := a.enrol(ctx); err != nil {
				return fmt.Errorf("enrolling %s: %w", host.ID, err)
			}
			f.running.Go(func() { a.run(ctx) })
			return nil
		})
	}
	return enrolments.Wait()
}

// AwaitSettled returns the first settled version that has all who have joined, without its members.
func (f *Fleet) AwaitSettled(ctx context.Context) (api.Clustering, error) {
	for {
		// A look-up says whether there is any point in fetching the version.
		placed, err := f.Admin.GetHostClusterWithResponse(ctx, f.Network.Hosts()[0].ID)
		if err == nil && placed.JSON200.Settled {
			resp, err := f.Admin.ListClustersWithResponse(ctx, &api.ListClustersParams{Members: new(false)})
			if err == nil && resp.JSON200.Settled && hostsIn(*resp.JSON200) >= len(f.agents) {
				return *resp.JSON200, nil
			}
		}
		if !pause(ctx, checkEvery) {
			return api.Clustering{}, fmt.Errorf("the server has not settled: %w", errors.Join(context.Cause(ctx), err))
		}
	}
}

func hostsIn(c api.Clustering) int {
	hosts := len(c.Unplaced)
	for _, leaf := range c.Clusters {
		hosts += leaf.Size
	}
	return hosts
}

// CallOnce has each agent that has stopped poll once more, so that it counts as live for a while.
func (f *Fleet) CallOnce(ctx context.Context) error {
	var calls errgroup.Group
	calls.SetLimit(enrolling)
	for _, a := range f.agents {
		calls.Go(func() error { return a.poll(ctx, 0) })
	}
	return calls.Wait()
}

// Wait returns once all agents have stopped.
func (f *Fleet) Wait() { f.running.Wait() }

func pause(ctx context.Context, d time.Duration) (goOn bool) {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
