package cost_test

import (
	"math"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/overlay/internal/simulation/cost"
)

// thesis is the workload of §4.5.3, with traffic in messages.
func thesis(locality float64) cost.Workload {
	return cost.Workload{
		Nodes: 1 << 32, ClusterSize: 1 << 10, Locality: locality, QueryRate: 0.1,
		Lifetime: 174 * time.Minute, Heartbeat: 30 * time.Second, Stabilise: 30 * time.Second, MessageBytes: 1,
	}
}

func TestTheFiguresAreThoseWorkedOutByHand(t *testing.T) {
	const life = 10440.0
	homogeneous, superpeer := thesis(0).Homogeneous(), thesis(0).Superpeer()
	regular, superRing := 2.25*10*10/life+5.0/30+0.1, 11.0/30+0.1
	for name, c := range map[string]struct{ got, want float64 }{
		"homogeneous hops":        {homogeneous.MeanHops, 16},
		"homogeneous peer":        {homogeneous.Busiest, 2.25*32*32/life + 16.0/30 + 0.1 + 0.15*16},
		"homogeneous total":       {homogeneous.Total, homogeneous.Busiest * (1 << 32)},
		"superpeer hops":          {superpeer.MeanHops, 5 + 11 + 5},
		"superpeer maintenance":   {superpeer.Maintenance, regular + superRing/1024},
		"superpeer routing":       {superpeer.Routing, 0.15 * 21},
		"superpeer":               {superpeer.Busiest, regular + superRing + 0.15*(1024*11+1023)},
		"busiest regular peer":    {superpeer.BusiestRegular, regular + 0.15*512},
		"hops at full locality":   {thesis(1).Superpeer().MeanHops, 5},
		"Chord's hops, by chance": {thesis(1.0 / (1 << 22)).Homogeneous().MeanHops, 16},
	} {
		if math.Abs(c.got/c.want-1) > 1e-6 {
			t.Errorf("%s: got %v, want %v", name, c.got, c.want)
		}
	}
}

func TestASuperpeerCarriesAbout600TimesAHomogeneousPeersTraffic(t *testing.T) {
	if ratio := thesis(0).Superpeer().Busiest / thesis(0).Homogeneous().Busiest; ratio < 550 || ratio > 650 {
		t.Errorf("it carries %v times as much", ratio)
	}
}

func TestWithClustersOfOneAndNoChurnBothDesignsAreChord(t *testing.T) {
	w := thesis(0.3)
	w.ClusterSize, w.Lifetime = 1, math.MaxInt64
	if homogeneous, superpeer := w.Homogeneous(), w.Superpeer(); math.Abs(superpeer.Busiest/homogeneous.Busiest-1) > 1e-6 {
		t.Errorf("%+v differs from %+v", superpeer, homogeneous)
	}
}
