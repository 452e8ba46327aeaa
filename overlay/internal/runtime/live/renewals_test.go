package live

import (
	"testing"
	"time"
)

func TestPeersMustRenewOnlyOnceTheServerHasBeenUpForAWhile(t *testing.T) {
	var series renewals
	start := time.Unix(1e9, 0)
	for _, up := range []time.Duration{0, 24 * time.Hour} {
		for since := time.Duration(0); since < 2*freshness; since += renewal {
			issued := start.Add(up + since)
			cutoff := series.add(issued)
			if since < freshness && !cutoff.IsZero() || since >= freshness && issued.Sub(cutoff) != freshness {
				t.Fatalf("%v after the server came up, the cutoff is %v", since, cutoff)
			}
		}
	}
}
