package server_test

import (
	"context"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
	"github.com/tracecluster/tracecluster/measure"
)

// startWithTwoTowns has the hosts east0 to east4, and west0 to west4 far from them.
func startWithTwoTowns(t *testing.T, database string) *service {
	t.Helper()
	s := start(t, database)
	var pings []measure.Measurement
	for i := range 5 {
		for j := range 5 {
			pings = append(pings, pingBetween(fmt.Sprint("east", i), fmt.Sprint("west", j), 80))
			for _, town := range []string{"east", "west"}[:2*min(1, max(0, j-i))] {
				pings = append(pings, pingBetween(fmt.Sprint(town, i), fmt.Sprint(town, j), 2+0.1*float64(j)))
			}
		}
	}
	s.upload(pings...)
	s.await(isSettled)
	return s
}

func TestAHostLearnsItsTiersItsFellowsAndItsDistances(t *testing.T) {
	t.Parallel()
	s := startWithTwoTowns(t, tempFile(t))
	s.skew.Add(90e9)
	east, west := get[api.Placement](s, "/v1/hosts/east0/cluster"), get[api.Placement](s, "/v1/hosts/west0/cluster")
	root, leaf := (*east.Tiers)[0], (*east.Tiers)[1]
	if len(*east.Tiers) != 2 || root != (*west.Tiers)[0] || leaf.ID != east.Cluster || leaf.Index == (*west.Tiers)[1].Index || east.AgeSeconds < 90 {
		t.Errorf("got %+v with %v, and %v", east, *east.Tiers, *west.Tiers)
	}
	if got := get[api.ClusterDetail](s, "/v1/clusters/"+root.ID); got.Cluster.Size != 10 || len(got.Children) != 2 || got.Children[0].Hosts != nil {
		t.Errorf("the root is %+v", got)
	}

	var paged []string
	for page := (api.Members{Next: "a"}); page.Next != ""; paged = append(paged, page.Hosts...) {
		page = get[api.Members](s, "/v1/clusters/"+root.ID+"/members?limit=3&after="+page.Next)
	}
	if len(paged) != 10 || !slices.IsSorted(paged) {
		t.Errorf("the pages list %v", paged)
	}
	drawn := make(map[string]bool)
	for range 40 {
		hosts := get[api.Members](s, "/v1/clusters/"+leaf.ID+"/sample?limit=3").Hosts
		if len(slices.Compact(slices.Sorted(slices.Values(hosts)))) != 3 {
			t.Fatalf("a draw of three is %v", hosts)
		}
		for _, host := range hosts {
			drawn[host] = true
		}
	}
	if got := slices.Sorted(maps.Keys(drawn)); !slices.Equal(got, paged[:5]) {
		t.Errorf("the draws gave %v", got)
	}

	want := api.Neighbour{Host: "east1", Cluster: leaf.ID, RTT: measure.Millis(2.1), Measured: true, State: api.HostImported}
	if got := get[api.Nearest](s, "/v1/hosts/east0/nearest?limit=2").Hosts; len(got) != 2 || got[0] != want {
		t.Errorf("the nearest are %+v", got)
	}
	if got := get[api.Distance](s, "/v1/rtt?from=west3&to=east0"); got.RTT != measure.Millis(80) || !got.Measured {
		t.Errorf("got %+v", got)
	}
	if got := get[api.HostPage](s, "/v1/hosts?q=ST3").Hosts; len(got) != 2 || len(get[api.HostPage](s, "/v1/hosts?q=%25").Hosts) != 0 {
		t.Errorf("the search found %+v", got)
	}
}

func TestAPlacementIsTheAPIsTypeWithOrWithoutTheRouter(t *testing.T) {
	t.Parallel()
	s := startWithTwoTowns(t, tempFile(t))
	direct := s.call("GET", "/v1/hosts/east0/cluster", adminToken, nil)
	routed := s.call("GET", "/v1/hosts/east0/cluster", adminToken, strings.NewReader("a body takes it through the router"))
	var placement api.Placement
	check(t, json.Unmarshal([]byte(direct.body), &placement))
	generated, err := json.Marshal(placement)
	check(t, err)
	var members [3]map[string]json.RawMessage
	for i, body := range []string{direct.body, routed.body, string(generated)} {
		check(t, json.Unmarshal([]byte(body), &members[i]))
		members[i]["age_s"] = members[i]["age_s"][:0] // a second may have passed
	}
	for _, got := range []reply{direct, routed} {
		got.header.Del("Date")
		got.header.Del("Content-Length")
	}
	if !reflect.DeepEqual(members[0], members[1]) || !reflect.DeepEqual(members[0], members[2]) || !reflect.DeepEqual(direct.header, routed.header) {
		t.Errorf("they should be the same:\n%v\n%v\n%s", direct, routed, generated)
	}
}

func TestAnETagHoldsUntilTheVersionChanges(t *testing.T) {
	t.Parallel()
	s := startWithTwoTowns(t, tempFile(t))
	tags := make(map[string]string)
	for _, path := range []string{"/v1/clusters", "/v1/hosts/east0/cluster", "/v1/hosts/east0/nearest", "/v1/hosts/east0/coordinates"} {
		tags[path] = s.call("GET", path, adminToken, nil).header.Get("ETag")
		if got := s.call("GET", path, adminToken, nil, "If-None-Match", `"other", `+tags[path]); got.status != 304 || got.body != "" {
			t.Errorf("%s: got %d %s", path, got.status, got.body)
		}
		wantProblem(t, s.call("GET", path, "wrong", nil, "If-None-Match", tags[path]), 401, "does not know")
	}
	s.upload(pingBetween("east5", "east0", 1))
	s.await(isSettled)
	for path, tag := range tags {
		if got := s.call("GET", path, adminToken, nil, "If-None-Match", tag); got.status != 200 {
			t.Errorf("%s in a new version: got %d", path, got.status)
		}
	}
}

