package chord_test

import (
	"testing"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/chord"
	"github.com/tracecluster/tracecluster/overlay/internal/conformance"
)

func TestConformance(t *testing.T) {
	for _, design := range []overlay.Design{chord.Design(), chord.PNS(), chord.CPNS()} {
		t.Run(design.Name, func(t *testing.T) {
			t.Parallel()
			conformance.Run(t, design)
		})
	}
}
