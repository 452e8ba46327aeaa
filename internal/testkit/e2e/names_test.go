package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/internal/testkit/netlab"
	"github.com/tracecluster/tracecluster/internal/testkit/slurmtest"
)

// inventoryOf lists a Clos, but for every sixth host. Three hosts in different racks have the entry of the next rack.
func inventoryOf(clos *netlab.Clos, rackSize int) (table string, wrong []string) {
	table = "host,site,pod,rack\n"
	for i, host := range clos.Hosts {
		place := clos.Place(host)
		if i%6 == 5 {
			continue
		}
		if i%7 == 0 && len(wrong) < 3 {
			place, wrong = clos.Place(clos.Hosts[i+rackSize]), append(wrong, host.Name)
		}
		table += fmt.Sprintf("%s,%s,%s,%s\n", host.Name, place.Site, place.Pod, place.Rack)
	}
	return table, wrong
}

func (b binaries) anInventoryNamesTheClosForSlurmAndDNS(t *testing.T) {
	const rackSize = 3
	clos := netlab.New(t).Clos(netlab.ClosPlan{Sites: []netlab.SitePlan{netlab.EvenSite(2, 2, rackSize), netlab.EvenSite(1, 2, rackSize)}})
	serverAddr := clos.Server.Addr(netlab.IPv4).String()
	url := launch(t, clos.Server.Command(b.server, "serve", "--listen", serverAddr+":8080"), "TRACECLUSTER_TOKEN="+token).expect(servingAt)
	env := []string{"TRACECLUSTER_TOKEN=" + token, "TRACECLUSTER_SERVER=" + url}
	replicas := []*netlab.Node{clos.Hosts[0], clos.Hosts[6], clos.Hosts[12]} // one in each pod
	for _, host := range clos.Hosts {
		role := map[bool]string{true: "role=db", false: "role=web"}[slices.Contains(replicas, host)]
		launch(t, host.Command(b.agent, "run", "--host", host.Name, "--label", role, "--state-dir", t.TempDir()), env...)
	}
	client := newClient(t, url, token, &http.Client{Transport: &http.Transport{DialContext: clos.Server.DialContext}})
	root := awaitSettled(t, client, len(clos.Hosts)).Parents[0].ID
	run := func(status int, args ...string) string {
		t.Helper()
		cmd := clos.Server.Command(b.tool, args...)
		cmd.Env, cmd.Stderr = env, t.Output()
		out, err := cmd.Output()
		if cmd.ProcessState.ExitCode() != status {
			t.Fatalf("%s: %v\n%s", args, err, out)
		}
		return string(out)
	}

	table, wrong := inventoryOf(clos, rackSize)
	inventory := filepath.Join(t.TempDir(), "inventory.csv")
	check(t, os.WriteFile(inventory, []byte(table), 0o600))
	run(0, "label", inventory)
	var drifted []string
	for _, row := range strings.Fields(run(2, "drift", "--format", "csv"))[1:] {
		drifted = append(drifted, strings.Split(row, ",")[0])
	}
	if !slices.Equal(slices.Compact(drifted), wrong) {
		t.Errorf("%v drift, want %v", drifted, wrong)
	}

	want := map[string][]string{}
	for _, host := range clos.Hosts {
		place := clos.Place(host)
		for _, name := range []string{root, place.Site, place.Pod, place.Rack} {
			want[name] = append(want[name], host.Name)
		}
	}
	if got := slurmtest.Switches(t, run(0, "export", "slurm"), want[root]); !reflect.DeepEqual(got, want) {
		t.Errorf("Slurm shows %v, want %v", got, want)
	}

	launch(t, clos.Server.Command(b.tool, "dns", "--dns-listen", serverAddr+":53"), env...).expect(`msg=(answering)`)
	for i, host := range clos.Hosts {
		out, err := host.Command("dig", "+short", "@"+serverAddr, "db.role.nearest.internal").Output()
		if nearest := replicas[i/6].Addr(netlab.IPv4).String(); err != nil || string(out) != nearest+"\n" {
			t.Errorf("dig on %s gets %q, %v; want %s", host.Name, out, err, nearest)
		}
	}
}