func TestTheFeedOfAnyReplicaMissesNothingOrSaysToStartOver(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, database string) {
		first := startWithTwoTowns(t, database)
		second, known := start(t, database), first.clustering().Version
		heard := make(chan api.Changes)
		go func() {
			resp, err := second.admin.ListChangesWithResponse(context.WithoutCancel(t.Context()), &api.ListChangesParams{Since: known, Host: new("west5")})
			if err != nil {
				t.Error(err)
				resp = &api.ListChangesResponse{JSON200: &api.Changes{}}
			}
			heard <- *resp.JSON200
		}()
		first.upload(pingBetween("east5", "east0", 2))
		first.await(isSettled)
		first.call("DELETE", "/v1/hosts/east1", adminToken, nil)
		first.upload(pingBetween("west5", "west0", 2))
		if got := <-heard; len(got.Changes) != 1 || got.Changes[0].Cluster != second.clusterOf("west0") || got.Version < known+2 {
			t.Errorf("the follower of one host heard %+v", got)
		}

		newest := first.await(isSettled).Version
		third := start(t, database)
		if moved := third.movedSince(known); !slices.Equal(moved, []string{"east1", "east5", "west5"}) {
			t.Errorf("a new replica says that %v have moved", moved)
		}
		if got := get[api.Changes](third, fmt.Sprint("/v1/changes?since=", newest+fleet.KeptVersions)); !got.Reset {
			t.Errorf("a version that never was gives %+v", got)
		}
	})
}

func TestARevokedTokenEndsOnEveryReplica(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, database string) {
		first, second := start(t, database), start(t, database)
		reader := first.token(api.RoleReader)
		works := func(s *service) bool { return s.call("GET", "/v1/clusters", reader.Secret, nil).status == 200 }
		listed := first.call("GET", "/v1/tokens", adminToken, nil).body
		if !works(first) || !works(second) || !strings.Contains(listed, "for a test") || strings.Contains(listed, reader.Secret) {
			t.Fatalf("the token should work, and be listed without its secret: %s", listed)
		}
		first.call("DELETE", fmt.Sprint("/v1/tokens/", reader.Token.ID), adminToken, nil)
		if works(first) {
			t.Error("it still works where it was revoked")
		}
		eventually(t, "the other replica to hear", func() bool { return !works(second) })
	})
}

func TestAnEnrolmentTokenTakesNoLiveAgentsName(t *testing.T) {
	t.Parallel()
	s := start(t, tempFile(t))
	own, enrolment := s.enrol("a", someAddr), s.token(api.RoleEnrolment).Secret
	enrol := func() reply {
		return s.call("POST", "/v1/agents", enrolment, strings.NewReader(`{"host":"a","addr":"192.0.2.9"}`))
	}
	wantProblem(t, enrol(), 409, "another --host")
	if got := s.call("GET", "/v1/hosts/a", own, nil); got.status != 200 {
		t.Errorf("the agent lost its token: %s", got.body)
	}
	s.skew.Add(int64(fleet.AgentTimeout))
	if got := enrol(); got.status != 200 || s.call("GET", "/v1/hosts/a", own, nil).status != 401 {
		t.Errorf("a silent agent can be replaced: %s", got.body)
	}
}

func TestNodesThatJoinTogetherGetOneFounderAndOneAuthority(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, database string) {
		replicas := []*service{startWithTwoTowns(t, database), start(t, database)}
		hosts := replicas[0].hosts()
		replies := make(chan reply)
		for i, host := range hosts {
			go func() {
				replies <- replicas[i%2].call("POST", "/v1/overlays/whirl/members", adminToken, strings.NewReader(application(host.ID)))
			}()
		}
		admissions, roots, founders := make([]api.Admission, len(hosts)), x509.NewCertPool(), 0
		for i := range admissions {
			check(t, json.Unmarshal([]byte((<-replies).body), &admissions[i]))
		}
		authority, err := x509.ParseCertificate(admissions[0].Authority)
		check(t, err)
		roots.AddCert(authority)
		for _, a := range admissions {
			certificate, err := x509.ParseCertificate(a.Certificate)
			check(t, err)
			if _, err := certificate.Verify(x509.VerifyOptions{Roots: roots}); err != nil || certificate.Subject.OrganizationalUnit[0] != "whirl" {
				t.Errorf("the certificate of %v: %v", certificate.Subject, err)
			}
			if a.Founder {
				founders++
			} else if len(a.Contacts) == 0 {
				t.Errorf("%v has nobody to call", certificate.Subject)
			}
		}
		if founders != 1 {
			t.Errorf("there are %d founders", founders)
		}

		var again api.Admission
		check(t, json.Unmarshal([]byte(replicas[0].call("POST", "/v1/overlays/whirl/members", adminToken, strings.NewReader(application("west4"))).body), &again))
		if len(again.Contacts) != len(hosts)-1 || !strings.HasPrefix(again.Contacts[1].Host, "west") {
			t.Errorf("a near member should follow the senior one: %+v", again.Contacts)
		}
	})
}
