package evaluate

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
)

// Networks makes the network for a seed.
type Networks func(seed uint64) (*netsim.Network, error)

// A Comparison runs several algorithms at several numbers of clusters.
type Comparison struct {
	// Algorithms defaults to all of them. Clusters defaults to one cluster for
	// every 100, 30 and 10 hosts.
	Algorithms []clustering.Algorithm
	Clusters   []int
	Dimensions int
	// Seeds are counted up from Seed.
	Seed  uint64
	Seeds int
	// Progress hears of each trial, and Notice of an algorithm that is left out.
	Progress, Notice func(line string)
}

// Run returns the mean score of each algorithm, at each number of clusters.
func (c Comparison) Run(ctx context.Context, networks Networks) ([]Score, error) {
	if err := c.validate(); err != nil {
		return nil, err
	}
	var plan []clustering.Options
	var scores [][]Score
	for n := range c.Seeds {
		seed := c.Seed + uint64(n)
		network, err := networks(seed)
		if err != nil {
			return nil, err
		}
		if n == 0 {
			plan = c.plan(len(network.Hosts()))
			scores = make([][]Score, len(plan))
		}
		for i, options := range plan {
			c.Progress(fmt.Sprintf("trial %d of %d: %s, %d clusters, seed %d",
				n*len(plan)+i+1, c.Seeds*len(plan), options.Algorithm, options.Clusters, seed))
			options.Seed = seed
			switch trial, err := Run(ctx, network, options, nil); {
			case err == nil:
				scores[i] = append(scores[i], trial.Score())
			case !errors.Is(err, errNoMatrix) || len(c.Algorithms) > 0:
				return nil, err
			case n == 0 && options.Clusters == plan[0].Clusters:
				c.Notice("left out: " + err.Error())
			}
		}
	}
	var means []Score
	for _, bySeed := range scores {
		if len(bySeed) > 0 {
			means = append(means, mean(bySeed))
		}
	}
	return means, nil
}

func (c Comparison) validate() error {
	for _, algorithm := range c.Algorithms {
		if !slices.Contains(Algorithms(), algorithm) {
			return fmt.Errorf("there is no algorithm %q; choose from %v", algorithm, Algorithms())
		}
	}
	if c.Seeds < 1 {
		return errors.New("the number of seeds is less than 1")
	}
	if len(c.Clusters) > 0 && slices.Min(c.Clusters) < 1 {
		return errors.New("a number of clusters is less than 1")
	}
	return nil
}

func (c Comparison) plan(hosts int) []clustering.Options {
	algorithms, counts := c.Algorithms, slices.Sorted(slices.Values(c.Clusters))
	if len(algorithms) == 0 {
		algorithms = Algorithms()
	}
	if len(counts) == 0 {
		counts = []int{max(2, hosts/100), max(2, hosts/30), max(2, hosts/10)}
	}
	var plan []clustering.Options
	for _, clusters := range slices.Compact(counts) {
		for _, algorithm := range algorithms {
			plan = append(plan, clustering.Options{Algorithm: algorithm, Clusters: clusters, Dimensions: c.Dimensions})
		}
	}
	return plan
}

// mean averages one algorithm's scores at one number of clusters. MostProbes is the most of all.
func mean(scores []Score) Score {
	m := Score{Algorithm: scores[0].Algorithm, Asked: scores[0].Asked}
	sums := m.figures()
	for _, s := range scores {
		for i, figure := range s.figures() {
			*sums[i] += *figure
		}
		m.Estimates, m.MostProbes = m.Estimates+s.Estimates, max(m.MostProbes, s.MostProbes)
	}
	for _, sum := range sums {
		*sum /= float64(len(scores))
	}
	return m
}

func (s *Score) figures() []*float64 {
	figures := []*float64{
		&s.Clusters, &s.Alone, &s.FCR, &s.IntraMS, &s.GainRatio, &s.DaviesBouldin,
		&s.ErrorMedian, &s.Error90, &s.Probes, &s.Packets,
	}
	for i := range s.FCRDeciles {
		figures = append(figures, &s.FCRDeciles[i])
	}
	return figures
}
