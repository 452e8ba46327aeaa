package experiment

import (
	"cmp"
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/sim"
	"github.com/tracecluster/tracecluster/overlay/saxons"
	"github.com/tracecluster/tracecluster/overlay/saxonsdht"
)

// RandomLinks names the mesh whose links are all random, beside the [saxons.Method]s.
const RandomLinks = "random"

var errUnsettled = errors.New("the landmark hierarchy did not settle")

// Saxons is what the experiments of the Saxons paper (its §4) have in common.
type Saxons struct {
	// Settings are those of every mesh, but for how it finds near hosts.
	Settings saxons.Settings
	// Meshes names each mesh by its [saxons.Method], or as [RandomLinks].
	Meshes []string
	// Chord sets Chord beside the hash table on each mesh, as their baseline.
	Chord bool
	// Bias is how many times likelier a node is to fail than one a level below it. Zero is as one.
	Bias float64
	// Landmarks is how many of the first nodes serve as such.
	Landmarks int
	// Algorithm makes leaf clusters of ClusterSize hosts, on average.
	Algorithm   clustering.Algorithm
	ClusterSize int
}

// Validate says what is wrong with the settings of any mesh.
func (x *Saxons) Validate() error {
	for _, mesh := range x.Meshes {
		if err := x.settings(mesh).Validate(); err != nil {
			return err
		}
	}
	return nil
}

func (x *Saxons) settings(mesh string) saxons.Settings {
	settings := x.Settings
	settings.Near = saxons.Method(mesh)
	if mesh == RandomLinks {
		settings.Near, settings.Random = saxons.ByProbe, settings.Active
	}
	if settings.Near == saxons.ByLandmarks {
		for host := range x.Landmarks {
			settings.Landmarks = append(settings.Landmarks, strconv.Itoa(host))
		}
	}
	return settings
}

// network stands in for the paper's map of 3,104 autonomous systems, unless the
// user chose a topology. Its latencies are about a quarter of the paper's.
func (*Saxons) network(s Setting) (*netsim.Network, error) {
	if s.Topology == nil {
		s.Topology = netsim.BarabasiAlbert(3104, s.Seed)
	}
	return s.Network(netsim.TransitStub{})
}

// A saxonsFleet runs Saxons on every host.
type saxonsFleet struct {
	*sim.Sim
	pings int
}

// meshOnly is a node whose hash table never starts, which would only cost time.
type meshOnly struct {
	*saxonsdht.DHT
	mesh *saxons.Mesh
}

func (n meshOnly) Join()       { n.mesh.Join() }
func (n meshOnly) Ready() bool { return n.mesh.Ready() }

func meshOnlyDesign(settings saxons.Settings) overlay.Design {
	return overlay.Design{Name: "saxons", New: func(n *overlay.Node) overlay.Protocol {
		mesh := saxons.New(n, settings)
		return meshOnly{saxonsdht.New(n, mesh), mesh}
	}}
}

// grow starts a design on a mesh, and returns as soon as every node is ready.
func (x *Saxons) grow(ctx context.Context, s Setting, network *netsim.Network, mesh string, design func(saxons.Settings) overlay.Design) (*saxonsFleet, error) {
	f, settings := new(saxonsFleet), x.settings(mesh)
	config := sim.Config{Design: design(settings), Hosts: s.Nodes, RTT: network.RTT, Seed: s.Seed}
	if settings.Near == saxons.ByCluster {
		grouping, err := s.Group(ctx, network, x.Algorithm, max(2, s.Nodes/x.ClusterSize))
		if err != nil {
			return nil, err
		}
		config.Tiers = grouping.Tiers
	}
	s.Report("building the %s mesh on %d nodes", mesh, s.Nodes)
	f.Sim = sim.New(config)
	f.Observe = func(_, _ int, e *overlay.Envelope) {
		if e.Kind == "ping" {
			f.pings++
		}
	}
	return f, f.Grow(ctx)
}

// hashed returns Saxons as real nodes run it, once the mesh is tuned and the hierarchy has settled.
func (x *Saxons) hashed(ctx context.Context, s Setting, network *netsim.Network, mesh string) (*saxonsFleet, error) {
	f, err := x.grow(ctx, s, network, mesh, saxonsdht.Design)
	if err == nil {
		err = f.RunPeriods(ctx, x.Settings.Tuning)
	}
	if err != nil {
		return nil, err
	}
	return f, f.settle(ctx)
}

func (f *saxonsFleet) node(host int) *saxonsdht.DHT { return f.Node(host).Protocol().(*saxonsdht.DHT) }

// settle runs until every node is ready and none has changed level for as long
// as a landmark takes to be established.
func (f *saxonsFleet) settle(ctx context.Context) error {
	const quiet, maxPeriods = 44, 600 // periods
	var last []int
	for period, changed := 0, 0; period-changed < quiet || !f.Ready(); period++ {
		if period == maxPeriods {
			return errUnsettled
		}
		if err := f.RunPeriods(ctx, 1); err != nil {
			return err
		}
		if levels := f.levels(); !slices.Equal(levels, last) {
			last, changed = levels, period
		}
	}
	return nil
}

// levels returns the level of each host's node. Chord, which is a nil fleet, has none.
func (f *saxonsFleet) levels() (levels []int) {
	if f == nil {
		return nil
	}
	for host := range f.Live() {
		levels = append(levels, f.node(host).Level())
	}
	return levels
}

// ratio is NaN, an empty cell, if there is nothing to divide by.
func ratio(a, b float64) float64 { return a / cmp.Or(b, math.NaN()) }

func saved(figure, baseline float64) float64 { return 100 * (1 - ratio(figure, baseline)) }

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

func randomKey(random *rand.Rand) overlay.ID { return overlay.ID(random.Uint64()) }

// percentile returns a percentile of some counts, as a multiple of their mean.
func percentile(counts []int, percent int) float64 {
	total := 0
	for _, count := range counts {
		total += count
	}
	sorted := slices.Sorted(slices.Values(counts))
	return ratio(float64(sorted[(len(sorted)-1)*percent/100]*len(counts)), float64(total))
}
