package pastry_test

import (
	"testing"

	"github.com/tracecluster/tracecluster/overlay/internal/conformance"
	"github.com/tracecluster/tracecluster/overlay/pastry"
)

func TestConformance(t *testing.T) { conformance.Run(t, pastry.Design()) }

func TestClusteredConformance(t *testing.T) {
	conformance.Run(t, pastry.Cyclone())
}
