package main

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/tracecluster/tracecluster/internal/testkit/netlab"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
	"github.com/tracecluster/tracecluster/measure"
)

func scamperRoute(t *testing.T, out string) []netip.Addr {
	t.Helper()
	var addrs []netip.Addr
	for line := range strings.Lines(out) {
		var record struct {
			Hops []struct {
				Addr netip.Addr `json:"addr"`
				TTL  int        `json:"probe_ttl"`
			} `json:"hops"`
		}
		if err := json.Unmarshal([]byte(line), &record); err != nil {
			t.Fatal(err)
		}
		for _, hop := range record.Hops {
			for len(addrs) < hop.TTL {
				addrs = append(addrs, netip.Addr{})
			}
			addrs[hop.TTL-1] = hop.Addr
		}
	}
	return addrs
}

func TestHopsAreTrueAndScampersDespiteSilenceNATRateLimitsAndLoss(t *testing.T) {
	t.Parallel()
	lab := netlab.New(t)
	near, far := lab.Host("near"), lab.Host("far")
	nat, silent, lossy, last := lab.Router("nat"), lab.Router("silent"), lab.Router("lossy"), lab.Router("last")
	lab.Link(near, nat, netlab.Private())
	nat.Masquerade(lab.Link(nat, silent))
	lab.Chain(silent, lossy, last, far)
	lab.Route()
	near.AllowPingSockets()
	silent.Silence()
	lossy.Lose(10)
	for _, node := range []*netlab.Node{nat, lossy, last, far} {
		node.LimitICMP()
	}

	// Loss each way costs 19% of probes. Eight attempts leave two hops in a million.
	const attempts = "8"
	var all sync.WaitGroup    // most of the time is spent waiting for the silent router
	var oneScamper sync.Mutex // on a new machine, two would race to make /var/empty
	for _, family := range netlab.Families {
		target, want := far.Addr(family).String(), lab.Path(near, far, family)
		want[1] = netip.Addr{}
		for _, user := range users {
			all.Go(func() {
				t.Run(fmt.Sprint(family, " as ", user), func(t *testing.T) {
					trace := measurements[measure.Trace](t, user.agent(t, near, "trace", target, "--format=json", "--attempts", attempts))[0]
					if got := route(trace); !slices.Equal(got, want) || !trace.Reached || trace.SourceAddr != near.Addr(family) {
						t.Errorf("got %+v, want the hops %v", trace, want)
					}
				})
			})
		}
		all.Go(func() {
			t.Run(fmt.Sprint(family, " by scamper"), func(t *testing.T) {
				// Left to the lab, a lack of scamper would skip the parent while its subtests run.
				scamper := testenv.Program(t, "scamper")
				oneScamper.Lock()
				defer oneScamper.Unlock()
				out, err := output(near.Command(scamper, "-O", "json", "-c", "trace -P icmp-paris -w 1 -q "+attempts, "-i", target))
				if got := scamperRoute(t, out); err != nil || !slices.Equal(got, want) {
					t.Errorf("got %v (%v), want %v", got, err, want)
				}
			})
		})
	}
	all.Wait()
}

