//go:build release

package e2e

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/testkit/compat"
	"github.com/tracecluster/tracecluster/internal/testkit/netlab"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
)

// A deployment is a server and four agents at two sites, whose database and
// state folders outlast the programs. The agents reach the server by a proxy.
type deployment struct {
	t         *testing.T
	database  string
	machine   *netlab.Node
	stateDirs map[*netlab.Node]string
	http      *http.Client
	url       string
	admin     *api.ClientWithResponses
	proxy     *uploadProxy
}

func newDeployment(t *testing.T, database string) *deployment {
	t.Helper()
	lab := netlab.New(t)
	d := &deployment{t: t, database: database, machine: lab.Host("server"), stateDirs: map[*netlab.Node]string{}}
	core := lab.Router("core")
	lab.Link(d.machine, core)
	for _, site := range []string{"ams", "lis"} {
		router := lab.Router(site)
		lab.Link(core, router)
		for n := range 2 {
			host := lab.Host(fmt.Sprint(site, n+1))
			lab.Link(host, router)
			d.stateDirs[host] = t.TempDir()
		}
	}
	lab.Route()
	// No connection is kept, since the server at the other end is replaced.
	d.http = &http.Client{Transport: &http.Transport{DialContext: d.machine.DialContext, DisableKeepAlives: true}}
	d.url = "http://" + serverAddress
	d.admin = newClient(t, d.url, token, d.http)
	d.proxy = newUploadProxy(t, d.machine, d.http.Transport)
	return d
}

// serverAddress is where the server listens, inside its own namespace.
const serverAddress = "127.0.0.1:8080"

func (d *deployment) startServer(c checkout) *process {
	serve := d.machine.Command(c.server, "serve", "--listen", serverAddress, "--database", d.database,
		"--trusted-proxies", "127.0.0.1/32", "--audit-every", "0", "--audit-baselines", "none")
	server := launch(d.t, serve, "TRACECLUSTER_TOKEN="+token)
	server.expect(servingAt)
	return server
}

func (d *deployment) startAgents(c checkout, enrolmentToken string) (agents []*process) {
	for host, dir := range d.stateDirs {
		cmd := host.Command(c.agent, "run", "--server", d.proxy.url, "--host", host.Name, "--state-dir", dir)
		agents = append(agents, launch(d.t, cmd, "TRACECLUSTER_TOKEN="+enrolmentToken))
	}
	return agents
}

func (d *deployment) createToken(role api.Role) api.NewToken {
	resp, err := d.admin.CreateTokenWithResponse(d.t.Context(), api.TokenRequest{Role: role, Name: "for " + string(role)})
	check(d.t, err)
	return *resp.JSON200
}

func (d *deployment) get(path, bearer string) (status int, answer string) {
	return request(d.t, d.http, http.MethodGet, d.url+path, "", http.Header{"Authorization": {"Bearer " + bearer}})
}

// upload returns how many of some measurements, one a line, the server did not have.
func (d *deployment) upload(lines string) (stored, duplicates int) {
	resp, err := d.admin.UploadMeasurementsWithBodyWithResponse(d.t.Context(), "application/x-ndjson", strings.NewReader(lines))
	check(d.t, err)
	return resp.JSON200.Stored, resp.JSON200.Duplicates
}

func (d *deployment) wantStored(what, lines string) {
	d.t.Helper()
	if missing, kept := d.upload(lines); missing > 0 || kept == 0 {
		d.t.Errorf("the server lacks %d of the %d measurements %s", missing, missing+kept, what)
	}
}

// remember reads some paths, and returns a function that wants the same answers again.
func (d *deployment) remember(bearer string, paths ...string) (compare func()) {
	answers := make([]string, len(paths))
	for i, path := range paths {
		var status int
		if status, answers[i] = d.get(path, bearer); status != http.StatusOK {
			d.t.Fatalf("GET %s from the release: %d %s", path, status, answers[i])
		}
	}
	return func() {
		for i, path := range paths {
			status, answer := d.get(path, bearer)
			// The members left out follow the clock, or the work in hand.
			lost, err := compat.LostJSON([]byte(answers[i]), []byte(answer), "age_s", "last_seen", "live", "state", "settled")
			if status != http.StatusOK {
				d.t.Errorf("GET %s: %d %s", path, status, answer)
			} else if err != nil || len(lost) > 0 {
				d.t.Errorf("GET %s: %v %v", path, strings.Join(lost, "; "), err)
			}
		}
	}
}

func stopAll(processes []*process, signal os.Signal) {
	for _, p := range processes {
		p.stop(signal)
	}
}

