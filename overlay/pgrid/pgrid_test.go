package pgrid_test

import (
	"testing"

	"github.com/tracecluster/tracecluster/overlay/internal/conformance"
	"github.com/tracecluster/tracecluster/overlay/pgrid"
)

func TestConformance(t *testing.T) { conformance.Run(t, pgrid.Design()) }

func TestClusteredConformance(t *testing.T) {
	conformance.Run(t, pgrid.Cyclone())
}
