package main

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/internal/testkit/netlab"
	"github.com/tracecluster/tracecluster/measure"
)

// A twoWays is a host whose routes lead to far through one router. Its second
// interface leads there through two, and the answers take the short way.
type twoWays struct {
	near, far *netlab.Node
	long      []*netlab.Link
	gateway   *netlab.Node // on the long way
}

// newTwoWays takes the ip commands that route by the long way, in which ADDR,
// GATEWAY and DEVICE stand for those of the second interface.
func newTwoWays(t *testing.T, commands ...string) twoWays {
	t.Helper()
	lab := netlab.New(t)
	w := twoWays{near: lab.Host("near"), far: lab.Host("far"), gateway: lab.Router("gateway")}
	last := lab.Router("last")
	lab.Chain(w.near, last, w.far)
	w.long = lab.Chain(w.near, w.gateway, last)
	lab.Route()
	w.near.AllowPingSockets()
	for family, version := range []string{"-4", "-6"} {
		family := netlab.Family(family)
		last.Run("ip", "route", "add", w.addr(family).String(), "via", w.near.Addr(family).String())
		values := strings.NewReplacer("ADDR", w.addr(family).String(), "GATEWAY", w.long[0].Addr(w.gateway, family).String(), "DEVICE", w.long[0].Interface())
		for _, command := range commands {
			w.near.Run("ip", strings.Fields(version+" "+values.Replace(command))...)
		}
	}
	return w
}

func (w twoWays) addr(family netlab.Family) netip.Addr { return w.long[0].Addr(w.near, family) }

func (w twoWays) flag() string { return "--interface=" + w.long[0].Interface() }

const secondDefaultRoute = "route add default via GATEWAY dev DEVICE metric 2000"

func TestProbesLeaveByTheNamedInterface(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		commands []string
		families []netlab.Family
	}{
		"by a second default route": {[]string{secondDefaultRoute}, netlab.Families},
		"by a rule for its address": {[]string{"route add default via GATEWAY dev DEVICE table 7", "rule add from ADDR table 7"}, []netlab.Family{netlab.IPv4}},
	} {
		w := newTwoWays(t, test.commands...)
		w.near.Filter("output", "oifname link0 icmp type echo-request drop", "oifname link0 icmpv6 type echo-request drop")
		for _, family := range test.families {
			target := w.far.Addr(family)
			for _, user := range users {
				trace := measurements[measure.Trace](t, user.agent(t, w.near, "trace", target.String(), w.flag(), "--format=json"))[0]
				if got := route(trace); len(got) != 3 || got[0] != w.long[0].Addr(w.gateway, family) || trace.SourceAddr != w.addr(family) {
					t.Errorf("%s, %v as %s: got %+v", name, family, user, trace)
				}
				ping := measurements[measure.Ping](t, user.agent(t, w.near, "ping", target.String(), "-c1", w.flag(), "--format=json"))[0]
				if ping.SourceAddr != w.addr(family) {
					t.Errorf("%s, %v as %s: got %+v", name, family, user, ping)
				}
			}
		}
	}
}

func TestAnInterfaceThatCannotBeUsedIsAnError(t *testing.T) {
	t.Parallel()
	near := line(netlab.New(t), 1)[0]
	near.Run("ip", "link", "add", "bare", "up", "type", "veth", "peer", "name", "off")
	near.Run("ip", "-6", "addr", "flush", "dev", "link0", "scope", "global")
	stateDir := "--state-dir=" + t.TempDir()
	fails := func(want string, args ...string) {
		if _, err := output(root.agent(t, near, args...)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v: %v; want %q", args, err, want)
		}
	}
	for name, want := range map[string]string{"eth9": `no interface "eth9"`, "bare": `"bare" has no address`, "off": `"off" is down`} {
		for _, args := range [][]string{{"trace", "198.18.1.2"}, {"ping", "198.18.1.2"}, {"run", "--server=http://198.18.1.2", stateDir}} {
			fails(want, slices.Concat(args, []string{"--interface", name})...)
		}
		wantFindings(t, root.agent(t, near, "check", stateDir, "--interface", name), false, map[string]string{"interface": "^failed.*" + want})
	}
	fails(`"link0" has no IPv6 address`, "trace", "2001:db8:1::2", "--interface=link0")
	wantFindings(t, root.agent(t, near, "check", stateDir, "--interface=link0"), true, map[string]string{"interface": "^ok.*198.18.0.1"})
}

func TestAgentReportsTheAddressOfItsInterface(t *testing.T) {
	t.Parallel()
	w := newTwoWays(t, secondDefaultRoute)
	server := newService(t, w.far)
	server.agent(w.near, t.TempDir(), w.flag())
	await(t, "the host", func() bool {
		host, err := server.client.GetHostWithResponse(t.Context(), "near")
		if err == nil && host.JSON200.Host.Addr != w.addr(netlab.IPv4) {
			t.Errorf("the host is at %v, want %v", host.JSON200.Host.Addr, w.addr(netlab.IPv4))
		}
		return err == nil
	})
}
