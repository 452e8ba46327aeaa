package command

import (
	"fmt"
	"strings"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/can"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/zone"
)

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
