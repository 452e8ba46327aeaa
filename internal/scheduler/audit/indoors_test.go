package audit_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/scheduler/audit"
	"github.com/tracecluster/tracecluster/internal/sim/evaluate"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
)

func TestInsideABuildingPathLengthsJudgeTheRacks(t *testing.T) {
	for _, replyTTLs := range []bool{true, false} {
		company := netsim.Company{Regions: 1, Sites: 2, Pods: 2, Racks: 3, Hosts: 5}
		network, err := company.Generate(netsim.Config{Noise: netsim.DataCentre(), Seed: 1, ReplyTTLs: replyTTLs})
		if err != nil {
			t.Fatal(err)
		}
		trial, err := evaluate.Run(t.Context(), network, clustering.Options{}, nil)
		if err != nil {
			t.Fatal(err)
		}
		judge := func() (fcr float64, misplaced []string, unknown string) {
			plan := audit.Plan{Hosts: network.Hosts(), Budget: audit.DefaultBudget, Seed: 1}
			report, err := audit.Run(t.Context(), plan, audit.Contender{Result: trial.Result}, nil, nil, network.Probe)
			if err != nil {
				t.Fatal(err)
			}
			return *report.Served.FCR, slices.Sorted(slices.Values(audit.Misplaced(report))), report.Unknown
		}
		if fcr, misplaced, unknown := judge(); fcr != 0 || len(misplaced) > 0 || strings.Contains(unknown, "without a path length") == replyTTLs {
			t.Errorf("with reply TTLs %v, the true racks have an fcr of %v; %v are misplaced; %q", replyTTLs, fcr, misplaced, unknown)
		}
		if !replyTTLs {
			continue
		}
		leaves := trial.Leaves() // the first two are of one pod, and share their hosts with the result
		a, b := leaves[0].Hosts, leaves[1].Hosts
		a[0], b[0] = b[0], a[0]
		if fcr, misplaced, _ := judge(); fcr == 0 || !slices.Equal(misplaced, []string{min(a[0], b[0]), max(a[0], b[0])}) {
			t.Errorf("with %s and %s swapped, the fcr is %v, and %v are misplaced", a[0], b[0], fcr, misplaced)
		}
	}
}
