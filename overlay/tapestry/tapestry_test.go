package tapestry_test

import (
	"testing"

	"github.com/tracecluster/tracecluster/overlay/internal/conformance"
	"github.com/tracecluster/tracecluster/overlay/tapestry"
)

func TestConformance(t *testing.T) { conformance.Run(t, tapestry.Design()) }

func TestClusteredConformance(t *testing.T) {
	conformance.Run(t, tapestry.Cyclone())
}
