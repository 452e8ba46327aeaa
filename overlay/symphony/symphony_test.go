package symphony_test

import (
	"testing"

	"github.com/tracecluster/tracecluster/overlay/internal/conformance"
	"github.com/tracecluster/tracecluster/overlay/symphony"
)

func TestConformance(t *testing.T) { conformance.Run(t, symphony.Design()) }

func TestClusteredConformance(t *testing.T) {
	conformance.Run(t, symphony.Cyclone())
}