func (u upgrade) keepsTheDatabase(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, database string) {
		d := newDeployment(t, database)
		server := d.startServer(u.released)
		reader, revoked := d.createToken(api.RoleReader), d.createToken(api.RoleAdmin)
		_, err := d.admin.RevokeTokenWithResponse(t.Context(), revoked.Token.ID)
		check(t, err)
		imported := run(t, ".", u.released.tool, "convert", smallAtlasFile(t))
		d.upload(imported)
		agents := d.startAgents(u.released, d.createToken(api.RoleEnrolment).Secret)
		hosts := smallFleet + len(agents)
		before := awaitSettled(t, d.admin, hosts)
		probed := d.proxy.uploads() // an audit's pings are not kept
		awaitAudit(t, d.admin)
		stopAll(agents, os.Kill)

		compareTokens := d.remember(token, "/v1/tokens")
		compareReadings := d.remember(reader.Secret, readingsOf(before)...)
		server.stop(os.Interrupt)

		d.startServer(u.current)
		compareTokens()
		compareReadings()
		if status, _ := d.get("/v1/clusters", revoked.Secret); status != http.StatusUnauthorized {
			t.Errorf("a revoked token gets the status %d", status)
		}
		d.wantStored("that were imported", imported)
		d.wantStored("that agents uploaded", probed)

		// A twin of an imported host makes today's server build on the release's version.
		d.startAgents(u.current, "")
		first, _, _ := strings.Cut(imported, "\n")
		d.upload(strings.Replace(first, `"source":"1"`, `"source":"twin"`, 1))
		after := awaitSettled(t, d.admin, hosts+1)
		// A leaf may have gained racks below it.
		for _, old := range before.Clusters {
			for _, host := range old.Hosts {
				resp, err := d.admin.GetHostClusterWithResponse(t.Context(), host)
				check(t, err)
				if !slices.ContainsFunc(*resp.JSON200.Tiers, func(tier api.Tier) bool { return tier.ID == old.ID }) {
					t.Errorf("in the next version, %s is no longer in %s, but in %+v", host, old.ID, *resp.JSON200.Tiers)
				}
			}
		}
		if after.Version <= before.Version {
			t.Errorf("version %d follows version %d", after.Version, before.Version)
		}
	})
}

// readingsOf lists the paths that show a version, its estimates, its hosts and their measurements.
func readingsOf(version api.Clustering) []string {
	paths := []string{"/v1/clusters", "/v1/hosts", "/v1/reports", "/v1/reports/latest", "/v1/rtt?from=1&to=2", "/v1/rtt?from=ams1&to=lis1"}
	for _, host := range slices.Concat(members(version)...) {
		paths = append(paths, "/v1/hosts/"+host, "/v1/hosts/"+host+"/cluster", "/v1/hosts/"+host+"/nearest")
	}
	return paths
}

func (u upgrade) keepsIdentityAndSpool(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, database string) {
		d := newDeployment(t, database)
		server := d.startServer(u.released)
		d.proxy.refuseUploads(true)
		agents := d.startAgents(u.released, d.createToken(api.RoleEnrolment).Secret)
		// An agent uploads nothing that it has not first written to its spool.
		eventually(t, "an upload from the release, and all agents to enrol", func() bool {
			return d.proxy.uploads() != "" && d.proxy.pollers() == len(agents)
		})
		stopAll(agents, os.Kill)
		spooled, compareTokens := d.proxy.uploads(), d.remember(token, "/v1/tokens")
		server.stop(os.Interrupt)

		d.startServer(u.current)
		d.proxy.refuseUploads(false)
		agents = d.startAgents(u.current, "") // so they cannot enrol again
		// An agent empties its spool before it asks what to probe.
		eventually(t, "today's agents to ask for probes", func() bool {
			if i := slices.IndexFunc(agents, (*process).hasExited); i >= 0 {
				t.Fatalf("today's agent does not start from the release's state folder: %s", agents[i])
			}
			return d.proxy.pollers() == len(agents)
		})
		d.wantStored("that the release had spooled", spooled)
		compareTokens()
		awaitSettled(t, d.admin, len(agents))
	})
}

// An uploadProxy passes agents' calls on to the server, and notes what they
// upload. It can refuse uploads, so that they stay in the agents' spools.
type uploadProxy struct {
	url    string
	server http.Handler

	mu       sync.Mutex
	refusing bool
	uploaded []byte
	polled   map[string]bool // by address
}

func newUploadProxy(t *testing.T, machine *netlab.Node, transport http.RoundTripper) *uploadProxy {
	t.Helper()
	p := &uploadProxy{polled: map[string]bool{}, server: &httputil.ReverseProxy{
		Transport: transport,
		Rewrite: func(r *httputil.ProxyRequest) {
			r.Out.URL.Scheme, r.Out.URL.Host = "http", serverAddress
			r.SetXForwarded()
		},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) },
	}}
	front := &httptest.Server{Config: &http.Server{Handler: p}}
	check(t, machine.Do(func() (err error) {
		front.Listener, err = new(net.ListenConfig).Listen(t.Context(), "tcp", machine.Addr(netlab.IPv4).String()+":0")
		return err
	}))
	front.Start()
	t.Cleanup(front.Close)
	p.url = front.URL
	return p
}

func (p *uploadProxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	if err != nil || !p.admit(r, body) {
		w.WriteHeader(http.StatusServiceUnavailable)
		return
	}
	r.Body = io.NopCloser(bytes.NewReader(body))
	p.server.ServeHTTP(w, r)
}

func (p *uploadProxy) admit(r *http.Request, body []byte) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch r.URL.Path {
	case "/v1/measurements":
		p.uploaded = append(p.uploaded, body...)
		return !p.refusing
	case "/v1/agent/poll":
		addr, _, _ := strings.Cut(r.RemoteAddr, ":")
		p.polled[addr] = true
	}
	return true
}

// refuseUploads also forgets who has polled.
func (p *uploadProxy) refuseUploads(refusing bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.refusing = refusing
	clear(p.polled)
}

// uploads returns every measurement that an agent has sent, one a line.
func (p *uploadProxy) uploads() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return string(p.uploaded)
}

// pollers counts the agents that have asked what to probe.
func (p *uploadProxy) pollers() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.polled)
}