func TestLoadBalancerMakesNoFalseLink(t *testing.T) {
	t.Parallel()
	lab := netlab.New(t)
	near, far, fork := lab.Host("near"), lab.Host("far"), lab.Router("fork")
	upper, lower := []*netlab.Node{lab.Router("u1"), lab.Router("u2")}, []*netlab.Node{lab.Router("l1"), lab.Router("l2")}
	join := lab.Router("join")
	links := lab.Chain(near, fork, upper[0], upper[1], join, far)
	detour := lab.Chain(fork, lower[0], lower[1], join)
	lab.Route()
	near.AllowPingSockets()
	fork.Filter("prerouting", "meta mark set jhash ip saddr . ip daddr . icmp checksum mod 2")
	fork.Filter("prerouting", "meta mark set jhash ip6 saddr . ip6 daddr . icmpv6 checksum mod 2")

	for _, family := range netlab.Families {
		target, version := far.Addr(family).String(), [...]string{"-4", "-6"}[family]
		subnet := [...]string{"198.18.4.0/24", "2001:db8:4::/64"}[family]
		upperHalf := netip.MustParsePrefix([...]string{"198.18.4.128/25", "2001:db8:4::80/121"}[family])
		far.Run("ip", "route", "add", "local", upperHalf.String(), "dev", "lo")
		join.Run("ip", "route", "add", upperHalf.String(), "via", target)
		fork.Run("ip", version, "rule", "add", "fwmark", "1", "table", "1")
		fork.Run("ip", version, "route", "add", subnet, "via", detour[0].Addr(lower[0], family).String(), "table", "1")
		branches := [][]netip.Addr{
			{links[1].Addr(upper[0], family), links[2].Addr(upper[1], family)},
			{detour[0].Addr(lower[0], family), detour[1].Addr(lower[1], family)},
		}
		branchOf := func(hops []netip.Addr) int {
			return slices.IndexFunc(branches, func(branch []netip.Addr) bool { return len(hops) == 5 && slices.Equal(hops[1:3], branch) })
		}

		// Each of the far host's 100 addresses is a flow of its own.
		args := []string{"trace", "--format=json", "--rate=10000"}
		for addr := upperHalf.Addr().Next(); len(args) < 3+100; addr = addr.Next() {
			args = append(args, addr.String())
		}
		for _, user := range users {
			for _, full := range []string{"--full=true", "--full=false"} {
				taken := map[int]int{}
				for _, trace := range measurements[measure.Trace](t, user.agent(t, near, append(args, full)...)) {
					taken[branchOf(route(trace))]++
				}
				if taken[0]+taken[1] != 100 || full == "--full=true" && len(taken) < 2 {
					t.Errorf("%v as %s with %s: %d and %d traces took a branch, and %d mixed them", family, user, full, taken[0], taken[1], taken[-1])
				}
			}
		}

		// The same lab does mislead a classic traceroute.
		misled := false
		for i := 0; i < 100 && !misled; i++ {
			out := near.Run("traceroute", "-nI", "-q1", target)
			misled = strings.Contains(out, " "+branches[0][0].String()+" ") != strings.Contains(out, " "+branches[0][1].String()+" ")
		}
		if !misled {
			t.Errorf("%v: traceroute -I never mixed the branches", family)
		}
	}
}

func TestStopReasonsFromRealRouters(t *testing.T) {
	t.Parallel()
	lab := netlab.New(t)
	nodes := line(lab, 2)
	near, first, second := nodes[0], nodes[1], nodes[2]
	for family, targets := range [][2]string{{"198.18.8.1", "198.18.9.1"}, {"2001:db8:8::1", "2001:db8:9::1"}} {
		unrouted, circling := targets[0], targets[1]
		path := lab.Path(second, near, netlab.Family(family))
		first.Run("ip", "route", "add", circling, "via", second.Addr(netlab.Family(family)).String())
		second.Run("ip", "route", "add", circling, "via", path[0].String())
		for _, user := range users {
			traces := measurements[measure.Trace](t, user.agent(t, near, "trace", "--format=json", unrouted, circling))
			if got := traces[0]; got.Stop != measure.StopUnreachable || got.Reached || !got.Hops[len(got.Hops)-1].Replies[0].Unreachable {
				t.Errorf("as %s, to a target without a route: %+v", user, got)
			}
			if got := traces[1]; got.Stop != measure.StopLoop || got.Reached {
				t.Errorf("as %s, into a loop: %+v", user, got)
			}
		}
	}
}

func TestTracesInAClosHaveTheTrueSwitchesAndLengths(t *testing.T) {
	t.Parallel()
	site := netlab.EvenSite(2, 2, 2)
	clos := netlab.New(t).Clos(netlab.ClosPlan{Sites: []netlab.SitePlan{site, netlab.EvenSite(1, 2, 1)}, Unnumbered: true})
	source, targets := clos.Hosts[0], slices.Clone(clos.Hosts[1:])
	slices.Reverse(targets) // the far ones first, so that the near ones have hops to copy
	args := []string{"trace", "--format=json"}
	for _, target := range targets {
		args = append(args, target.Addr(netlab.IPv4).String())
	}
	for i, trace := range measurements[measure.Trace](t, root.agent(t, source, args...)) {
		from, to := clos.Place(source), clos.Place(targets[i])
		var between []string // the start of each switch's name
		switch {
		case from.Site != to.Site:
			between = []string{from.Rack, from.Pod + "-agg", from.Site + "-spine", from.Site + "-border", to.Site + "-border", to.Site + "-spine", to.Pod + "-agg", to.Rack}
		case from.Pod != to.Pod:
			between = []string{from.Rack, from.Pod + "-agg", from.Site + "-spine", to.Pod + "-agg", to.Rack}
		case from.Rack != to.Rack:
			between = []string{from.Rack, from.Pod + "-agg", to.Rack}
		}
		hops := route(trace)
		isAt := func(addr netip.Addr, name string) bool {
			return addr.IsValid() && strings.HasPrefix(clos.Switch(addr).Name, name)
		}
		if !trace.Reached || !slices.EqualFunc(hops[:len(hops)-1], between, isAt) {
			t.Errorf("to %s the hops are %v, want %v and the target", to.Rack, hops, between)
		}
	}
}
