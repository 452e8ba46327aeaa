package kademlia_test

import (
	"testing"

	"github.com/tracecluster/tracecluster/overlay/internal/conformance"
	"github.com/tracecluster/tracecluster/overlay/kademlia"
)

func TestConformance(t *testing.T) { conformance.Run(t, kademlia.Design()) }

func TestClusteredConformance(t *testing.T) {
	conformance.Run(t, kademlia.Cyclone())
}
