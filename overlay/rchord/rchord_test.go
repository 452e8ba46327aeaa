package rchord_test

import (
	"testing"

	"github.com/tracecluster/tracecluster/overlay/internal/conformance"
	"github.com/tracecluster/tracecluster/overlay/rchord"
)

func TestConformance(t *testing.T) { conformance.Run(t, rchord.Design()) }

func TestClusteredConformance(t *testing.T) {
	conformance.Run(t, rchord.Cyclone())
}
