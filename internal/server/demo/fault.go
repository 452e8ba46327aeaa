package demo

import (
	"context"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/incident"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/internal/topology/treeapi"
	"github.com/tracecluster/tracecluster/internal/watchapi"
)

const (
	// The watches have learnt their paths learnRounds after the clusters have settled.
	learnRounds = 8
	faultLoss   = 0.2
	faultLasts  = 10 * time.Minute
)

// watchEvery is faster than a real fleet's, as far as one process can send for all.
func watchEvery(hosts int) time.Duration {
	return max(time.Second, time.Duration(hosts)*5*time.Millisecond)
}

// label gives the server the inventory, from which it names the clusters that it has found.
func (d *demo) label(ctx context.Context, client *api.ClientWithResponses) error {
	table := treeapi.LabelTable{Source: treeapi.FromTable, Hosts: map[string]treeapi.Labels{}}
	for i, host := range d.network.Hosts() {
		table.Hosts[host.ID] = treeapi.Labels{}
		for level, key := range netsim.LocationLevels {
			table.Hosts[host.ID][key] = d.network.Locations()[i][level]
		}
	}
	_, err := treeapi.New(client).StoreLabels(ctx, table, false)
	return err
}

// showFault breaks a switch, waits for the server to name it, and repairs it a while later.
func (d *demo) showFault(ctx context.Context, client *api.ClientWithResponses, settledAt time.Time) error {
	number, addr, found := d.network.Aggregation(0)
	if !found {
		return nil
	}
	sleep(ctx, time.Until(settledAt.Add(learnRounds*watchEvery(d.Hosts))))
	fmt.Fprintf(d.Stdout, "\nThe switch %v now drops %.0f%% of its packets. The server is not told.\n", addr, 100*faultLoss)
	d.network.Break(netsim.Fault{Switch: number, Peer: number, Loss: faultLoss})
	broken := time.Now()
	in, err := awaitIncident(ctx, client)
	if err != nil {
		return err
	}
	verdict := "Its first suspect is not that switch."
	isBroken := func(addr netip.Addr) bool { at, _ := d.network.SwitchAt(addr); return at == number }
	if len(in.Suspects) > 0 && slices.ContainsFunc(in.Suspects[0].Addrs, isBroken) {
		verdict = "Its first suspect is that switch."
	}
	fmt.Fprintf(d.Stdout, "After %v it reports %s. %s\n\n  %s\n  %s/ui/incident?id=%s\n",
		time.Since(broken).Round(time.Second), in.Kind, verdict, in.Evidence, d.url, url.QueryEscape(in.ID))
	if sleep(ctx, faultLasts); ctx.Err() == nil {
		d.network.Break()
		fmt.Fprintf(d.Stdout, "\nThe switch %v is repaired.\n", addr)
	}
	return nil
}

func awaitIncident(ctx context.Context, client *api.ClientWithResponses) (incident.Incident, error) {
	for ; ; pause(ctx) {
		resp, err := watchapi.New(client).ListIncidentsWithResponse(ctx, nil)
		if err != nil {
			return incident.Incident{}, err
		}
		if incidents := resp.JSON200.Incidents; len(incidents) > 0 {
			return incidents[0], nil
		}
	}
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
