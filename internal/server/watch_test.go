package server_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/incident"
	"github.com/tracecluster/tracecluster/internal/agent"
	agentwatch "github.com/tracecluster/tracecluster/internal/agent/watch"
	"github.com/tracecluster/tracecluster/internal/scheduler/watch"
	"github.com/tracecluster/tracecluster/internal/server"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/internal/sim/simagent"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
	"github.com/tracecluster/tracecluster/internal/watchapi"
	"github.com/tracecluster/tracecluster/measure"
)

const watchPeriod = 200 * time.Millisecond

// A company is real agents on a simulated network. They call whichever replicas are set.
type company struct {
	*simagent.Network
	t     *testing.T
	stops []func()

	mu       sync.Mutex
	replicas []*service
}

func watchConfig() server.Config {
	return server.Config{Token: adminToken, Watch: watch.Settings{Every: watchPeriod}}
}

// startCompany returns once 16 hosts in 4 racks and 2 pods are clustered. Released agents do not watch.
func startCompany(t *testing.T, released bool, replicas ...*service) *company {
	t.Helper()
	network, err := netsim.Company{Regions: 1, Sites: 1, Pods: 2, Racks: 2, Hosts: 4, Aggregation: 2, Spines: 2, Unnumbered: 1}.Generate(netsim.Config{ReplyTTLs: true})
	check(t, err)
	c := &company{Network: simagent.New(network), t: t, replicas: replicas}
	for i, host := range network.Hosts() {
		config := agent.Config{Server: "http://127.0.0.1:1", Token: adminToken, Host: host.ID, Addr: host.Addr, Prober: c, HTTPClient: &http.Client{Transport: toReplica{c, i}}}
		if released {
			config.Prober = lossyPings{c.Network, c.From(i)}
		} else {
			config.Watch = c.From(i)
		}
		ctx, cancel := context.WithCancel(t.Context())
		done := make(chan error)
		go func() { done <- agent.Run(ctx, config) }()
		c.stops = append(c.stops, sync.OnceFunc(func() { cancel(); check(t, <-done) }))
		t.Cleanup(c.stops[i])
	}
	replicas[0].await(func(v api.Clustering) bool {
		return v.Settled && len(v.Clusters) == 4 && v.Parents[0].Size == len(network.Hosts())
	})
	return c
}

// lossyPings lets the network's faults drop ordinary pings too.
type lossyPings struct {
	network *simagent.Network
	echoes  agentwatch.Network
}

func (l lossyPings) Answer(ctx context.Context, probe measure.Probe) measure.Measurement {
	answer := l.network.Answer(ctx, probe)
	if ping, is := answer.(measure.Ping); is {
		if reply, err := l.echoes.Echo(ctx, ping.Target, 64); err == nil && !reply.Reached {
			return measure.Ping{Origin: ping.Origin, Target: ping.Target, TargetHost: ping.TargetHost, Sent: ping.Sent}
		}
	}
	return answer
}

// toReplica is a load balancer that keeps each agent with one replica.
type toReplica struct {
	*company
	agent int
}

func (b toReplica) RoundTrip(r *http.Request) (*http.Response, error) {
	b.mu.Lock()
	to := b.replicas[b.agent%len(b.replicas)]
	b.mu.Unlock()
	r = r.Clone(r.Context())
	r.URL.Host = strings.TrimPrefix(to.url, "http://")
	return http.DefaultTransport.RoundTrip(r)
}

func (c *company) gatewayOf(host string) string {
	source, _ := c.Index(host)
	return c.Flow(source, slices.IndexFunc(c.Locations(), func(at netsim.Location) bool { return at != c.Locations()[source] })).Hops[0].String()
}

func (c *company) use(replicas ...*service) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.replicas = replicas
}

// awaitRounds waits until about so many more rounds of 16 agents are in the history.
func (s *service) awaitRounds(rounds int) {
	s.t.Helper()
	sent := func() (sum int64) {
		for _, point := range get[watchapi.History](s, "/v1/clusters/"+s.clustering().Parents[0].ID+"/history").Points {
			sum += point.Sent
		}
		return sum
	}
	enough := sent() + int64(rounds*16*18)
	eventually(s.t, "rounds of watching", func() bool { return sent() >= enough })
}

// awaitIncident fails if there is ever more than one.
func (s *service) awaitIncident(ok func(incident.Incident) bool) (in incident.Incident) {
	s.t.Helper()
	eventually(s.t, "an incident", func() bool {
		all := get[watchapi.IncidentList](s, "/v1/incidents").Incidents
		if len(all) > 1 {
			s.t.Fatalf("one fault is %d incidents: %+v", len(all), all)
		}
		for _, in = range all {
			return ok(in)
		}
		return false
	})
	return in
}

