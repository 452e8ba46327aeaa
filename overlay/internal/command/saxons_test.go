package command

import (
	"strings"
	"testing"
)

func TestBadSaxonsFlagsSayWhy(t *testing.T) {
	const run = "run --overlay saxons "
	for args, want := range map[string]string{
		run + "--saxons-links 8":                                "the greatest degree must be more",
		run + "--saxons-near landmarks":                         "name some nodes as landmarks",
		run + "--saxons-near landmarks --saxons-landmarks web1": `"web1" is not an IP address and a port`,
		"simulate saxons --mesh short":                          `not by "short"`,
		"simulate saxons --nodes 4":                             "--landmarks is not",
		"simulate saxons --cluster-size 0":                      "--cluster-size is less",
		"simulate saxons-dht --keys-per-node 0":                 "--keys-per-node is not",
		"simulate saxons-churn --lifetime 0s":                   "--lifetime is not",
		"simulate saxons-churn --span 0s":                       "--span is not",
		"simulate saxons-moves --nodes 32":                      "--replace is not",
	} {
		if _, err := execute(t, args); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", args, err, want)
		}
	}
}

func TestSaxonsExperimentsRunOnTheSmallestFleet(t *testing.T) {
	for _, experiment := range []string{"saxons", "saxons-dht", "saxons-churn --span 1s", "saxons-moves --replace 1"} {
		out, err := execute(t, "simulate "+experiment+" --nodes 2 --landmarks 1 --lookups 10 --format json")
		if err != nil || !strings.Contains(out, "cluster") {
			t.Errorf("%s: got %q, %v", experiment, out, err)
		}
	}
}
