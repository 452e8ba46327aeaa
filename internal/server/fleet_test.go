package server_test

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/scheduler"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/server"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
	"github.com/tracecluster/tracecluster/measure"
)

func members(c api.Clustering) (groups [][]string) {
	for _, cluster := range c.Clusters {
		groups = append(groups, cluster.Hosts)
	}
	return groups
}

func TestAgentsOfTwoReplicasEndWhereTheAlgorithmAloneDoes(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, database string) {
		network := smallNetwork(t)
		evidence, err := network.Evidence()
		check(t, err)
		result, err := clustering.Run(t.Context(), evidence, clustering.Options{}, network.Probe)
		check(t, err)
		var want [][]string
		for _, cluster := range result.Clusters {
			if len(cluster.Hosts) > 0 {
				want = append(want, cluster.Hosts)
			}
		}

		first, second := start(t, database), start(t, database)
		f := newFleet(first, network)
		f.enrol(f.hosts...)
		f.run(second, f.hosts...)
		got := first.await(isSettled)
		if len(want) < 2 || !reflect.DeepEqual(members(got), want) {
			t.Errorf("got %v, want %v", members(got), want)
		}
		second.await(func(c api.Clustering) bool { return c.Version >= got.Version && reflect.DeepEqual(members(c), want) })
	})
}

func TestASilentAgentHoldsNobodyUpAndMayComeBack(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, database string) {
		s := start(t, database)
		f := newFleet(s, smallNetwork(t))
		silent, others := f.hosts[0], f.hosts[1:]
		f.enrol(f.hosts...)
		// It takes its probes, and is not heard from again.
		if len(f.pollOnce(silent, 25)) == 0 || s.clustering().Settled {
			t.Fatal("probes should be outstanding")
		}
		f.run(s, others...)

		// The others get through all their rounds while it still counts as live.
		eventually(t, "the others to finish", func() bool {
			s.skew.Add(int64(scheduler.LateAfter / 50))
			return len(f.askedOf(others[0], measure.ProbePing, measure.ProbeLandmark)) > 0
		})
		if status := get[api.Status](s, "/v1/status"); status.Live != len(f.hosts) || status.Settled {
			t.Errorf("the silent agent should not have been given up yet: %+v", status)
		}

		f.advance(2 * fleet.AgentTimeout)
		if c := s.await(isSettled); len(slices.Concat(members(c)...)) < len(others) {
			t.Errorf("the others should be clustered: %+v", c)
		}
		if got := get[api.HostPage](s, "/v1/hosts?state=silent").Hosts; len(got) != 1 || got[0].ID != silent.ID || got[0].Live {
			t.Errorf("the silent hosts are %+v", got)
		}
		if len(f.pollOnce(silent, 25)) == 0 {
			t.Error("on its return it should be asked again")
		}
	})
}

func TestImportedAddressesAreNeverProbed(t *testing.T) {
	t.Parallel()
	s := start(t, tempFile(t))
	for i := range 20 {
		trace := fmt.Sprintf(`{"type":"trace","source":"far%d","source_addr":"203.0.113.%d","target":"203.0.113.1","reached":true,"hops":[
			{"ttl":1,"replies":[{"addr":"203.0.113.2","rtt_ms":1}]},{"ttl":2,"replies":[{"addr":"203.0.113.1","rtt_ms":2}]}]}`, i, 100+i)
		m, err := measure.Parse([]byte(trace))
		check(t, err)
		s.upload(m)
	}
	f := newFleet(s, smallNetwork(t))
	f.join(f.hosts...)
	s.await(isSettled)
	f.wantNoProbeOf(netip.MustParsePrefix("203.0.113.0/24"))
}

func TestOneAgentsWordMakesNobodyProbeAnAddress(t *testing.T) {
	t.Parallel()
	s := start(t, tempFile(t))
	f := newFleet(s, smallNetwork(t))
	victim := netip.MustParseAddr("198.51.100.7")
	// Each liar claims the address as its own, as a router on its path, and as another host's.
	lie := func(host, token string) {
		s.call("POST", "/v1/agent/poll?wait=0", token, strings.NewReader(fmt.Sprintf(`{"addr":"%v"}`, victim)), "X-Forwarded-For", victim.String())
		for _, target := range f.hosts {
			hops := []measure.Hop{{TTL: 1, Replies: []measure.Reply{{Addr: victim, RTT: measure.Millis(0.1)}}}}
			_, err := s.client(token).UploadMeasurementsWithResponse(t.Context(), []measure.Measurement{
				measure.Trace{Origin: measure.Origin{Source: host, SourceAddr: victim, PublicAddr: victim}, Target: target.Addr, Hops: hops},
				measure.Ping{Origin: measure.Origin{Source: host}, Target: victim, TargetHost: "invented", MinRTT: measure.Millis(0.1)},
			})
			check(t, err)
		}
	}
	resp, err := s.client(s.token(api.RoleEnrolment).Secret).EnrolAgentWithResponse(t.Context(), api.Enrolment{Host: "liar", Addr: victim})
	check(t, err)
	lie("liar", resp.JSON200.Token)
	s.call("POST", "/v1/agent/poll?wait=0", s.enrol("turncoat", someAddr), strings.NewReader(fmt.Sprintf(`{"addr":"%v"}`, victim)))

	f.join(f.hosts...)
	eventually(t, "the fleet to finish", func() bool {
		s.skew.Add(int64(scheduler.LateAfter / 10))
		return s.clustering().Settled
	})
	f.wantNoProbeOf(netip.PrefixFrom(victim, 32))
	if text, _ := json.Marshal(s.clustering()); strings.Contains(string(text), "invented") {
		t.Errorf("an agent has made up a host: %s", text)
	}
}

func TestAnAddressNeedsMoreThanItsAgentsWord(t *testing.T) {
	t.Parallel()
	s := startWith(t, tempFile(t), server.Config{
		Token:          adminToken,
		FleetNetworks:  []netip.Prefix{netip.MustParsePrefix("10.7.0.0/16")},
		TrustedProxies: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("10.9.0.0/16")},
	})
	token := s.enrol("a", someAddr)
	for _, call := range []struct {
		claimed, forwardedFor, public string
		vouched                       bool
	}{
		{"192.0.2.1", "", "invalid IP", true}, // the administrator enrolled it so
		{"::ffff:10.0.0.9", "", "invalid IP", false},
		{"10.7.1.1", "", "invalid IP", true},
		{"127.0.0.1", "", "invalid IP", true},
		{"198.51.100.7", "198.51.100.7, 198.51.100.8, 10.9.0.1", "198.51.100.8", false},
		{"198.51.100.7", "nonsense, 198.51.100.7:4711", "198.51.100.7", true},
	} {
		body := fmt.Sprintf(`{"addr":%q,"network":"office","paths_hidden":true}`, call.claimed)
		s.call("POST", "/v1/agent/poll?wait=0", token, strings.NewReader(body), "X-Forwarded-For", call.forwardedFor)
		got := s.hosts()[0]
		if got.Addr != netip.MustParseAddr(call.claimed).Unmap() || got.PublicAddr.String() != call.public ||
			got.Unvouched == call.vouched || got.Network != "office" || !got.PathsHidden {
			t.Errorf("%+v: got %+v", call, got)
		}
	}
}
