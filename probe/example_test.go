package probe_test

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"log"
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/probe"
)

// A Prober answers the probes that a clustering asks of its host. Like ping, it
// needs permission to send ICMP. Here both hosts are this machine; in a fleet,
// each host's Prober runs on that host, and every one is handed each round.
func ExampleProber() {
	loopback := netip.MustParseAddr("127.0.0.1")
	evidence := clustering.NewEvidence()
	var probers []*probe.Prober
	for _, host := range []string{"web-1", "web-2"} {
		if err := evidence.AddHost(clustering.Host{ID: host, Addr: loopback, Live: true}); err != nil {
			log.Fatal(err)
		}
		prober, err := probe.NewProber(probe.Options{Host: host, Allow: []netip.Prefix{netip.PrefixFrom(loopback, 32)}})
		if err != nil {
			log.Fatal(err)
		}
		probers = append(probers, prober)
	}

	// With one host to probe from, its prober.Run would do in place of all.
	all := func(ctx context.Context, round iter.Seq[measure.Probe], keep func(measure.Measurement) error) error {
		probes := slices.Collect(round)
		for _, prober := range probers {
			if err := prober.Run(ctx, slices.Values(probes), keep); err != nil {
				return err
			}
		}
		return nil
	}
	result, err := clustering.Run(context.Background(), evidence, clustering.Options{Clusters: 1}, all)
	if err := errors.Join(err, probers[0].Close(), probers[1].Close()); err != nil {
		log.Fatal(err)
	}
	estimate, err := result.RTT("web-1", "web-2")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(result.Leaves()[0].Hosts, "measured:", estimate.Measured)
	// Output: [web-1 web-2] measured: true
}
