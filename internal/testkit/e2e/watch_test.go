package e2e

import (
	"encoding/json"
	"flag"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/incident"
	"github.com/tracecluster/tracecluster/internal/testkit/netlab"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
	"github.com/tracecluster/tracecluster/internal/watchapi"
)

var watchEvery = flag.Duration("watch-every", time.Second, "the pace of the test of watching; 10s is the server's default")

func (b binaries) faultsAreNamedAndClosed(t *testing.T) {
	t.Parallel()
	clos := netlab.New(t).Clos(netlab.ClosPlan{Sites: []netlab.SitePlan{netlab.EvenSite(2, 2, 2), {Pods: [][]int{{3, 2}}}}})
	named := func(name string) *netlab.Node {
		return clos.Switches[slices.IndexFunc(clos.Switches, func(n *netlab.Node) bool { return n.Name == name })]
	}
	named("site1-spine1").LimitICMP()
	serve := clos.Server.Command(b.server, "serve", "--listen", clos.Server.Addr(netlab.IPv4).String()+":8080", "--watch-every", watchEvery.String(), "--audit-every", "0")
	url := launch(t, serve, "TRACECLUSTER_TOKEN="+token).expect(servingAt)
	var agents []*process
	for _, host := range clos.Hosts {
		agents = append(agents, launch(t, host.Command(b.agent, "run", "--server", url, "--host", host.Name, "--state-dir", t.TempDir()), "TRACECLUSTER_TOKEN="+token))
	}
	httpClient := &http.Client{Transport: &http.Transport{DialContext: clos.Server.DialContext}}
	client := newClient(t, url, token, httpClient)
	version := awaitSettled(t, client, len(clos.Hosts))
	watching := watchapi.New(client)
	eventually(t, "ten rounds of watching", func() bool {
		history, err := watching.GetHistoryWithResponse(t.Context(), version.Parents[0].ID, nil)
		check(t, err)
		sent := int64(0)
		for _, point := range history.JSON200.Points {
			sent += point.Sent
		}
		return sent > int64(10*15*len(clos.Hosts))
	})
	newest := func(want int) (in incident.Incident) {
		list, err := watching.ListIncidentsWithResponse(t.Context(), nil)
		check(t, err)
		if all := list.JSON200.Incidents; len(all) > want {
			t.Fatalf("there are %d incidents, want %d: %+v", len(all), want, all)
		} else if len(all) == want {
			return all[0]
		}
		return in
	}
	incidents := 0
	try := func(kind incident.Kind, at *netlab.Node, culprits []*netlab.Node, rules ...string) {
		incidents++
		at.Filter("forward", rules...)
		began, opened := time.Now(), time.Duration(0)
		eventually(t, fmt.Sprint(kind, " at ", at.Name), func() bool {
			in := newest(incidents)
			if in.ID != "" && opened == 0 {
				opened = time.Since(began)
			}
			isOther := func(addr netip.Addr) bool { return !slices.Contains(culprits, clos.Switch(addr)) }
			return in.Kind == kind && len(in.Suspects) > 0 && !slices.ContainsFunc(in.Suspects[0].Addrs, isOther) && in.Suspects[0].Link == (len(culprits) > 1)
		})
		t.Logf("opened after %v, and named after %v: %s", opened.Round(100*time.Millisecond), time.Since(began).Round(100*time.Millisecond), newest(incidents).Evidence)
		at.Run("nft", "flush chain inet lab forward")
		began = time.Now()
		eventually(t, "the incident to end", func() bool { return !newest(incidents).End.IsZero() })
		t.Logf("closed %v after the repair", time.Since(began).Round(100*time.Millisecond))
	}

	agents[len(agents)-1].stop(syscall.SIGKILL) // a dead agent is no incident
	agg, rack := named("site1-pod1-agg1"), netip.PrefixFrom(clos.Hosts[0].Addr(netlab.IPv4), 24).Masked()
	try(incident.Loss, agg, []*netlab.Node{agg, named(clos.Place(clos.Hosts[0]).Rack)},
		fmt.Sprintf("ip saddr %v numgen random mod 100 < 20 drop", rack), fmt.Sprintf("ip daddr %v numgen random mod 100 < 20 drop", rack))
	dead := named("site1-pod2-agg2")
	try(incident.Outage, dead, []*netlab.Node{dead}, "drop")

	_, metrics := request(t, httpClient, http.MethodGet, url+"/metrics", "", nil)
	t.Run("TheDashboardHasItsMetrics", func(t *testing.T) {
		for _, name := range regexp.MustCompile(`tracecluster_\w+`).FindAll(dashboardRules(t, testenv.Program(t, "promtool")), -1) {
			if !strings.Contains(metrics, fmt.Sprintf("# TYPE %s ", name)) {
				t.Errorf("no scrape has %s", name)
			}
		}
	})

	routers, err := watching.ListRoutersWithResponse(t.Context(), nil)
	check(t, err)
	for _, router := range routers.JSON200.Routers {
		owner := clos.Switch(router.Addrs[0])
		if slices.ContainsFunc(router.Addrs, func(addr netip.Addr) bool { return clos.Switch(addr) != owner }) {
			t.Errorf("the addresses %v are of several switches", router.Addrs)
		}
		if owner.Name == "site2-pod1-rack1" && (router.Level != 1 || len(router.CutOff) != 3) {
			t.Errorf("a rack's gateway is %+v", router)
		}
	}
}

// dashboardRules has promtool check the dashboard's queries, and returns them as rules.
func dashboardRules(t *testing.T, promtool string) []byte {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(testenv.Root(t), "deploy", "grafana-dashboard.json"))
	check(t, err)
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	check(t, json.Unmarshal(text, &dashboard))
	rules := []byte("groups:\n- name: dashboard\n  rules:\n")
	for i, panel := range dashboard.Panels {
		rules = fmt.Appendf(rules, "  - {record: panel%d, expr: %q}\n", i, panel.Targets[0].Expr)
	}
	name := filepath.Join(t.TempDir(), "rules.yml")
	check(t, os.WriteFile(name, rules, 0o600))
	if out, err := exec.CommandContext(t.Context(), promtool, "check", "rules", name).CombinedOutput(); err != nil || len(dashboard.Panels) == 0 {
		t.Errorf("%v: %s", err, out)
	}
	return rules
}
