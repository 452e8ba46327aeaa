package command

import (
	"fmt"
	"strings"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/can"
	"github.com/tracecluster/tracecluster/overlay/chord"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/zone"
	"github.com/tracecluster/tracecluster/overlay/kademlia"
	"github.com/tracecluster/tracecluster/overlay/pastry"
	"github.com/tracecluster/tracecluster/overlay/pgrid"
	"github.com/tracecluster/tracecluster/overlay/rchord"
	"github.com/tracecluster/tracecluster/overlay/saxons"
	"github.com/tracecluster/tracecluster/overlay/saxonsdht"
	"github.com/tracecluster/tracecluster/overlay/symphony"
	"github.com/tracecluster/tracecluster/overlay/tapestry"
	"github.com/tracecluster/tracecluster/overlay/whirl"
)

// cyclonePairs has the flat and the clustered design of each DHT.
func cyclonePairs() [][2]overlay.Design {
	return [][2]overlay.Design{
		{chord.Design(), whirl.Design()},
		{rchord.Design(), rchord.Cyclone()},
		{symphony.Design(), symphony.Cyclone()},
		{kademlia.Design(), kademlia.Cyclone()},
		{pgrid.Design(), pgrid.Cyclone()},
		{pastry.Design(), pastry.Cyclone()},
		{tapestry.Design(), tapestry.Cyclone()},
	}
}

// designs lists what --overlay can name.
func designs() []overlay.Design {
	all := []overlay.Design{whirl.Design(), saxonsdht.Design(saxons.DefaultSettings()), chord.Design(), chord.PNS(), chord.CPNS()}
	for _, pair := range cyclonePairs()[1:] {
		all = append(all, pair[:]...)
	}
	return append(all, can.Design(can.Settings{}), can.Design(can.Settings{WeighRTT: true}))
}

func designNames() string {
	var names []string
	for _, design := range designs() {
		names = append(names, design.Name)
	}
	return strings.Join(names, ", ") + ", or can-Nd[-rtt] for from 1 to 64 dimensions"
}

func findDesign(name string) (overlay.Design, error) {
	for _, design := range designs() {
		if design.Name == name {
			return design, nil
		}
	}
	if design, ok := findCAN(name); ok {
		return design, nil
	}
	return overlay.Design{}, fmt.Errorf("there is no overlay %q; choose from %s", name, designNames())
}

func findDesigns(names []string) (found []overlay.Design, err error) {
	found = make([]overlay.Design, len(names))
	for i, name := range names {
		if found[i], err = findDesign(name); err != nil {
			return nil, err
		}
	}
	return found, nil
}

// findCAN returns the CAN of a name that gives its dimensions, as can-2d and
// can-6d-rtt do.
func findCAN(name string) (overlay.Design, bool) {
	for dimensions := 1; dimensions <= zone.MaxBits; dimensions++ {
		if rest, ok := strings.CutPrefix(name, fmt.Sprintf("can-%dd", dimensions)); ok && (rest == "" || rest == "-rtt") {
			return can.Design(can.Settings{Dimensions: dimensions, WeighRTT: rest != ""}), true
		}
	}
	return overlay.Design{}, false
}