func naming(addr netip.Addr) func(incident.Incident) bool {
	return func(in incident.Incident) bool {
		return len(in.Suspects) > 0 && slices.Equal(in.Suspects[0].Addrs, []netip.Addr{addr})
	}
}

func hasEnded(in incident.Incident) bool { return !in.End.IsZero() }

// A receiver refuses its first call, and notes the others.
type receiver struct {
	mu    sync.Mutex
	calls []string
}

func listenFor[T any](t *testing.T, describe func(*http.Request, T) string) (*receiver, string) {
	r, refused := &receiver{}, false
	listener := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		r.mu.Lock()
		defer r.mu.Unlock()
		var body T
		if err := json.NewDecoder(request.Body).Decode(&body); err != nil || !refused {
			refused = true
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		r.calls = append(r.calls, describe(request, body))
	}))
	t.Cleanup(listener.Close)
	return r, listener.URL
}

func (r *receiver) await(t *testing.T, last string) (calls []string) {
	t.Helper()
	eventually(t, last, func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		calls = slices.Clone(r.calls)
		return slices.Contains(calls, last)
	})
	return calls
}

func TestAFaultIsOneIncidentAcrossReplicasAndRestarts(t *testing.T) {
	t.Parallel()
	config, database := watchConfig(), pgtest.URL(t)
	var hook, alerts *receiver
	hook, config.Watch.Webhook = listenFor(t, func(_ *http.Request, body struct{ Event string }) string { return body.Event })
	alerts, config.Watch.Alertmanager = listenFor(t, func(r *http.Request, body []struct{ EndsAt time.Time }) string {
		return fmt.Sprint(r.URL.Path, " firing: ", body[0].EndsAt.After(time.Now()))
	})
	first := startWith(t, database, config)
	second := startWith(t, database, config)
	c := startCompany(t, false, first, second)
	second.awaitRounds(15)

	number, addr, _ := c.Aggregation(0)
	c.Break(netsim.Fault{Switch: number, Peer: number, DelayMS: 30})
	in := second.awaitIncident(naming(addr))
	if in.Kind != incident.Delay || len(in.Hosts) != 8 || len(in.Clusters) != 1 {
		t.Errorf("got %+v, want a delay of one pod", in)
	}
	hook.await(t, "opened")
	alerts.await(t, "/api/v2/alerts firing: true")
	eventually(t, "the metrics", func() bool {
		text := second.call("GET", "/metrics", "", nil).body
		return strings.Contains(text, `tracecluster_open_incidents{kind="delay"} 1`) && strings.Contains(text, "tracecluster_cluster_rtt_rise_seconds{")
	})
	eventually(t, "a fresh RTT", func() bool {
		far := c.Hosts()[slices.IndexFunc(c.Locations(), func(at netsim.Location) bool { return at[2] != c.Locations()[0][2] })]
		d := get[api.Distance](second, "/v1/rtt?from="+c.Hosts()[0].ID+"&to="+far.ID)
		ms, _ := d.RTT.Millis()
		return ms > 10 && d.Loss != nil && d.ToState == api.HostLive
	})

	version := second.clustering().Version
	first.stop()
	second.stop()
	third := startWith(t, database, config)
	c.use(third)
	third.awaitRounds(20)
	if after := third.awaitIncident(naming(addr)); after.ID != in.ID || hasEnded(after) {
		t.Errorf("after a restart, %s is %+v", in.ID, after)
	}
	c.Break()
	third.awaitIncident(hasEnded)
	if calls := hook.await(t, "ended"); !slices.Equal(calls, []string{"opened", "ended"}) {
		t.Errorf("the webhook was told %v", calls)
	}
	alerts.await(t, "/api/v2/alerts firing: false")
	if now := third.clustering().Version; now != version {
		t.Errorf("a passing fault led from version %d to %d", version, now)
	}
}

func TestAFaultWhileTheServerIsAwayIsFoundAfterwards(t *testing.T) {
	t.Parallel()
	database := tempFile(t)
	s := startWith(t, database, watchConfig())
	c := startCompany(t, false, s)
	s.awaitRounds(15)
	s.stop()
	number, addr, _ := c.Aggregation(0)
	c.Break(netsim.Fault{Switch: number, Peer: number, Loss: 1})
	<-time.After(10 * watchPeriod) // the length of the fault
	c.Break()
	repaired := time.Now()
	s = startWith(t, database, watchConfig())
	c.use(s)
	if in := s.awaitIncident(hasEnded); !naming(addr)(in) || in.Kind != incident.Outage || in.Start.After(repaired.Add(-5*watchPeriod)) {
		t.Errorf("got %+v, for a fault that ended at %v", in, repaired)
	}
}

