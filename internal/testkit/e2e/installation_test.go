package e2e

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"reflect"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/testkit/netlab"
)

// An installation is a server's machine and two sites, run as an operator would run
// them. Each site has three machines, and a roamer has a line to both.
type installation struct {
	binaries
	t        *testing.T
	machine  *netlab.Node
	hosts    map[string]*netlab.Node
	lines    map[string]*netlab.Link // the roamer's, by site
	routers  map[string]*netlab.Node
	database string

	url    string
	env    []string // of the agents and the commands
	http   *http.Client
	admin  *api.ClientWithResponses
	server *process
	agents map[string]*process // by machine
	states map[string]string   // likewise
}

func (b binaries) newInstallation(t *testing.T, database string) *installation {
	t.Helper()
	lab := netlab.New(t)
	in := &installation{
		binaries: b, t: t, database: database, machine: lab.Host("server"), hosts: map[string]*netlab.Node{"roamer": lab.Host("roamer")},
		lines: map[string]*netlab.Link{}, routers: map[string]*netlab.Node{}, agents: map[string]*process{}, states: map[string]string{},
	}
	core := lab.Router("core")
	lab.Link(in.machine, core)
	for _, site := range []string{"ams", "lis"} {
		gateway, router := lab.Router(site+"-gateway"), lab.Router(site+"-router")
		lab.Link(core, gateway, netlab.Delay(10*time.Millisecond))
		lab.Link(gateway, router)
		for n := range 3 {
			name := fmt.Sprint(site, n+1)
			in.hosts[name] = lab.Host(name)
			lab.Link(in.hosts[name], router)
		}
		in.routers[site], in.lines[site] = router, lab.Link(in.hosts["roamer"], router)
	}
	lab.Route()
	in.plugRoamerInto("ams")
	for name := range in.hosts {
		in.states[name] = t.TempDir()
	}
	// No connection is kept, since the server at the other end is replaced.
	in.http = &http.Client{Transport: &http.Transport{DialContext: in.machine.DialContext, DisableKeepAlives: true}}
	return in
}

func (in *installation) plugRoamerInto(site string) {
	roamer := in.hosts["roamer"]
	for _, line := range in.lines {
		roamer.Run("ip", "link", "set", line.Interface(), "down")
	}
	roamer.Run("ip", "link", "set", in.lines[site].Interface(), "up")
	roamer.Run("ip", "route", "add", "default", "via", in.lines[site].Addr(in.routers[site], netlab.IPv4).String())
}

func (in *installation) useURL(url string) {
	in.url, in.admin = url, newClient(in.t, url, token, in.http)
}

func (in *installation) startServer(adminToken string, flags ...string) {
	flags = append([]string{"serve", "--database", in.database, "--audit-every", "0", "--clusters", "2"}, flags...)
	in.server = launch(in.t, in.machine.Command(in.binaries.server, flags...), "TRACECLUSTER_TOKEN="+adminToken)
	in.server.expect(servingAt)
}

// startAgent stops the machine's agent first, if it has one.
func (in *installation) startAgent(machine, host, enrolmentToken string) *process {
	in.stopAgent(machine)
	cmd := in.hosts[machine].Command(in.agent, "run", "--server", in.url, "--host", host, "--state-dir", in.states[machine])
	in.agents[machine] = launch(in.t, cmd, append([]string{"TRACECLUSTER_TOKEN=" + enrolmentToken}, in.env...)...)
	return in.agents[machine]
}

func (in *installation) stopAgent(machine string) {
	if agent := in.agents[machine]; agent != nil {
		agent.stop(syscall.SIGTERM)
		delete(in.agents, machine)
	}
}

func (in *installation) command(bearer string, args ...string) *exec.Cmd {
	cmd := in.machine.Command(in.tool, args...)
	cmd.Env = append([]string{"PATH=" + os.Getenv("PATH"), "TRACECLUSTER_SERVER=" + in.url, "TRACECLUSTER_TOKEN=" + bearer}, in.env...)
	return cmd
}

// try runs tracecluster with a token, and returns its two outputs.
func (in *installation) try(bearer string, args ...string) (results, messages string, err error) {
	var stderr strings.Builder
	cmd := in.command(bearer, args...)
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	return strings.TrimSpace(string(stdout)), stderr.String(), err
}

// operate runs a command of the administrator's that must succeed, and returns its results.
func (in *installation) operate(args ...string) string {
	in.t.Helper()
	results, messages, err := in.try(token, args...)
	if err != nil {
		in.t.Fatalf("tracecluster %v: %v\n%s", args, err, messages)
	}
	return results
}

// awaitSites waits for a settled version with these clusters. Each is its hosts, in order.
func (in *installation) awaitSites(sites ...string) (version api.Clustering) {
	in.t.Helper()
	var want [][]string
	for _, site := range sites {
		want = append(want, strings.Fields(site))
	}
	defer func() {
		if in.t.Failed() {
			in.t.Logf("the last version has %v", members(version))
		}
	}()
	eventually(in.t, fmt.Sprint("the clusters ", want), func() bool {
		resp, err := in.admin.ListClustersWithResponse(in.t.Context(), nil)
		check(in.t, err)
		version = *resp.JSON200
		return version.Settled && len(version.Unplaced) == 0 && reflect.DeepEqual(members(version), want)
	})
	return version
}

// awaitCalls waits until every running agent has called since a time, and none has stopped.
func (in *installation) awaitCalls(since time.Time) {
	in.t.Helper()
	eventually(in.t, "the agents to call", func() bool {
		for machine, agent := range in.agents {
			if agent.hasExited() {
				in.t.Fatalf("the agent on %s has stopped", machine)
			}
		}
		resp, err := in.admin.ListHostsWithResponse(in.t.Context(), nil)
		check(in.t, err)
		return len(slices.DeleteFunc(resp.JSON200.Hosts, func(h api.Host) bool { return h.LastSeen.Before(since) })) == len(in.agents)
	})
}
