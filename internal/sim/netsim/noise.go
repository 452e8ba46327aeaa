package netsim

import (
	"math"
	"math/rand/v2"
)

// Noise says how far a network is from the ideal one of the papers, which is
// the zero value. Shares are between 0 and 1.
type Noise struct {
	// Jitter is the mean queueing delay, as a share of the RTT.
	Jitter float64
	// Loss is the share of packets that get no answer.
	Loss float64
	// Interfaces gives a router one address for each link, not one in all.
	Interfaces bool
	// LoadBalancing spreads flows over the paths of equal weight.
	LoadBalancing bool

	SilentRouters  float64 // never answer
	SlowRouters    float64 // take a further millisecond, on average, to answer
	ShyRouters     float64 // answer on the way, but not as targets
	PrivateRouters float64 // answer from one of a few reused private addresses

	NATHosts    float64 // have a home router at 192.168.0.1 or 192.168.1.1
	HiddenHosts float64 // see nothing between themselves and a target
}

// Internet returns noise as awkward as the Internet's.
func Internet() Noise {
	return Noise{
		Jitter: 0.03, Loss: 0.02, Interfaces: true, LoadBalancing: true,
		SilentRouters: 0.1, SlowRouters: 0.1, ShyRouters: 0.3, PrivateRouters: 0.05,
		NATHosts: 0.3, HiddenHosts: 0.03,
	}
}

// DataCentre returns the noise of a [Company], beyond its hosts' and switches' own.
func DataCentre() Noise { return Noise{Jitter: 0.01, Loss: 0.002} }

// Each use of a seed has its own stream, so that none disturbs another.
const (
	streamTopology = iota + 1
	streamPlacement
	streamQuirks
	streamChurn
)

func between(random *rand.Rand, least, most float64) float64 {
	return least + (most-least)*random.Float64()
}

// A probeRandom is the randomness of one probe. It is seeded from the probe itself, so
// that an answer does not depend on which were asked before.
type probeRandom struct{ rand.PCG }

// unit returns a number in [0, 1).
func (d *probeRandom) unit() float64 { return float64(d.Uint64()>>11) / (1 << 53) }

func (d *probeRandom) chance(share float64) bool { return share > 0 && d.unit() < share }

func (d *probeRandom) exponential(mean float64) float64 { return -mean * math.Log(1-d.unit()) }
