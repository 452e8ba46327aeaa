// Package demo runs the server with a fleet of real agents on a simulated
// company's network. The agents use the API over loopback, but send no probe, and
// nothing is written to disk.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/agent"
	"github.com/tracecluster/tracecluster/internal/scheduler"
	"github.com/tracecluster/tracecluster/internal/scheduler/audit"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/scheduler/watch"
	"github.com/tracecluster/tracecluster/internal/server"
	"github.com/tracecluster/tracecluster/internal/server/auth"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/internal/sim/simagent"
	"github.com/tracecluster/tracecluster/measure"
)

// maxHosts is bounded by the four sockets that each agent takes.
const maxHosts = 5000

// Config describes a demo.
type Config struct {
	Hosts   int
	Options clustering.Options // its Seed also generates the network
	// Token is the administrator's token. If it is empty, the demo makes one.
	Token          string
	Stdout, Stderr io.Writer
}

type demo struct {
	Config
	url        string
	shownToken string // the user's own token is never printed
	network    *simagent.Network
	probes     atomic.Int64
	http       *http.Client
	log        *slog.Logger
}

// Run serves on listener until ctx ends. It reports on the clusters once they
// have settled, has them audited, says where to look, and then breaks a switch.
func Run(ctx context.Context, listener net.Listener, config Config) (err error) {
	if config.Hosts < 2 || config.Hosts > maxHosts {
		return fmt.Errorf("the demo takes 2 to %d hosts, not %d", maxHosts, config.Hosts)
	}
	d := &demo{
		Config:     config,
		url:        localURL(listener),
		shownToken: "...  # the token you gave",
		http:       &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 2*config.Hosts + 1}},
		log:        slog.New(slog.NewTextHandler(config.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn})),
	}
	if d.Token == "" {
		d.Token = auth.NewToken()
		d.shownToken = d.Token
	}
	company, err := netsim.CompanyOf(config.Hosts).Generate(netsim.Config{Noise: netsim.DataCentre(), Seed: config.Options.Seed, ReplyTTLs: true})
	if err != nil {
		return err
	}
	d.network = simagent.New(company)
	store, err := fleet.OpenInMemory(ctx)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, store.Close()) }()
	// No audit starts by itself, so the probes until the demo asks for one are the clustering's.
	audits := scheduler.Audits{Budget: audit.DefaultBudget, Baselines: []clustering.Algorithm{clustering.GNP, clustering.Vivaldi}}
	settings := scheduler.Settings{Options: d.Options, Audits: audits}
	service, err := server.New(ctx, server.Config{
		Store: store, Token: d.Token, Settings: settings, Watch: watch.Settings{Every: watchEvery(d.Hosts)}, Log: d.log, Now: time.Now,
	})
	if err != nil {
		return err
	}

	// The server outlasts the agents, so that none of them sees it go.
	serving, stopServing := context.WithCancel(context.WithoutCancel(ctx))
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return service.Serve(serving, listener) })
	group.Go(func() error {
		defer stopServing()
		defer d.http.CloseIdleConnections()
		return d.runFleet(ctx)
	})
	return group.Wait()
}

// localURL is where this machine reaches listener.
func localURL(listener net.Listener) string {
	if addr, ok := listener.Addr().(*net.TCPAddr); ok && addr.IP.IsUnspecified() {
		return fmt.Sprintf("http://127.0.0.1:%d", addr.Port)
	}
	return "http://" + listener.Addr().String()
}

func (d *demo) runFleet(ctx context.Context) error {
	fmt.Fprintf(d.Stderr, "Starting %d agents on a simulated network, with the server at %s\n", d.Hosts, d.url)
	agents, ctx := errgroup.WithContext(ctx)
	for i, host := range d.network.Hosts() {
		agents.Go(func() error {
			return agent.Run(ctx, agent.Config{
				Server: d.url, Token: d.Token, HTTPClient: d.http, Log: d.log,
				Host: host.ID, Addr: host.Addr, Network: host.Network, Prober: d, Watch: d.network.From(i),
			})
		})
	}
	agents.Go(func() error {
		if err := d.followProgress(ctx); ctx.Err() == nil {
			return err
		}
		return nil // being told to stop is no failure
	})
	return agents.Wait()
}

// followProgress follows the API, as any client would.
func (d *demo) followProgress(ctx context.Context) error {
	client, err := api.New(d.url, d.Token, d.http)
	if err != nil {
		return err
	}
	settled, err := d.awaitSettled(ctx, client)
	if err != nil {
		return err
	}
	trueFCR, settledAt := d.printScore(settled), time.Now()
	if err := d.label(ctx, client); err != nil {
		return err
	}
	reader, err := client.CreateTokenWithResponse(ctx, api.TokenRequest{Role: api.RoleReader, Name: "the demo's page"})
	if err != nil {
		return err
	}
	d.printCommands()
	report, err := d.awaitAudit(ctx, client)
	if err != nil {
		return err
	}
	if err := d.printAudit(report, trueFCR, reader.JSON200.Secret); err != nil {
		return err
	}
	return d.showFault(ctx, client, settledAt)
}

// Answer makes the demo its agents' prober.
func (d *demo) Answer(ctx context.Context, probe measure.Probe) measure.Measurement {
	d.probes.Add(1)
	return d.network.Answer(ctx, probe)
}

// awaitSettled returns the first settled version that accounts for the whole fleet.
func (d *demo) awaitSettled(ctx context.Context, client *api.ClientWithResponses) (api.Clustering, error) {
	for shown := int64(0); ; pause(ctx) {
		resp, err := client.ListClustersWithResponse(ctx, nil)
		if err != nil {
			return api.Clustering{}, err
		}
		c := *resp.JSON200
		placed := 0
		for _, cluster := range c.Clusters {
			placed += cluster.Size
		}
		if c.Version != shown && placed > 0 {
			shown = c.Version
			fmt.Fprintf(d.Stderr, "  version %d: %d hosts in %d clusters\n", c.Version, placed, len(c.Clusters))
		}
		if c.Settled && placed+len(c.Unplaced) >= d.Hosts {
			return c, nil
		}
	}
}

// awaitAudit calls for the first audit, and returns its report.
func (d *demo) awaitAudit(ctx context.Context, client *api.ClientWithResponses) (api.Report, error) {
	fmt.Fprintln(d.Stderr, "\nAuditing the clusters, and running GNP and Vivaldi for comparison")
	if _, err := client.RequestReportWithResponse(ctx); err != nil {
		return api.Report{}, err
	}
	for ; ; pause(ctx) {
		resp, err := client.ListReportsWithResponse(ctx, nil)
		if err != nil {
			return api.Report{}, err
		}
		if reports := resp.JSON200.Reports; len(reports) > 0 {
			return reports[0], nil
		}
	}
}

// pause ends early with ctx, and the next call then fails.
func pause(ctx context.Context) { sleep(ctx, 200*time.Millisecond) }
