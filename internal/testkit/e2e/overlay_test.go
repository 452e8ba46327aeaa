package e2e

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/internal/testkit/netlab"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
)

func (b binaries) overlayNodes(t *testing.T) {
	t.Parallel()
	program := testenv.Build(t, "overlay-node")
	t.Run("SixteenInTheLabLoseNoKey", func(t *testing.T) { b.sixteenNodesInTheLabLoseNoKey(t, program) })
	t.Run("SaxonsNodesShowTheirLinksAndLoseNoKey", func(t *testing.T) { b.saxonsNodesShowTheirLinksAndLoseNoKey(t, program) })
	t.Run("CANNodesServeKeysMulticastsAndObjects", func(t *testing.T) { b.canNodesServeKeysMulticastsAndObjects(t, program) })
	t.Run("OneWhoseClusterChangesRejoins", func(t *testing.T) { b.aNodeWhoseClusterChangesRejoins(t, program) })
	t.Run("AllAreKilledAndReturnWithoutTheServer", func(t *testing.T) { b.allAreKilledAndReturnWithoutTheServer(t, program) })
	t.Run("ARevokedTokenOrAForgottenHostIsOut", func(t *testing.T) { b.aRevokedTokenOrAForgottenHostIsOut(t, program) })
	t.Run("AProgramOfAnotherModuleEmbedsOne", b.aProgramOfAnotherModuleEmbedsANode)
	t.Run("ARollingRestartFailsNoRead", func(t *testing.T) { b.aRollingRestartFailsNoRead(t, program) })
	t.Run("ABlobEntersEachClusterOnce", func(t *testing.T) { b.aBlobEntersEachClusterOnce(t, program) })
	if *fullSize {
		t.Run("KillsAndPartitionsLoseNothing", func(t *testing.T) { b.killsAndPartitionsLoseNothing(t, program) })
	}
}

// An overlayLab has four sites of four hosts, two sites on each of two core
// routers, and the server's machine on the first.
type overlayLab struct {
	core, machine *netlab.Node
	trunk         *netlab.Link
	hosts         []*netlab.Node // site by site
	uplinks       []uplink       // by site
}

// An uplink joins a site's gateway to its core router.
type uplink struct {
	*netlab.Link
	core, gateway *netlab.Node
}

func newOverlayLab(t *testing.T) (l overlayLab) {
	t.Helper()
	lab := netlab.New(t)
	cores := []*netlab.Node{lab.Router("core1"), lab.Router("core2")}
	l.core, l.machine, l.trunk = cores[0], lab.Host("server"), lab.Link(cores[0], cores[1])
	lab.Link(l.machine, l.core)
	for i, site := range []string{"ams", "lis", "oslo", "rome"} {
		gateway, router := lab.Router(site+"-gateway"), lab.Router(site+"-router")
		l.uplinks = append(l.uplinks, uplink{lab.Chain(cores[i/2], gateway, router)[0], cores[i/2], gateway})
		for n := range 4 {
			host := lab.Host(fmt.Sprint(site, n+1))
			lab.Link(host, router)
			l.hosts = append(l.hosts, host)
		}
	}
	lab.Route()
	return l
}

// serveSites starts a server, and runs agents until it has found the sites.
func (b binaries) serveSites(t *testing.T, l overlayLab) (server *process, url string) {
	t.Helper()
	serve := l.machine.Command(b.server, "serve", "--listen", l.machine.Addr(netlab.IPv4).String()+":8080")
	server = launch(t, serve, "TRACECLUSTER_TOKEN="+token)
	url = server.expect(servingAt)
	for _, host := range l.hosts {
		run := host.Command(b.agent, "run", "--server", url, "--host", host.Name, "--state-dir", t.TempDir())
		defer launch(t, run, "TRACECLUSTER_TOKEN="+token).stop(os.Kill)
	}
	client := newClient(t, url, token, &http.Client{Transport: &http.Transport{DialContext: l.machine.DialContext}})
	if sites := members(awaitSettled(t, client, len(l.hosts))); len(sites) != 4 {
		t.Fatalf("the server found the sites %v", sites)
	}
	return server, url
}

