package saxonsdht

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/service/store"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/sim"
	"github.com/tracecluster/tracecluster/overlay/saxons"
)

// A fleet has two active links at each node, so that few nodes make several levels.
type fleet struct {
	*sim.Sim
	t *testing.T
}

// grow returns a settled fleet of hosts on a line. With no random links, its mesh
// is long and thin.
func grow(t *testing.T, hosts, randomLinks int, seed uint64) fleet {
	t.Helper()
	settings := saxons.Settings{Active: 2, MaxDegree: 8, Random: randomLinks, Near: saxons.ByProbe, Tuning: 16, Freeze: true}
	f := fleet{sim.New(sim.Config{
		Design: Design(settings), Hosts: hosts, Seed: seed, Store: sim.InMemory,
		RTT: func(a, b int) float64 { return math.Abs(float64(a - b)) },
	}), t}
	for host := range hosts {
		f.Start(host)
	}
	f.run(settings.Tuning + 24)
	f.settle()
	return f
}

func (f fleet) run(periods int) { f.Run(time.Duration(periods) * f.Timing().Period) }

func (f fleet) dht(host int) *DHT { return f.Node(host).Protocol().(*DHT) }

// settle waits until the hierarchy is sound and no node has had doubts for a while.
func (f fleet) settle() {
	f.t.Helper()
	var err error
	for range 50 {
		f.run(4)
		err = f.flaw()
		if err == nil && !slices.ContainsFunc(f.Live(), func(host int) bool { return f.Node(host).SettledFor() < 4*time.Second }) {
			return
		}
	}
	f.t.Fatalf("the hierarchy does not settle: %v", err)
}

// hops returns the distances from a host through the mesh.
func (f fleet) hops(from int) map[int]int {
	hops := map[int]int{from: 0}
	for queue := []int{from}; len(queue) > 0; queue = queue[1:] {
		for _, l := range f.dht(queue[0]).Links() {
			host := f.Host(l.Peer)
			if _, seen := hops[host]; !seen && f.Member(host) != nil {
				hops[host], queue = hops[queue[0]]+1, append(queue, host)
			}
		}
	}
	return hops
}

// flaw holds what the nodes believe against §3.1 and §3.2, by true distances. A node
// that is no longer young may be crowded and, if it is near the top, may have no parent.
func (f fleet) flaw() error {
	orphans, top := 0, f.top()
	for _, host := range f.Live() {
		d, routes, hasParent := f.dht(host), 0, false
		for other, hops := range f.hops(host) {
			level := f.dht(other).level
			if other == host || hops > routingRadius(level) {
				continue
			}
			routes++
			if e := d.table.find(f.Node(other).Self().ID, level); e == nil || e.Hops != hops {
				return fmt.Errorf("host %d is %d hops from host %d, and has the entry %+v", host, hops, other, e)
			}
			if d.young() && d.level > 0 && level >= d.level && hops <= crowdingRadius(d.level) {
				return fmt.Errorf("host %d at level %d could be a child of host %d", host, d.level, other)
			}
			excused := other == top && !d.young() && hops <= routingRadius(level)/2
			hasParent = hasParent || level > d.level && (hops <= routingRadius(d.level) || excused)
		}
		if d.Routes() != routes {
			return fmt.Errorf("host %d has %d routes, and is in range of %d landmarks", host, d.Routes(), routes)
		}
		if !hasParent {
			orphans++
		}
	}
	if orphans != 1 {
		return fmt.Errorf("%d nodes have no parent", orphans)
	}
	return nil
}

func (f fleet) top() int {
	return slices.MaxFunc(f.Live(), func(a, b int) int { return f.dht(a).level - f.dht(b).level })
}

