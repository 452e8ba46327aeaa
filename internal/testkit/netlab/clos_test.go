package netlab_test

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/internal/testkit/netlab"
)

// routers traces with one packet for each TTL, and returns the address of each
// hop before the target, which is zero at a silent one.
func routers(t *testing.T, from, to *netlab.Node, family netlab.Family, flags ...string) (addrs []netip.Addr) {
	t.Helper()
	out := from.Run("traceroute", append(flags, "-n", "-q1", "-m10", "-w5,0,100", to.Addr(family).String())...)
	for _, line := range strings.Split(strings.TrimSpace(out), "\n")[1:] {
		addr, _ := netip.ParseAddr(strings.Fields(line)[1])
		addrs = append(addrs, addr)
	}
	if addrs[len(addrs)-1] != to.Addr(family) {
		t.Fatalf("%s does not reach %s:\n%s", from.Name, to.Name, out)
	}
	return addrs[:len(addrs)-1]
}

func TestClosHasItsLengthsAndSpreadsFlowsOverEqualSwitches(t *testing.T) {
	for unnumbered, addrsOfAGateway := range map[bool]int{false: 3, true: 1} {
		t.Run(fmt.Sprint("unnumbered ", unnumbered), func(t *testing.T) {
			clos := netlab.New(t).Clos(netlab.ClosPlan{
				Sites: []netlab.SitePlan{{Pods: [][]int{{2, 1}, {1}}}, netlab.EvenSite(1, 1, 1)}, Aggs: 3, Unnumbered: unnumbered,
			})
			from := clos.Hosts[0]
			for _, family := range netlab.Families {
				for to, want := range map[*netlab.Node]int{clos.Hosts[1]: 0, clos.Hosts[2]: 3, clos.Hosts[3]: 5, clos.Hosts[4]: 8, clos.Server: 4} {
					if got := routers(t, from, to, family, "-I"); len(got) != want {
						t.Errorf("the routers to %s are %v, want %d", to.Name, got, want)
					}
				}
				for _, method := range []string{"--icmp", "--module=default"} {
					trace := func() []netip.Addr { return routers(t, from, clos.Hosts[3], family, method) }
					if err := seeAll(clos, trace, []int{1, 3, 2, 3, 1}, addrsOfAGateway); err != nil {
						t.Errorf("%v %s: %v", family, method, err)
					}
				}
			}
		})
	}
}

// seeAll repeats a trace, whose every packet is a flow of its own, until it has
// seen so many switches at each hop and so many addresses at the last.
func seeAll(clos *netlab.Clos, trace func() []netip.Addr, wantSwitches []int, wantAddrs int) error {
	var switches []int
	addrs, seen := map[netip.Addr]bool{}, map[int]map[*netlab.Node]bool{}
	for range 100 {
		path := trace()
		switches, addrs[path[len(path)-1]] = nil, true
		for hop, addr := range path {
			if seen[hop] == nil {
				seen[hop] = map[*netlab.Node]bool{}
			}
			seen[hop][clos.Switch(addr)] = true
			switches = append(switches, len(seen[hop]))
		}
		if slices.Equal(switches, wantSwitches) && len(addrs) == wantAddrs {
			return nil
		}
	}
	return fmt.Errorf("the hops had %v switches, and the last had the addresses %v", switches, addrs)
}

func TestHostMovesToAHiddenSite(t *testing.T) {
	hidden := netlab.EvenSite(1, 1, 1)
	hidden.Hidden = true
	clos := netlab.New(t).Clos(netlab.ClosPlan{Sites: []netlab.SitePlan{netlab.EvenSite(1, 1, 2), hidden}})
	mover, oldMate, newMate := clos.Hosts[0], clos.Hosts[1], clos.Hosts[2]
	before := mover.Addr(netlab.IPv4)
	clos.Move(mover, clos.Place(newMate))
	if want := (netlab.Place{Site: "site2", Pod: "site2-pod1", Rack: "site2-pod1-rack1"}); clos.Place(mover) != want || mover.Addr(netlab.IPv4) == before {
		t.Errorf("the host is in %v at %v, want it in %v at a new address", clos.Place(mover), mover.Addr(netlab.IPv4), want)
	}
	for _, family := range netlab.Families {
		if got := routers(t, newMate, mover, family, "-I"); len(got) != 0 {
			t.Errorf("the routers from its new rack mate are %v", got)
		}
		got := routers(t, mover, oldMate, family, "-I")
		if len(got) != 8 || slices.IndexFunc(got, netip.Addr.IsValid) != 4 {
			t.Errorf("the routers to its old rack mate are %v, want 4 silent ones and 4 more", got)
		}
	}
	start := time.Now()
	_, err := mover.DialContext(t.Context(), "tcp", netip.AddrPortFrom(clos.Server.Addr(netlab.IPv4), 80).String())
	if took := time.Since(start); !errors.Is(err, syscall.ECONNREFUSED) || took < netlab.SiteRTT {
		t.Errorf("calling a closed port of the server: %v after %v, want a refusal after %v or more", err, took, netlab.SiteRTT)
	}
}