func TestReleasedAgentsFindADeadGatewayAndMoveNoOne(t *testing.T) {
	t.Parallel()
	s := startWith(t, tempFile(t), watchConfig())
	c := startCompany(t, true, s)
	version := s.await(isSettled).Version
	s.awaitRounds(25) // in which each watch is traced
	flow := c.Flow(0, len(c.Hosts())-1)
	c.Break(netsim.Fault{Switch: flow.There[0], Peer: flow.There[0], Loss: 1})
	s.awaitIncident(naming(flow.Hops[0]))
	if now := s.clustering(); !now.Settled || now.Version != version {
		t.Errorf("watching led from version %d to %d, settled: %v", version, now.Version, now.Settled)
	}
}

func TestDeadHostsAreNotRecommended(t *testing.T) {
	t.Parallel()
	s := startWith(t, tempFile(t), watchConfig())
	c := startCompany(t, false, s)
	s.awaitRounds(10)
	rack := s.clustering().Clusters[0]
	for _, id := range rack.Hosts {
		i, _ := c.Index(id)
		c.stops[i]()
	}
	var survivor string
	s.skew.Store(int64(2 * time.Minute))
	for i, host := range c.Hosts() { // the others call again, by the new clock
		if !slices.Contains(rack.Hosts, host.ID) {
			c.stops[i]()
			survivor = host.ID
			s.call("POST", "/v1/agent/poll?wait=0", s.enrol(host.ID, host.Addr), strings.NewReader(fmt.Sprintf(`{"addr":"%v"}`, host.Addr)))
		}
	}
	eventually(t, "the rack to be left out", func() bool {
		nearest := get[api.Nearest](s, "/v1/hosts/"+survivor+"/nearest?limit=11").Hosts
		sample := get[api.Members](s, "/v1/clusters/"+s.clustering().Parents[0].ID+"/sample?limit=16")
		isDead := func(n api.Neighbour) bool { return n.State != api.HostLive || slices.Contains(rack.Hosts, n.Host) }
		return len(nearest) == 11 && !slices.ContainsFunc(nearest, isDead) && len(sample.Hosts) == 12 && !slices.Contains(sample.States, api.HostSilent)
	})
	if members := get[api.Members](s, "/v1/clusters/"+rack.ID+"/members"); !slices.Equal(members.States, slices.Repeat([]api.HostState{api.HostSilent}, 4)) {
		t.Errorf("the rack's members are %+v", members)
	}
	for _, path := range []string{"/", "/ui/agents", "/ui/host?id=" + rack.Hosts[0]} {
		if page := s.call("GET", path, adminToken, nil).body; !strings.Contains(page, "their gateway, <code>"+c.gatewayOf(rack.Hosts[0])) || strings.Contains(page, "is running on the host") {
			t.Errorf("%s does not name the gateway in place of the agents", path)
		}
	}

	wantProblem(t, s.call("POST", "/v1/remeasurements", adminToken, strings.NewReader(`{"cluster":"`+rack.ID+`"}`)), http.StatusConflict, "no live agent")
	wantProblem(t, s.call("POST", "/v1/remeasurements", adminToken, strings.NewReader(`{}`)), http.StatusBadRequest, "either a host or a cluster")
	before := get[api.HostDetail](s, "/v1/hosts/"+survivor).Host.MovedAt
	s.call("POST", "/v1/remeasurements", adminToken, strings.NewReader(`{"host":"`+survivor+`"}`))
	if after := get[api.HostDetail](s, "/v1/hosts/"+survivor).Host.MovedAt; !after.After(before) {
		t.Error("the host is not measured again")
	}
}

func TestBadSummariesAreRefused(t *testing.T) {
	t.Parallel()
	s := startWith(t, tempFile(t), watchConfig())
	token := s.enrol("a", someAddr)
	for sample, detail := range map[string]string{
		`{"target":"b","sent":1,"received":2,"min_rtt_ms":1}`:  "received must be",
		`{"target":"b","sent":1,"received":1,"min_rtt_ms":-1}`: "min_rtt_ms must be",
		`{"target":"b","sent":1,"received":1}`:                 "min_rtt_ms must be",
		`{"target":"","sent":1}`:                               "target is",
		`{"target":"b","hops":["x"]}`:                          "the body is not",
	} {
		wantProblem(t, s.call("POST", "/v1/agent/watch", token, strings.NewReader(`{"summaries":[{"samples":[`+sample+`]}]}`)), http.StatusBadRequest, detail)
	}
}

