// Package evaluate runs algorithms on simulated networks and scores them
// against the true RTTs.
package evaluate

import (
	"context"
	"iter"
	"math/rand/v2"
	"slices"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/quality"
)

// A Trial is one algorithm's run on one network.
type Trial struct {
	*clustering.Result
	network *netsim.Network
	options clustering.Options
	// probes counts each host's traces and pings, and packets all hosts' packets.
	probes  []int
	packets int64
}

// Run clusters a network with one of [Algorithms]. It calls progress, if that
// is not nil, after each round of probes.
func Run(ctx context.Context, network *netsim.Network, options clustering.Options, progress func(round, probes int)) (*Trial, error) {
	t := &Trial{network: network, options: options, probes: make([]int, len(network.Hosts()))}
	if options.Algorithm == Reference || options.Algorithm == KMeans {
		return t, t.runOnTrueRTTs(ctx)
	}
	evidence, err := network.Evidence()
	if err != nil {
		return nil, err
	}
	rounds, before := 0, network.Packets()
	prober := func(ctx context.Context, round iter.Seq[measure.Probe], add func(measure.Measurement) error) error {
		probes := 0
		err := network.Probe(ctx, round, func(m measure.Measurement) error {
			host, _ := network.Index(m.From().Source)
			t.probes[host]++
			probes++
			return add(m)
		})
		if rounds++; progress != nil {
			progress(rounds, probes)
		}
		return err
	}
	t.Result, err = clustering.Run(ctx, evidence, options, prober)
	t.packets = network.Packets() - before
	return t, err
}

// A Score holds every measure of a trial, or the means of several.
type Score struct {
	Algorithm clustering.Algorithm `json:"algorithm"`
	// Asked is the number of clusters asked for, or 0.
	Asked    int     `json:"asked"`
	Clusters float64 `json:"clusters"`
	Alone    float64 `json:"alone"`
	FCR      float64 `json:"fcr"`
	// FCRDeciles is the distribution of fcr over hosts, from least to greatest.
	FCRDeciles    [11]float64 `json:"fcr_deciles"`
	IntraMS       float64     `json:"intra_ms"`
	GainRatio     float64     `json:"gain_ratio"`
	DaviesBouldin float64     `json:"davies_bouldin"`
	// The relative error of estimated RTTs, over so many pairs that were not measured.
	Estimates   int     `json:"estimated_pairs"`
	ErrorMedian float64 `json:"error_p50"`
	Error90     float64 `json:"error_p90"`
	// Probes and Packets are means for a host. MostProbes is the busiest host's.
	Probes     float64 `json:"probes"`
	MostProbes int     `json:"most_probes"`
	Packets    float64 `json:"packets"`
}

const (
	// A larger fleet than fullyScored is scored on sampledHosts of its hosts.
	fullyScored, sampledHosts = 5000, 500
	sampledPairs              = 5000
)

// Score measures the trial against the true RTTs.
func (t *Trial) Score() Score {
	random := rand.New(rand.NewPCG(t.options.Seed, 0))
	hosts := len(t.probes)
	sample := random.Perm(hosts)
	if hosts > fullyScored {
		sample = sample[:sampledHosts]
	}
	report := quality.ScoreSample(Labels(t.network, t.Clusters), t.network.RTT, sample)
	errors := t.relativeErrors(random)
	s := Score{
		Algorithm: t.Algorithm, Asked: t.options.Clusters,
		Clusters: float64(report.Clusters), Alone: report.Alone, FCR: report.FCR, IntraMS: report.IntraMS,
		GainRatio: report.GainRatio, DaviesBouldin: report.DaviesBouldin,
		Estimates: len(errors), ErrorMedian: quantile(errors, 0.5), Error90: quantile(errors, 0.9),
		Packets: float64(t.packets) / float64(hosts),
	}
	for i := range s.FCRDeciles {
		s.FCRDeciles[i] = quantile(report.HostFCRs, float64(i)/10)
	}
	for _, n := range t.probes {
		s.Probes, s.MostProbes = s.Probes+float64(n), max(s.MostProbes, n)
	}
	s.Probes /= float64(hosts)
	return s
}

// Labels returns a number for each host's cluster, or -1 if it is unplaced.
// Members that the network does not have are passed over.
func Labels(network *netsim.Network, clusters []clustering.Cluster) []int {
	labels := slices.Repeat([]int{-1}, len(network.Hosts()))
	for label, cluster := range clusters {
		for _, id := range cluster.Hosts {
			if host, ok := network.Index(id); ok {
				labels[host] = label
			}
		}
	}
	return labels
}

func (t *Trial) relativeErrors(random *rand.Rand) []float64 {
	var errors []float64
	hosts := t.network.Hosts()
	for range sampledPairs {
		a, b := random.IntN(len(hosts)), random.IntN(len(hosts))
		// A result from the true RTTs has no estimates, and says so in err.
		estimate, err := t.RTT(hosts[a].ID, hosts[b].ID)
		if ms, known := estimate.RTT.Millis(); err == nil && known && !estimate.Measured && t.network.RTT(a, b) > 0 {
			errors = append(errors, quality.RelativeError(ms, t.network.RTT(a, b)))
		}
	}
	slices.Sort(errors)
	return errors
}

// quantile reads sorted values at a share of their length. It is 0 for none.
func quantile(sorted []float64, share float64) float64 {
	if len(sorted) == 0 {
		return 0
	}
	return sorted[int(share*float64(len(sorted)-1)+0.5)]
}
