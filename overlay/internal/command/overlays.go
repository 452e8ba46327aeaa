package command

import (
	"fmt"
	"strings"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/can"
	"github.com/tracecluster/tracecluster/overlay/chord"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/web"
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

// designs lists what --overlay can name.
func designs() []overlay.Design {
	return []overlay.Design{
		whirl.Design(),
		saxonsdht.Design(saxons.DefaultSettings()),
		chord.Design(), chord.PNS(), chord.CPNS(),
		rchord.Design(), rchord.Cyclone(),
		symphony.Design(), symphony.Cyclone(),
		kademlia.Design(), kademlia.Cyclone(),
		pgrid.Design(), pgrid.Cyclone(),
		pastry.Design(), pastry.Cyclone(),
		tapestry.Design(), tapestry.Cyclone(),
		can.Design(can.Settings{}), can.Design(can.Settings{WeighRTT: true}),
	}
}

// newApps returns what a node runs beside the store.
func newApps() []web.App {
	return []web.App{web.Multicast(), web.Location()}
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
