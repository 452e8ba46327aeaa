package saxonsdht_test

import (
	"testing"

	"github.com/tracecluster/tracecluster/overlay/internal/conformance"
	"github.com/tracecluster/tracecluster/overlay/saxons"
	"github.com/tracecluster/tracecluster/overlay/saxonsdht"
)

func TestConformance(t *testing.T) {
	conformance.Run(t, saxonsdht.Design(saxons.DefaultSettings()))
}
