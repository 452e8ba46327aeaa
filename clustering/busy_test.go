package clustering_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"testing"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/measure"
)

// Ten gateways are 8 ms apart, with two hosts each. Many packets wait for far longer than that.
func TestLongQueuesPartNoHostsOfOneGateway(t *testing.T) {
	const sites = 10
	addr := func(site, last int) netip.Addr { return netip.AddrFrom4([4]byte{198, 18, byte(site), byte(last)}) }
	for seed := range uint64(10) {
		random := rand.New(rand.NewPCG(seed, 1))
		var traces []measure.Measurement
		for h := range 2 * sites {
			for to := range sites {
				from, queue := h/2, 0.0
				trace := measure.Trace{Origin: measure.Origin{Source: numbered(h), SourceAddr: addr(from, 10+h%2)}, Target: addr(to, 10), Reached: true}
				path, ms := []netip.Addr{addr(from, 1), addr(from, 2), addr(99, 1), addr(to, 2), addr(to, 3), trace.Target}, []float64{0.05, 4, 4, 4, 8, 8}
				if from == to {
					path, ms = []netip.Addr{addr(from, 1), trace.Target}, []float64{0.05, 0.06}
				} else if random.IntN(2) == 0 {
					queue = 20 * random.ExpFloat64()
				}
				for i, at := range path {
					rtt := measure.Millis(ms[i] + queue*float64(min(i, 1)))
					trace.Hops = append(trace.Hops, measure.Hop{TTL: i + 1, Replies: []measure.Reply{{Addr: at, RTT: rtt}}})
				}
				if trace.SourceAddr != trace.Target {
					traces = append(traces, trace)
				}
			}
		}
		got := leaves(onFiles(t, clustering.Options{Clusters: sites}, traces...))
		for site, hosts := range got {
			if fmt.Sprint(hosts) != fmt.Sprint([]string{numbered(2 * site), numbered(2*site + 1)}) {
				t.Errorf("seed %d: got %v", seed, got)
				break
			}
		}
	}
}