// checkLookups has every node look up some keys by the links of the mesh.
func (f fleet) checkLookups(keys int) {
	f.t.Helper()
	for i := range keys {
		var lookups []sim.Lookup
		for _, host := range f.Live() {
			lookups = append(lookups, sim.Lookup{From: host, Key: overlay.Hash(strconv.Itoa(i))})
		}
		paths := f.LookUp(lookups)
		for _, path := range paths {
			if path == nil || path.Owner() != paths[0].Owner() {
				f.t.Fatalf("key %d has the paths %v and %v", i, paths[0], path)
			}
			for hop, peer := range path[1:] {
				if f.dht(f.Host(path[hop])).neighbour(peer) == nil {
					f.t.Fatalf("the path %v leaves the mesh", path)
				}
			}
		}
	}
}

func TestALongThinMeshHasOneTop(t *testing.T) {
	for seed := range uint64(3) {
		f := grow(t, 48, 0, seed)
		if level := f.dht(f.top()).level; level < 3 {
			t.Errorf("the top is at level %d, so the mesh is not long", level)
		}
		f.checkLookups(4)
	}
}

func TestTheHierarchyOutlivesItsTopAndLostMessages(t *testing.T) {
	f := grow(t, 64, 1, 1)
	f.Loss = 0.05
	f.Kill(f.top())
	f.run(10)
	f.Loss = 0
	f.settle()
	f.checkLookups(8)
}

func TestTheLastNodeDemotesItselfToLevelZero(t *testing.T) {
	f := grow(t, 32, 1, 1)
	top := f.top()
	for _, host := range f.Live() {
		if host != top {
			f.Kill(host)
		}
	}
	if !f.RunUntil(time.Minute, func() bool { return f.dht(top).level == 0 }) {
		t.Errorf("a node with no child stays at level %d", f.dht(top).level)
	}
}

func TestReadsAreRightWhileTheHierarchyChanges(t *testing.T) {
	const keys = 60
	f, open := grow(t, 64, 1, 2), 0
	each := func(request func(*store.Store, store.Key)) {
		live := f.Live()
		for i := range keys {
			open++
			request(f.Member(live[i%len(live)]).Store(), store.Key{Name: strconv.Itoa(i)})
		}
		f.RunUntil(time.Minute, func() bool { return open == 0 })
	}
	each(func(s *store.Store, key store.Key) {
		s.Put(key, []byte(key.Name), time.Time{}, func(err error) {
			if open--; err != nil {
				t.Fatal(err)
			}
		})
	})
	answered := 0
	for _, change := range []func(int){f.Kill, f.Leave, f.Kill} {
		change(f.top())
		for range 8 {
			each(func(s *store.Store, key store.Key) {
				s.Get(key, func(value []byte, err error) {
					if open--; string(value) == key.Name {
						answered++
					} else if !errors.Is(err, store.ErrUnavailable) {
						t.Errorf("key %s reads as %q, %v", key.Name, value, err)
					}
				})
			})
			f.run(1)
		}
		f.settle()
	}
	if answered < 20*keys {
		t.Errorf("only %d of %d reads were answered", answered, 24*keys)
	}
}

func TestRoutesExpireUnlessRefreshed(t *testing.T) {
	f := grow(t, 2, 1, 1)
	// The link lives on, but nothing that is announced over it is heard.
	announce.Handle(f.Node(0), func(overlay.Peer, update) {})
	f.run(4 * refreshPeriods)
	if d := f.dht(0); len(d.Links()) != 1 || d.Routes() != 0 {
		t.Errorf("the node has %d links and %d routes, want 1 and 0", len(d.Links()), d.Routes())
	}
}

func TestMalformedUpdatesDoNoHarm(t *testing.T) {
	f := grow(t, 2, 1, 1)
	stranger := overlay.Peer{ID: 7, Addr: "1"}
	announce.Send(f.Node(1), f.Node(0).Self(), update{
		Serial: math.MaxUint64,
		Routes: []route{
			{},
			{Advertisement: &advertisement{Peer: stranger}, Hops: -3},
			{Advertisement: &advertisement{Peer: stranger, Children: make([]circle, 99)}},
			{Advertisement: &advertisement{Peer: stranger, Children: make([]circle, 3)}},
			{Advertisement: &advertisement{Peer: f.Node(0).Self(), Version: 99}},
		},
		Notices: []notice{{Level: -1}, {Level: 99}},
	})
	f.run(1)
	f.LookUp([]sim.Lookup{{From: 0, Key: 1}})
	f.settle()
	f.checkLookups(4)
}