func (b binaries) sixteenNodesInTheLabLoseNoKey(t *testing.T, program string) {
	t.Parallel()
	lab := newOverlayLab(t)
	server, url := b.serveSites(t, lab)
	nodes := make([]*overlayNode, len(lab.hosts))
	start := func(i int) {
		host := lab.hosts[i]
		run := host.Command(program, "run", "--server", url, "--host", host.Name)
		nodes[i] = launchNode(t, run, &http.Transport{DialContext: host.DialContext})
	}
	for i := range nodes {
		start(i)
	}
	awaitReady(t, nodes...)

	global, local := newAckedWrites(t, ""), newAckedWrites(t, "?tier=leaf")
	changes := []struct {
		node   int
		signal os.Signal // nil to start it
	}{{0, os.Kill}, {1, syscall.SIGTERM}, {0, nil}, {9, os.Kill}, {1, nil}, {2, os.Kill}, {9, nil}, {2, nil}}
	for _, change := range changes {
		global.write(running(nodes), 24)
		local.write(running(nodes[:4]), 8)
		if change.signal == nil {
			start(change.node)
			awaitReady(t, nodes[change.node])
		} else if status := nodes[change.node].stop(change.signal); change.signal != os.Kill && status != 0 {
			t.Fatalf("a node that was asked to leave ended with status %d", status)
		}
		global.verify(running(nodes))
		local.verify(running(nodes[:4]))
	}
	for site := range slices.Chunk(nodes, 4) {
		awaitOneOverlay(t, site, "?tier=leaf")
	}

	// The halves find each other again with no server to help.
	server.stop(os.Kill)
	lab.core.Filter("forward", "iifname "+lab.trunk.Interface()+" drop")
	lab.core.Filter("forward", "oifname "+lab.trunk.Interface()+" drop")
	local.verify(nodes[:4])
	for half := range slices.Chunk(nodes, 8) {
		awaitOneOverlay(t, half, "")
		global.write(half, 24)
	}
	lab.core.Run("nft", "flush ruleset")
	healed := time.Now()
	awaitOneOverlay(t, nodes, "")
	t.Logf("one overlay again after %v", time.Since(healed).Round(time.Millisecond))
	eventually(t, "the halves to share their writes", func() bool { return global.mistake(nodes) == nil })
}

// townsFile writes a trace from each host, by way of the router of its town.
func townsFile(t *testing.T, towns ...int) string {
	t.Helper()
	const trace = `{"type":"trace","source":"%d","target":"203.0.113.9","time":%q,"reached":true,"hops":[` +
		`{"ttl":1,"replies":[{"addr":"198.51.100.%d","rtt_ms":1}]},{"ttl":2,"replies":[{"addr":"203.0.113.1","rtt_ms":30}]},` +
		`{"ttl":3,"replies":[{"addr":"203.0.113.9","rtt_ms":31}]}]}` + "\n"
	var text []byte
	for host, town := range towns {
		text = fmt.Appendf(text, trace, host, time.Now().Format(time.RFC3339), town)
	}
	path := filepath.Join(t.TempDir(), "traces.jsonl")
	check(t, os.WriteFile(path, text, 0o600))
	return path
}

func (b binaries) aNodeWhoseClusterChangesRejoins(t *testing.T, program string) {
	t.Parallel()
	_, url := b.serve(t, filepath.Join(t.TempDir(), "towns.db"))
	b.importFile(t, url, townsFile(t, 1, 1, 1, 1, 2, 2, 2))
	awaitSettled(t, newClient(t, url, token, nil), 7)
	nodes := make([]*overlayNode, 7)
	for host := range nodes {
		run := exec.CommandContext(t.Context(), program, "run", "--server", url, "--host", strconv.Itoa(host),
			"--overlay", "whirl", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0")
		nodes[host] = launchNode(t, run, &http.Transport{})
	}
	awaitReady(t, nodes...)
	global, local := newAckedWrites(t, ""), newAckedWrites(t, "?tier=leaf")
	global.write(nodes, 40)
	local.write(nodes[:4], 20)

	forget := exec.CommandContext(t.Context(), b.tool, "forget", "--server", url, "3")
	if status := launch(t, forget, "TRACECLUSTER_TOKEN="+token).wait(); status != 0 {
		t.Fatalf("forget ended with status %d", status)
	}
	b.importFile(t, url, townsFile(t, 1, 1, 1, 2, 2, 2, 2))
	awaitOneOverlay(t, nodes[3:], "?tier=leaf")
	global.verify(nodes)
	local.verify(nodes[:3])
}
