package e2e

import (
	"fmt"
	"net/http"
	"reflect"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/internal/testkit/netlab"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
)

// fourSites builds a core of two routers with two sites on each, and the
// server's machine on the first. A site is a gateway, a router and three hosts,
// of which the last may have a slow line.
func fourSites(t *testing.T, uplink, lastLine []netlab.LinkOption) (server *netlab.Node, sites [][]*netlab.Node) {
	t.Helper()
	lab := netlab.New(t)
	core := []*netlab.Node{lab.Router("core1"), lab.Router("core2")}
	lab.Link(core[0], core[1])
	server = lab.Host("server")
	lab.Link(server, core[0])
	for i, name := range []string{"ams", "lis", "oslo", "rome"} {
		gateway, router := lab.Router(name+"-gateway"), lab.Router(name+"-router")
		lab.Link(core[i/2], gateway, uplink...)
		lab.Link(gateway, router)
		var hosts []*netlab.Node
		for n, line := range [][]netlab.LinkOption{nil, nil, lastLine} {
			host := lab.Host(fmt.Sprint(name, n+1))
			lab.Link(host, router, line...)
			hosts = append(hosts, host)
		}
		sites = append(sites, hosts)
	}
	lab.Route()
	return server, sites
}

// It runs before the parallel tests, whose load would stretch its delays.
func (b binaries) agentsFindTheirSites(t *testing.T) {
	// Any two RTTs that the fcr compares differ by 100 ms, so a busy machine would
	// have to hold up every echo of a ping that long to change their order.
	far := []netlab.LinkOption{netlab.Delay(25 * time.Millisecond)}
	// Paths still tell the sites apart, but a host on such a line is farther
	// from its fellows than other sites are. That gives the audit an fcr to find.
	slow := []netlab.LinkOption{netlab.Delay(100 * time.Millisecond)}
	for name, test := range map[string]struct {
		algorithm        string
		uplink, lastLine []netlab.LinkOption
		fcr, intraMS     float64
	}{
		"tr":                       {"tr", far, slow, 1.0 / 3, 200 * 2.0 / 3},
		"tr-refined":               {"tr-refined", far, nil, 0, 0},
		"tr-refined without delay": {algorithm: "tr-refined"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			machine, sites := fourSites(t, test.uplink, test.lastLine)
			listen := machine.Addr(netlab.IPv4).String() + ":8080"
			serve := machine.Command(b.server, "serve", "--listen", listen, "--database", pgtest.URL(t), "--algorithm", test.algorithm,
				"--audit-budget", "6", "--audit-every", "0")
			url := launch(t, serve, "TRACECLUSTER_TOKEN="+token).expect(servingAt)

			want, nodes := make([][]string, len(sites)), make(map[string]*netlab.Node)
			for i, site := range sites {
				for _, host := range site {
					run := host.Command(b.agent, "run", "--server", url, "--host", host.Name, "--state-dir", t.TempDir())
					launch(t, run, "TRACECLUSTER_TOKEN="+token)
					want[i], nodes[host.Name] = append(want[i], host.Name), host
				}
			}

			client := newClient(t, url, token, &http.Client{Transport: &http.Transport{DialContext: machine.DialContext}})
			got := awaitSettled(t, client, len(nodes))
			if got.Algorithm != test.algorithm || !reflect.DeepEqual(members(got), want) {
				t.Errorf("%s found %v, want %v", got.Algorithm, members(got), want)
			}
			hosts, err := client.ListHostsWithResponse(t.Context(), nil)
			check(t, err)
			for _, host := range hosts.JSON200.Hosts {
				if addr := nodes[host.ID].Addr(netlab.IPv4); !host.Live || host.Addr != addr || host.PublicAddr != addr {
					t.Errorf("got %+v, want it live at %v", host, addr)
				}
			}
			if test.uplink != nil {
				checkAuditAgainstFping(t, client, sites, test.fcr, test.intraMS)
			}
		})
	}
}
