package server_test

import (
	"fmt"
	"net/http"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/server/labels"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
	"github.com/tracecluster/tracecluster/internal/topology/treeapi"
	"github.com/tracecluster/tracecluster/measure"
)

// uploadTwoSites gives the server the hosts a1 to a4 in 10.0.1.0/24, and b1 to b4 in 10.0.2.0/24.
func (s *service) uploadTwoSites() {
	s.t.Helper()
	var pings []measure.Measurement
	for i := range 8 {
		for j := range 8 {
			ping := pingBetween(fmt.Sprintf("%c%d", 'a'+i/4, 1+i%4), fmt.Sprintf("%c%d", 'a'+j/4, 1+j%4), map[bool]float64{true: 1, false: 60}[i/4 == j/4])
			if ping.SourceAddr = netip.AddrFrom4([4]byte{10, 0, byte(1 + i/4), byte(1 + i%4)}); i != j {
				pings = append(pings, ping)
			}
		}
	}
	s.upload(pings...)
	s.await(isSettled)
}

func (s *service) post(path, body string) string {
	s.t.Helper()
	got := s.call("POST", path, adminToken, strings.NewReader(body))
	if got.status != http.StatusOK {
		s.t.Fatalf("%s: %d %s", path, got.status, got.body)
	}
	return got.body
}

// siteOf returns the level and the name of a host's leaf.
func (s *service) siteOf(host string) string {
	s.t.Helper()
	tiers := *get[api.Placement](s, "/v1/hosts/"+host+"/cluster").Tiers
	return tiers[len(tiers)-1].Level + " " + tiers[len(tiers)-1].Name
}

func wantText(t *testing.T, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("there is no %s in %s", part, got)
		}
	}
}

const inventory = `{"hosts":{"a1":{"Site":"<b>Oslo"},"a2":{"site":"<b>Oslo"},"a3":{"site":"Rome"},"b1":{"site":"Rome"},"b2":{"site":"Rome"},"b3":{"site":"Rome"}}}`

func TestLabelsNameTheClustersEverywhereAndTheNamesLast(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, database string) {
		s := start(t, database)
		wantText(t, s.post("/v1/labels", inventory), `"changed":6`, `"absent":["a1",`)
		s.uploadTwoSites()
		wantText(t, s.siteOf("a4")+s.siteOf("b4"), "site <b>Oslosite Rome")
		wantText(t, s.post("/v1/labels", inventory), `{"changed":0}`)
		for path, want := range map[string]string{
			"/v1/clusters": `"name":"Rome"`, "/v1/hosts/b1": `"labels":{"site":"Rome"}`, "/v1/changes?since=0": `"name":"Rome"`, "/v1/exports/slurm": "SwitchName=b-Oslo Nodes=a1,",
			"/v1/drift": `"declared":"Rome","host":"a3"`, "/metrics": "tracecluster_drifted_hosts 1\n", "/ui/drift": "&lt;b&gt;Oslo</a>", "/ui/hosts?q=rome": ">Rome</a>", "/ui/host?id=a1": "&lt;b&gt;Oslo</a>",
		} {
			wantText(t, s.call("GET", path, adminToken, nil).body, want)
		}

		before := s.call("GET", "/v1/hosts/b1/cluster", adminToken, nil).header.Get("Etag")
		s.post("/v1/names", fmt.Sprintf(`{"cluster":%q,"name":" Roma "}`, get[api.Placement](s, "/v1/hosts/b1/cluster").Cluster))
		s.post("/v1/names", `{"tier":1,"name":"city"}`)
		wantText(t, s.call("GET", "/v1/hosts/b1/cluster", adminToken, nil, "If-None-Match", before).body, `"level":"city","name":"Roma"`)

		eventually(t, "the names to be stored", func() bool {
			state, err := labels.Load(t.Context(), s.Store.DB, labels.State{})
			return err == nil && len(state.Given.Former) == 2
		})
		s.post("/v1/labels", `{"hosts":{"a1":{"site":""},"a2":{"site":""},"a3":{"site":""}}}`)
		s.post("/v1/names", `{"tier":1,"name":"site"}`)
		s.stop()
		s = start(t, database)
		wantText(t, s.siteOf("a4")+s.siteOf("b4"), "site <b>Oslosite Roma")
	})
}

