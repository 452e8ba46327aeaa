package multicast_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/can"
	"github.com/tracecluster/tracecluster/overlay/chord"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/zone"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/member"
	"github.com/tracecluster/tracecluster/overlay/internal/service/multicast"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/sim"
	"github.com/tracecluster/tracecluster/overlay/kademlia"
	"github.com/tracecluster/tracecluster/overlay/pastry"
	"github.com/tracecluster/tracecluster/overlay/pgrid"
	"github.com/tracecluster/tracecluster/overlay/saxons"
	"github.com/tracecluster/tracecluster/overlay/saxonsdht"
	"github.com/tracecluster/tracecluster/overlay/symphony"
	"github.com/tracecluster/tracecluster/overlay/tapestry"
	"github.com/tracecluster/tracecluster/overlay/whirl"
)

var methods = []multicast.Message{
	{Method: multicast.Naive}, {Method: multicast.Smart},
	{Method: multicast.Tree, Degree: 2}, {Method: multicast.Tree, Degree: 4}, {Method: multicast.Tree, Degree: 8},
}

// A fleet is a simulated overlay whose hosts are in three clusters.
type fleet struct {
	*sim.Sim
	t        *testing.T
	services []*multicast.Service
	got      map[string][]int // the hosts that were delivered each body
}

func newFleet(t *testing.T, design overlay.Design, hosts int) *fleet {
	t.Helper()
	f := &fleet{t: t, services: make([]*multicast.Service, hosts), got: make(map[string][]int)}
	tiers := make([][]overlay.Tier, hosts)
	for host := range tiers {
		tiers[host] = []overlay.Tier{{}, {Cluster: overlay.Cluster(1 + host%3), Index: host % 3}}
	}
	f.Sim = sim.New(sim.Config{
		Design: design, Hosts: hosts, Tiers: tiers, Seed: 1,
		RTT: func(a, b int) float64 { return float64(2 + (a^b)%4*10) },
		Services: func(host int) []member.Service {
			f.services[host] = multicast.New(func(_ overlay.Peer, m multicast.Message) {
				if !f.responsible(host, m) || slices.Contains(f.got[string(m.Body)], host) {
					t.Errorf("%s is not for host %d, or came twice", m.Body, host)
				}
				f.got[string(m.Body)] = append(f.got[string(m.Body)], host)
			})
			return []member.Service{f.services[host]}
		},
	})
	if err := f.Grow(t.Context()); err != nil {
		t.Fatal(err)
	}
	f.Run(10 * time.Second)
	return f
}

// responsible tries keys all over a message's range.
func (f *fleet) responsible(host int, m multicast.Message) bool {
	n, area := f.Node(host), m.Range()
	return n.Owns(m.In, area.Last()) || n.Owns(m.In, area.First|n.Self().ID&(area.First^area.Last())) ||
		slices.ContainsFunc(area.Split(9), func(part zone.Zone) bool { return n.Owns(m.In, part.First) })
}

// check sends a message by several methods for each of several ranges. Each must
// reach the nodes that are responsible from then until some time has passed.
func (f *fleet) check(in overlay.Cluster, methods []multicast.Message, wait time.Duration) {
	f.t.Helper()
	clear(f.got)
	var ranges []multicast.Message
	for i, bits := range []uint8{0, 1, 1, 2, 3, 5, multicast.MaxBits} {
		ranges = append(ranges, multicast.Message{In: in, Namespace: fmt.Sprint("namespace ", i), Bits: bits})
	}
	name := func(area, method multicast.Message) string {
		return fmt.Sprintf("%s/%d by %s %d", area.Namespace, area.Bits, method.Method, method.Degree)
	}
	owners := make([][]int, len(ranges))
	for i, m := range ranges {
		owners[i] = slices.DeleteFunc(f.Live(), func(host int) bool { return !f.responsible(host, m) })
		for _, method := range methods {
			m.Method, m.Degree, m.Body = method.Method, method.Degree, []byte(name(m, method))
			f.services[0].Send(m, func(err error) {
				if err != nil {
					f.t.Error(err)
				}
			})
		}
	}
	f.Run(wait)
	for i, m := range ranges {
		want := slices.DeleteFunc(owners[i], func(host int) bool { return !f.responsible(host, m) })
		for _, method := range methods {
			got := f.got[name(m, method)]
			if len(got) == 0 || slices.ContainsFunc(want, func(host int) bool { return !slices.Contains(got, host) }) {
				f.t.Errorf("%s reached %v, not %v", name(m, method), got, want)
			}
		}
	}
}

func orderedDesigns() []overlay.Design {
	return []overlay.Design{
		chord.Design(), whirl.Design(), symphony.Design(),
		can.Design(can.Settings{}), can.Design(can.Settings{Dimensions: 1}), can.Design(can.Settings{Dimensions: 2}),
	}
}

func TestEveryMethodReachesJustTheResponsibleNodes(t *testing.T) {
	for _, design := range orderedDesigns() {
		for _, hosts := range []int{1, 2, 3, 40} {
			t.Run(fmt.Sprint(design.Name, "/", hosts), func(t *testing.T) {
				newFleet(t, design, hosts).check(overlay.Root, methods, 2*time.Second)
			})
		}
	}
}

func TestOtherOverlaysAreFloodedNaively(t *testing.T) {
	for _, design := range []overlay.Design{
		kademlia.Design(), pastry.Design(), pgrid.Cyclone(), tapestry.Design(), saxonsdht.Design(saxons.DefaultSettings()),
	} {
		t.Run(design.Name, func(t *testing.T) {
			newFleet(t, design, 12).check(overlay.Root, []multicast.Message{{}}, time.Second)
		})
	}
}

func TestAMessageSentAsNodesFailReachesTheSurvivors(t *testing.T) {
	for _, design := range []overlay.Design{chord.Design(), can.Design(can.Settings{})} {
		t.Run(design.Name, func(t *testing.T) {
			f := newFleet(t, design, 32)
			for _, host := range []int{3, 11, 20} {
				f.Kill(host)
			}
			f.check(overlay.Root, methods, 12*time.Second)
			// In CAN, some nodes now have several zones.
			f.check(overlay.Root, methods, 2*time.Second)
		})
	}
}

func TestATreeInAClusterStaysThere(t *testing.T) {
	f := newFleet(t, whirl.Design(), 30)
	f.Observe = func(from, to int, e *overlay.Envelope) {
		if e.Kind == "multicast.entrust" && to%3 != 0 {
			t.Errorf("host %d sent to host %d", from, to)
		}
	}
	f.check(1, methods[2:], 2*time.Second)
}

func TestABurstIsRefusedOrDeliveredAndNeverLost(t *testing.T) {
	const hosts = 8
	f := newFleet(t, can.Design(can.Settings{}), hosts)
	var accepted []string
	refused := 0
	for i := range 1100 {
		f.services[0].Send(multicast.Message{Degree: 8, Body: fmt.Append(nil, i)}, func(err error) {
			if errors.Is(err, multicast.ErrBusy) {
				refused++
			} else if err == nil {
				accepted = append(accepted, fmt.Sprint(i))
			}
		})
	}
	f.Run(5 * time.Second)
	incomplete := slices.ContainsFunc(accepted, func(body string) bool { return len(f.got[body]) != hosts })
	if incomplete || refused == 0 || len(accepted)+refused != 1100 || len(f.got) != len(accepted) {
		t.Errorf("%d were accepted, %d refused and %d delivered; some to too few: %v", len(accepted), refused, len(f.got), incomplete)
	}
}