func TestALookUpTakesTheQuickerWayThoughItHasMoreHops(t *testing.T) {
	link := func(id overlay.ID, rtt time.Duration) *neighbour {
		return &neighbour{Link: overlay.Link{Peer: overlay.Peer{ID: id}, RTT: rtt}}
	}
	short, quick := link(1, 50), link(2, 5)
	e := entry{offers: []offer{{route{Hops: 1, RTT: 10}, short}, {route{Hops: 3, RTT: 30}, quick}}}
	if got := e.nextHop(nil); got != quick.Peer {
		t.Errorf("it goes to %v", got)
	}
	if got := e.nextHop(overlay.Path{quick.Peer}); got != short.Peer {
		t.Errorf("from the quicker way, it goes on to %v", got)
	}
}

func TestKeysThatAreCloseAtOneLevelAreSpreadAtTheNext(t *testing.T) {
	var quarters [4]int
	for key := range overlay.ID(16_000) {
		if point(key, 1) < math.MaxUint64/16 {
			quarters[point(key, 0)>>62]++
		}
	}
	if slices.Min(quarters[:]) < 200 {
		t.Errorf("about 1,000 keys fall into the quarters of the next circle as %v", quarters)
	}
}

func TestByDefaultNoKeyMovesInAQuietHour(t *testing.T) {
	const hosts, keys = 32, 500
	jitter := rand.New(rand.NewPCG(1, 0))
	f := fleet{sim.New(sim.Config{
		Design: Design(saxons.DefaultSettings()), Hosts: hosts, Seed: 1,
		RTT: func(a, b int) float64 { return 4 * math.Abs(float64(a-b)) * (1 + jitter.Float64()/5) },
	}), t}
	for host := range hosts {
		f.Start(host)
	}
	f.Run(2 * time.Minute)
	owners := func() (owners []overlay.Peer) {
		lookups := make([]sim.Lookup, keys)
		for i := range lookups {
			lookups[i] = sim.Lookup{From: i % hosts, Key: overlay.Hash(strconv.Itoa(i))}
		}
		for _, path := range f.LookUp(lookups) {
			owners = append(owners, path.Owner())
		}
		return owners
	}
	first := owners()
	for range 12 {
		if f.Run(5 * time.Minute); !slices.Equal(owners(), first) {
			t.Fatalf("keys have moved by %v", f.Now())
		}
	}
}

func TestALandmarkThatIsFalselyReportedDeadIsSoonBack(t *testing.T) {
	f := grow(t, 32, 1, 1)
	top := f.Node(f.top()).Self()
	accuser := f.dht(f.Host(f.dht(f.top()).Links()[0].Peer))
	if accuser.reportFailure(top.ID); accuser.table.find(top.ID, 0) != nil {
		t.Fatal("the notice leaves the route in place")
	}
	if f.run(failurePeriods / 4); f.flaw() != nil {
		t.Error(f.flaw())
	}
}

func TestLookUpsCanStartAsSoonAsTheTopLandmarkIsReportedDead(t *testing.T) {
	f := grow(t, 32, 1, 1)
	top := f.Node(f.top()).Self()
	witness := f.dht(f.Host(f.dht(f.top()).Links()[0].Peer))
	witness.reportFailure(top.ID)
	if slices.Contains(witness.top, top.ID) || witness.NextHop(&overlay.Query{In: overlay.Root, Key: 1}).IsZero() {
		t.Errorf("there is no next hop from the top circle %v", witness.top)
	}
}
