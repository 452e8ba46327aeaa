// Package fabric is the stage that sees inside buildings, where delay cannot: a
// switch adds microseconds to a packet, and the hosts at the ends add more. It goes
// by structure instead. In a folded Clos, the number of routers between two hosts is
// the level of their lowest common cluster, and hosts that see one address at one
// distance sit under the same layer of switches.
package fabric

import (
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

// Near is the RTT below which two hosts may be in one building. It need not be exact: two
// sites within it are still told apart by their routers (TestTwoSitesWithinAMillisecondStayApart).
const Near evidence.Millis = 1

// WellWithin is the typical RTT below which a building's structure counts in any fleet. The hosts
// behind one of a provider's routers are seldom so near (TestAFewNearHostsOnTheInternetAreNoFabric).
const WellWithin = Near / 2

// A Length is a number of routers on a path, not counting its ends.
type Length = uint8

const (
	// RackLength is the most that lie between two hosts of one rack.
	RackLength Length = 1
	// UnknownLength is longer than any.
	UnknownLength Length = 255
)

// A Building is hosts that are all within about [Near] of each other.
type Building struct {
	// Group has all its hosts.
	*Group
	// RTT is the median between them, or Unknown if none was measured or can be estimated.
	RTT evidence.Millis
	// IsFabric says that its structure tells more than its delays, so that its groups are clusters.
	IsFabric bool
}

// A Group is a rack, a pod or some higher level of a building.
type Group struct {
	Hosts []evidence.HostID // in the sample order
	// Length is the most routers between two of its hosts.
	Length Length
	// Children divide it at the next level, unless it is a rack. There may be only one.
	Children []*Group
	// Sure says that the evidence sets it apart from its siblings.
	Sure bool
	// Parts are the children as the evidence has them. Those that are not sure may
	// belong together, and so are a single child.
	Parts []Part
}

// A Part is hosts that the evidence joins at some level.
type Part struct {
	Hosts []evidence.HostID // in the sample order
	// Whole says that the routers that they have seen show that no other host belongs with them.
	Whole bool
}

// Racks returns the lowest groups.
func (g *Group) Racks() (racks []*Group) {
	g.Walk(func(g *Group) {
		if len(g.Children) == 0 {
			racks = append(racks, g)
		}
	})
	return racks
}

// Walk visits a group and all below it.
func (g *Group) Walk(visit func(*Group)) {
	visit(g)
	for _, child := range g.Children {
		child.Walk(visit)
	}
}

// ownedOneIn is the least share of a fleet that must be in buildings with a structure, for
// those to count that have little evidence of it. On the Internet, some hosts always happen
// to be near each other (TestAFewNearHostsOnTheInternetAreNoFabric).
const ownedOneIn = 3

// Find returns the buildings of two hosts or more.
func Find(f *evidence.Fleet) []Building {
	sets := candidates(f)
	inbound := inboundTraces(f, sets)
	found := make([][]judged, len(sets))
	parallel.For(len(sets), func(i int) { found[i] = newSurvey(f, sets[i], inbound).buildings() })

	all, structured := slices.Concat(found...), 0
	for _, b := range all {
		if b.structured {
			structured += len(b.Hosts)
		}
	}
	buildings := make([]Building, len(all))
	for i, b := range all {
		b.IsFabric = b.structured && (b.evident || ownedOneIn*structured >= len(f.Hosts))
		buildings[i] = b.Building
	}
	return buildings
}

// Fabrics returns those of some buildings that are.
func Fabrics(buildings []Building) []Building {
	return slices.DeleteFunc(slices.Clone(buildings), func(b Building) bool { return !b.IsFabric })
}
