package netsim

import (
	"context"
	"iter"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/measure"
)

// A Living fleet is some of a network's hosts over many days, with what a server
// would keep of their measurements.
type Living struct {
	// Network may be swapped for one with the same hosts and other routes.
	Network *Network
	// Hosts are those in the fleet now.
	Hosts []clustering.Host
	// Measurements are from the last week, and by hosts that have not left.
	Measurements []measure.Measurement
	// Today is the time of new measurements. All earlier ones are stale.
	Today time.Time

	joined int
	random *rand.Rand
}

const (
	day      = 24 * time.Hour
	retained = 7 * day
)

// NewLiving returns a fleet of a network's first hosts. The others join later.
func NewLiving(n *Network, hosts int) *Living {
	l := &Living{
		Network: n, Today: time.Date(2026, time.January, 1, 0, 0, 0, 0, time.UTC),
		random: rand.New(rand.NewPCG(n.config.Seed, streamChurn)),
	}
	l.Join(hosts)
	return l
}

// Join adds the next hosts of the network, which must have so many left.
func (l *Living) Join(hosts int) {
	l.Hosts = append(l.Hosts, l.Network.hosts[l.joined:l.joined+hosts]...)
	l.joined += hosts
}

// Leave takes out random hosts, with their measurements.
func (l *Living) Leave(hosts int) {
	left := map[string]bool{}
	for _, i := range l.random.Perm(len(l.Hosts))[:hosts] {
		left[l.Hosts[i].ID] = true
	}
	l.Hosts = slices.DeleteFunc(l.Hosts, func(h clustering.Host) bool { return left[h.ID] })
	l.Measurements = slices.DeleteFunc(l.Measurements, func(m measure.Measurement) bool { return left[m.From().Source] })
}

// NextDay moves the clock on.
func (l *Living) NextDay() {
	l.Today = l.Today.Add(day)
	l.Measurements = slices.DeleteFunc(l.Measurements, func(m measure.Measurement) bool {
		return l.Today.Sub(m.From().Time) >= retained
	})
}

// Evidence returns new evidence of the hosts and their measurements.
func (l *Living) Evidence() (*clustering.Evidence, error) {
	evidence, err := evidenceOf(l.Hosts)
	for i := 0; i < len(l.Measurements) && err == nil; i++ {
		err = evidence.Add(l.Measurements[i])
	}
	return evidence, err
}

// Probe is a [clustering.Prober] that keeps what it measures.
func (l *Living) Probe(ctx context.Context, round iter.Seq[measure.Probe], add func(measure.Measurement) error) error {
	return l.Network.At(l.Today).Probe(ctx, round, func(m measure.Measurement) error {
		l.Measurements = append(l.Measurements, m)
		return add(m)
	})
}
