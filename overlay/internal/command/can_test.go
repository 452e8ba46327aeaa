package command

import (
	"strings"
	"testing"
)

func TestTheMulticastAndLocationExperimentsHeedTheirFlags(t *testing.T) {
	for args, want := range map[string]string{
		"multicast --smallest 8 --nodes 12 --lookups 1 --bits 1 --overlay can-2d-rtt": "\ncan-2d-rtt,tree-8,12,",
		"location --nodes 16 --clusters 2 --lookups 20 --copies 3 --overlay can-4d":   "\ncan,local,3,",
		"multicast --overlay can-65d":          "from 1 to 64 dimensions",
		"multicast --overlay pastry --nodes 4": "pastry has only the naive method",
		"multicast --smallest 1":               "--smallest is less",
		"multicast --bits 33":                  "--bits is more",
		"multicast --messages 0":               "--messages is not",
		"location --copies 1024":               "--copies must be",
		"location --clusters 1":                "--clusters is not",
	} {
		got, err := execute(t, "simulate "+args+" --format csv")
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %q", args, got, want)
		}
	}
}