func TestLabelsFollowTheirHostAndGoWithIt(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, database string) {
		s := start(t, database)
		s.uploadTwoSites()
		s.post("/v1/labels", inventory)
		agent := s.enrol("b1", someAddr)
		s.call("POST", "/v1/agent/labels", agent, strings.NewReader(`{"labels":{"site":"loses","role":"db"}}`))
		eventually(t, "the agent's label", func() bool {
			return fmt.Sprint(get[api.HostDetail](s, "/v1/hosts/b1").Labels) == "map[role:db site:Rome]"
		})

		wantProblem(t, s.call("POST", "/v1/hosts/b1/rename", adminToken, strings.NewReader(`{"to":"x"}`)), 409, "--host")
		wantProblem(t, s.call("POST", "/v1/hosts/a1/rename", adminToken, strings.NewReader(`{"to":"a2"}`)), 409, "already")
		s.post("/v1/hosts/a3/rename", `{"to":"a9"}`)
		s.call("DELETE", "/v1/hosts/b2", adminToken, nil)
		eventually(t, "a9 to drift in place of a3", func() bool {
			drift := get[treeapi.Drift](s, "/v1/drift")
			return len(drift.Hosts) == 1 && drift.Hosts[0].Host == "a9"
		})
		wantText(t, fmt.Sprint(get[treeapi.LabelTable](s, "/v1/labels").Hosts), "a9:map[site:Rome] b1:map[site:Rome] b3:")
		s.upload(pingBetween("b2", "b3", 1))
		eventually(t, "b2 to be back without its label", func() bool { return get[api.HostDetail](s, "/v1/hosts/b2").Labels == nil })
	})
}

func TestOneBadLabelStoresNone(t *testing.T) {
	s := start(t, filepath.Join(t.TempDir(), "test.db"))
	for body, want := range map[string]string{
		`{"hosts":{"a":{"site":"x"},"b":{"site":"x\ny"}}}`: `the host "b": site: "x\ny" contains a control character`,
		`{"hosts":{"a":{"site":"x","SITE":"y"}}}`:          "is given as both",
		`{"hosts":{"a":{"site":"x"}},"source":"cmdb"}`:     "is not table",
		`{"a":{"site":"x"}}`:                               "hosts is missing",
	} {
		wantProblem(t, s.call("POST", "/v1/labels", adminToken, strings.NewReader(body)), 400, want)
	}
	if stored := get[treeapi.LabelTable](s, "/v1/labels").Hosts; len(stored) > 0 {
		t.Errorf("it has stored %v", stored)
	}
}

func TestQuestionsTakeAddressesAndAvoidSilentHosts(t *testing.T) {
	s := start(t, filepath.Join(t.TempDir(), "test.db"))
	s.uploadTwoSites()
	wantText(t, s.post("/v1/placements/rank", `{"from":"10.0.2.77","among":["a1","10.0.2.3"]}`), `"hosts":["10.0.2.3","a1"]`, "10.0.2.0/24")
	wantText(t, s.post("/v1/placements/pack", `{"count":2,"among":["a1","b1","b2"]}`), `"hosts":["b1","b2"]`)
	wantProblem(t, s.call("POST", "/v1/placements/rank", adminToken, strings.NewReader(`{"from":"10.0.3.1"}`)), 404, "no placed host has an address in 10.0.3.0/24")
	for _, addr := range []string{"10.0.2.1", "10.0.2.77"} {
		nearest := get[api.Nearest](s, "/v1/hosts/"+addr+"/nearest?limit=3").Hosts
		if len(nearest) != 3 || slices.ContainsFunc(nearest, func(n api.Neighbour) bool { return n.Host[0] != 'b' }) {
			t.Errorf("the nearest to %s are %v", addr, nearest)
		}
	}

	s.enrol("b1", netip.MustParseAddr("10.0.2.1"))
	s.skew.Store(int64(2 * fleet.AgentTimeout))
	pack := func() string { return s.post("/v1/placements/pack", `{"count":2,"among":["b1","b2","b3"]}`) }
	eventually(t, "b1 to be silent", func() bool { return strings.Contains(pack(), "its agent is silent") })
	wantText(t, pack(), `"hosts":["b2","b3"]`)
}