func TestAnIncidentInABrowser(t *testing.T) {
	t.Parallel()
	b, s := openBrowser(t), startWith(t, tempFile(t), watchConfig())
	c := startCompany(t, false, s)
	leaf := s.clustering().Clusters[0]
	name, _ := json.Marshal(scriptHost)
	s.call("POST", "/v1/names", adminToken, strings.NewReader(`{"cluster":"`+leaf.ID+`","name":`+string(name)+`}`))
	s.awaitRounds(15)
	number, addr, _ := c.Aggregation(0)
	c.Break(netsim.Fault{Switch: number, Peer: number, Loss: 0.3})
	in := s.awaitIncident(naming(addr))
	s.awaitRounds(3)

	const first = "16 hosts in 4 clusters"
	b.follow(chromedp.Navigate(s.url+"/ui/sign-in?token="+url.QueryEscape(s.token(api.RoleReader).Secret)), first)
	b.wantText("1 open incident", "Timeline", scriptHost, c.gatewayOf(leaf.Hosts[0]))
	count := func(selector string) int {
		return evaluate[int](b, fmt.Sprintf("document.querySelectorAll(%q).length", selector))
	}
	if troubled, well := count(".tile.troubled"), count(".tile.well"); troubled != 2 || well != 2 {
		t.Errorf("the map has %d racks in trouble and %d that are well", troubled, well)
	}
	heading := "Loss at the router " + addr.String()
	b.follow(chromedp.Click(chromedp.CSS(".map .pin a")), heading)
	if paths, marked := count("#paths .path"), count("#paths .suspect"); paths == 0 || marked != paths || count("#course path[d^=M]") == 0 {
		t.Errorf("%d of %d paths show the suspect, or there is no chart", marked, paths)
	}
	check(t, chromedp.Do(b.tab, chromedp.EmulateViewport(360, 740)))
	for path, heading := range map[string]string{
		"/": first, "/ui/incidents": "Incidents", "/ui/incident?id=" + in.ID: heading, "/ui/routers": "10 routers", "/ui/quality": first,
	} {
		b.follow(chromedp.Navigate(s.url+path), heading)
		b.wantToFit()
	}
}

// A recabled network is one until it is switched, and then another with the same hosts and addresses.
type recabled struct {
	networks [2]*simagent.Network
	switched *atomic.Int32
	sources  [2]agentwatch.Network
}

func (r recabled) Answer(ctx context.Context, probe measure.Probe) measure.Measurement {
	return r.networks[r.switched.Load()].Answer(ctx, probe)
}

func (r recabled) Echo(ctx context.Context, target netip.Addr, ttl int) (agentwatch.Reply, error) {
	return r.sources[r.switched.Load()].Echo(ctx, target, ttl)
}

func TestALastingRerouteChangesTheTree(t *testing.T) {
	t.Parallel()
	s, r := startWith(t, tempFile(t), watchConfig()), recabled{switched: new(atomic.Int32)}
	for i := range r.networks {
		network, err := netsim.Company{Regions: 1, Sites: 1, Pods: 2, Racks: 2, Hosts: 4, ScatteredAddresses: true}.Generate(netsim.Config{Seed: uint64(i), ReplyTTLs: true})
		check(t, err)
		r.networks[i] = simagent.New(network)
	}
	var agents sync.WaitGroup
	t.Cleanup(agents.Wait)
	for i, host := range r.networks[0].Hosts() {
		r.sources = [2]agentwatch.Network{r.networks[0].From(i), r.networks[1].From(i)}
		config := agent.Config{Server: s.url, Token: adminToken, Host: host.ID, Addr: host.Addr, Prober: r, Watch: r}
		agents.Go(func() { _ = agent.Run(t.Context(), config) }) // an agent that fails is in no rack
	}
	hasTheRacks := func(v api.Clustering) bool {
		network := r.networks[r.switched.Load()]
		rackOf := func(host string) netsim.Location { i, _ := network.Index(host); return network.Locations()[i] }
		return v.Settled && len(v.Clusters) == 4 && !slices.ContainsFunc(v.Clusters, func(leaf api.Cluster) bool {
			return leaf.Size != 4 || slices.ContainsFunc(leaf.Hosts, func(host string) bool { return rackOf(host) != rackOf(leaf.Hosts[0]) })
		})
	}
	s.await(hasTheRacks)
	s.awaitRounds(10)
	r.switched.Store(1)
	began := time.Now()
	s.await(hasTheRacks)
	t.Logf("the tree followed after %d periods", time.Since(began)/watchPeriod)
}
