package cyclone_test

import (
	"cmp"
	"fmt"
	"math/bits"
	"slices"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/sim"
	"github.com/tracecluster/tracecluster/overlay/kademlia"
	"github.com/tracecluster/tracecluster/overlay/pastry"
	"github.com/tracecluster/tracecluster/overlay/pgrid"
	"github.com/tracecluster/tracecluster/overlay/rchord"
	"github.com/tracecluster/tracecluster/overlay/symphony"
	"github.com/tracecluster/tracecluster/overlay/tapestry"
)

// A definition is a DHT as its paper states it, with a view of all nodes.
type definition struct {
	flat, clustered overlay.Design
	owner           func(key overlay.ID, ids []overlay.ID) overlay.ID
	// advances reports whether a hop is one that the DHT may make.
	advances func(from, to, key, owner overlay.ID) bool
	links    func(*testing.T, fleet)
}

func TestEachDHTFollowsItsDefinition(t *testing.T) {
	for _, d := range []definition{
		{rchord.Design(), rchord.Cyclone(), successor, clockwise, oneRandomFingerToAnOctave},
		{symphony.Design(), symphony.Cyclone(), successor, clockwise, harmonicLinks},
		{kademlia.Design(), kademlia.Cyclone(), nearestByXOR, matchesMore(1), prefixTable{digitBits: 1, perCell: 3}.check},
		{pgrid.Design(), pgrid.Cyclone(), digitByDigit(1), matchesMore(1), prefixTable{digitBits: 1, perCell: 1}.check},
		{pastry.Design(), pastry.Cyclone(), numericallyClosest, byPastrysRules, prefixTable{4, 1, 4, true}.check},
		{tapestry.Design(), tapestry.Cyclone(), digitByDigit(4), matchesMore(4), prefixTable{4, 1, 0, true}.check},
	} {
		for _, design := range []overlay.Design{d.flat, d.clustered} {
			t.Run(design.Name, func(t *testing.T) {
				f := grow(t, design)
				t.Run("Links", func(t *testing.T) { d.links(t, f) })
				t.Run("OwnersAndHops", func(t *testing.T) { d.checkLookups(t, f) })
				if design.Shape == overlay.Tiered {
					t.Run("ALookupAtTheRootStaysInTheClusterThatItsEndsShare", f.checkLocality)
				}
				t.Run("NoKeyHasTwoOwnersWhileALeafClusterFails", func(t *testing.T) {
					f.failLeaf(t)
					d.checkLookups(t, f)
				})
			})
		}
	}
}

func least(ids []overlay.ID, distance func(overlay.ID) overlay.ID) overlay.ID {
	return slices.MinFunc(ids, func(a, b overlay.ID) int { return cmp.Compare(distance(a), distance(b)) })
}

func successor(key overlay.ID, ids []overlay.ID) overlay.ID {
	return least(ids, func(id overlay.ID) overlay.ID { return id - key })
}

func nearestByXOR(key overlay.ID, ids []overlay.ID) overlay.ID {
	return least(ids, func(id overlay.ID) overlay.ID { return id ^ key })
}

func numericallyClosest(key overlay.ID, ids []overlay.ID) overlay.ID {
	return least(ids, func(id overlay.ID) overlay.ID { return min(id-key, key-id) })
}

// digitByDigit goes down a trie, by the key's digit or the next that some node has.
func digitByDigit(width int) func(overlay.ID, []overlay.ID) overlay.ID {
	return func(key overlay.ID, ids []overlay.ID) overlay.ID {
		for shift := 64 - width; len(ids) > 1; shift -= width {
			var branch []overlay.ID
			for digit := key >> shift; len(branch) == 0; digit++ {
				branch = slices.DeleteFunc(slices.Clone(ids), func(id overlay.ID) bool { return (id>>shift^digit)%(1<<width) != 0 })
			}
			ids = branch
		}
		return ids[0]
	}
}

func shared(a, b overlay.ID, width int) int { return bits.LeadingZeros64(uint64(a^b)) / width }

func clockwise(from, to, key, owner overlay.ID) bool { return to == owner || key-to < key-from }

func matchesMore(width int) func(from, to, key, owner overlay.ID) bool {
	return func(from, to, _, owner overlay.ID) bool { return shared(to, owner, width) > shared(from, owner, width) }
}

func byPastrysRules(from, to, key, owner overlay.ID) bool {
	gain := shared(to, key, 4) - shared(from, key, 4)
	return to == owner || gain > 0 || gain == 0 && numericallyClosest(key, []overlay.ID{from, to}) == to
}

func key(i int) overlay.ID { return overlay.Hash(fmt.Sprint(i)) }

func (d definition) checkLookups(t *testing.T, f fleet) {
	t.Helper()
	var lookups []sim.Lookup
	for _, host := range f.Live() {
		for _, cluster := range f.clusters(host) {
			for range 4 {
				lookups = append(lookups, sim.Lookup{From: host, In: cluster, Key: key(len(lookups))})
			}
		}
	}
	for i, path := range f.LookUp(lookups) {
		l := lookups[i]
		owner := d.owner(l.Key, f.members(l.In))
		if path == nil || path.Owner().ID != owner {
			t.Fatalf("%+v took the path %v, but the owner is %v", l, path, owner)
		}
		for hop := range path.Hops() {
			if !f.calm() || d.advances(path[hop].ID, path[hop+1].ID, l.Key, owner) {
				continue
			}
			t.Fatalf("%+v strays at hop %d of %v", l, hop+1, path)
		}
	}
}

const hosts = 64

// A fleet is two clusters, each of two leaves of unequal size.
type fleet struct{ *sim.Sim }

func grow(t *testing.T, design overlay.Design) fleet {
	t.Helper()
	tiers := make([][]overlay.Tier, hosts)
	for host := range tiers {
		half, leaf := host%2, min(1, host/2%4)
		tiers[host] = []overlay.Tier{{}, {Cluster: overlay.Cluster(1 + half), Index: half}, {Cluster: overlay.Cluster(10 + 2*half + leaf), Index: leaf}}
	}
	s := sim.New(sim.Config{Design: design, Hosts: hosts, Tiers: tiers, RTT: rtt})
	if err := s.Grow(t.Context()); err != nil {
		t.Fatal(err)
	}
	s.Run(15 * time.Second)
	return fleet{s}
}

func rtt(a, b int) float64 { return float64(1 + max(a-b, b-a)) }

// calm is false once nodes have failed, and look-ups may have to go round them.
func (f fleet) calm() bool { return len(f.Live()) == hosts }

func (f fleet) id(host int) overlay.ID { return f.Node(host).Self().ID }

// clusters returns those that a host's overlay knows, the root first.
func (f fleet) clusters(host int) (clusters []overlay.Cluster) {
	for _, tier := range f.Node(host).Tiers() {
		if f.Node(host).In(tier.Cluster) {
			clusters = append(clusters, tier.Cluster)
		}
	}
	return clusters
}

// members returns the IDs in a cluster, in order.
func (f fleet) members(cluster overlay.Cluster) (ids []overlay.ID) {
	for _, host := range f.Live() {
		if f.Node(host).In(cluster) {
			ids = append(ids, f.id(host))
		}
	}
	slices.Sort(ids)
	return ids
}

func (f fleet) checkLocality(t *testing.T) {
	var lookups []sim.Lookup
	for from := range hosts {
		for to := from % 2; to < hosts; to += 2 {
			lookups = append(lookups, sim.Lookup{From: from, Key: f.id(to)})
		}
	}
	for _, path := range f.LookUp(lookups) {
		if path == nil {
			t.Fatal("a look-up failed")
		}
		for _, cluster := range f.clusters(f.Host(path[0])) {
			outside := func(p overlay.Peer) bool { return !f.Node(f.Host(p)).In(cluster) }
			if !outside(path.Owner()) && slices.ContainsFunc(path, outside) {
				t.Fatalf("the path %v leaves cluster %d", path, cluster)
			}
		}
	}
}

// failLeaf kills the eight hosts of a leaf, one a second. Look-ups run into the
// dead links meanwhile, and a node that took a lost link for an empty cell would
// claim keys that are not its own.
func (f fleet) failLeaf(t *testing.T) {
	t.Helper()
	for second := range 16 {
		if host := 8 * second; host < hosts {
			f.Kill(host)
		}
		for _, host := range f.Live() {
			f.Node(host).Lookup(overlay.Root, key((host+second)%keys), func(overlay.Path, error) {})
		}
		f.watchOwners(t, time.Second)
	}
}

const keys = 16

// watchOwners lets time pass, in which no key may have two owners.
func (f fleet) watchOwners(t *testing.T, d time.Duration) {
	t.Helper()
	for end := f.Now() + d; f.Now() < end; {
		f.Run(time.Second / 4)
		for i := range keys {
			owners := slices.DeleteFunc(f.Live(), func(host int) bool { return !f.Node(host).Owns(overlay.Root, key(i)) })
			if len(owners) > 1 {
				t.Fatalf("at %v, the hosts %v all claim %v", f.Now(), owners, key(i))
			}
		}
	}
}

// The first node of a second cluster takes half the keys of every other node.
// Over slow links, the news takes seconds to reach them all.
func TestANewClusterOwnsNoKeyUntilTheOldOwnersKnow(t *testing.T) {
	const newcomer = 32
	tiers := slices.Repeat([][]overlay.Tier{{{}, {Cluster: 1}}}, newcomer)
	tiers = append(tiers, []overlay.Tier{{}, {Cluster: 2, Index: 1}})
	f := fleet{sim.New(sim.Config{Design: kademlia.Cyclone(), Hosts: len(tiers), Tiers: tiers, RTT: func(int, int) float64 { return 300 }})}
	for host := range newcomer {
		f.Start(host)
	}
	if !f.RunUntil(time.Minute, f.Ready) {
		t.Fatal("the first cluster did not form")
	}
	f.Run(10 * time.Second)
	f.Start(newcomer)
	f.watchOwners(t, 10*time.Second)
	if !f.Ready() || !f.Node(newcomer).Owns(overlay.Root, 1<<63) {
		t.Error("the newcomer does not own its half")
	}
}
