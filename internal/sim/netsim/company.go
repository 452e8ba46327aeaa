package netsim

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
)

// A Company describes data centres in several regions. Each site is a folded Clos:
// a switch for each rack, aggregation switches for each pod, spines, and two border
// routers that lead to the region's two core routers. Every layer balances its load.
type Company struct {
	// Regions counts all regions. Each of the others counts what one of the level above holds.
	Regions, Sites, Pods, Racks, Hosts int
	// Total, if it is not 0, is the number of hosts in all. They are shared among the racks.
	Total int
	// Uneven draws each count below the regions' from half to one and a half times its value.
	Uneven bool
	// Aggregation and Spines count the equal switches of a pod and of a site. 0 means 4.
	Aggregation, Spines int
	// TwinSwitches gives each rack two switches.
	TwinSwitches bool
	// RoutedHosts gives each host a link and a gateway address of its own, not its rack's subnet.
	RoutedHosts bool

	// Unnumbered is the share of sites whose switches have one address, not one for each link.
	Unnumbered float64
	// Detours is the share of pairs of racks whose packets pass one more switch in one direction.
	Detours float64
	// SilentSites counts the sites whose switches do not answer, and TunnelledSites
	// those whose switches do not even count as hops. They are the last sites.
	SilentSites, TunnelledSites int
	// ScatteredAddresses takes away the order that hosts' addresses usually have.
	ScatteredAddresses bool
}

// CompanyOf returns an uneven company of so many hosts, with both kinds of link.
func CompanyOf(hosts int) Company {
	c := Company{Regions: 2, Sites: 2, Pods: 2, Racks: 2, Hosts: 8, Total: hosts, Uneven: true, Unnumbered: 0.5}
	growth := math.Pow(max(1, float64(hosts)/64), 0.25)
	c.Sites, c.Pods, c.Racks = int(2*math.Sqrt(growth)), int(2*growth), int(2*growth+0.5)
	return c
}

// A Location names a host's region, site, pod and rack. No two places have the same name.
type Location [4]string

// LocationLevels names the parts of a [Location].
var LocationLevels = Location{"region", "site", "pod", "rack"}

// A layer is a set of equal switches, which serve all the hosts below them.
type layer struct {
	up       *layer
	switches []int32
	// uplinkMS is the RTT of the links to the layer above.
	uplinkMS float64
	// x and y place a region's core on a map, in ms of RTT.
	x, y float64
	siteQuirks
}

type siteQuirks struct{ unnumbered, silent, tunnelled bool }

// Generate returns a random network of that shape, with private addresses. Of the
// noise, it has the jitter and the loss; switches are always slow to answer.
func (c Company) Generate(config Config) (*Network, error) {
	if min(c.Regions, c.Sites, c.Pods, c.Racks, c.Hosts) < 1 {
		return nil, fmt.Errorf("a company needs at least one region, site, pod, rack and host, not %+v", c)
	}
	config.Private = true
	b := &companyBuilder{Company: c, random: rand.New(rand.NewPCG(config.Seed, streamTopology))}
	b.clos = &clos{config: config, routedHosts: c.RoutedHosts, detours: c.Detours, ports: map[[2]int32]int32{}}
	for r := range c.Regions {
		b.addRegion(r)
	}
	if len(b.clos.hosts)+c.Total+len(b.clos.portOwners) > MaxHosts {
		return nil, fmt.Errorf("a simulated company holds at most %d hosts and links", MaxHosts)
	}
	b.rescale()
	for i, site := range slices.Backward(b.sites) {
		fromLast := len(b.sites) - 1 - i
		for _, l := range site {
			l.silent, l.tunnelled = fromLast < c.SilentSites, fromLast >= c.SilentSites && fromLast < c.SilentSites+c.TunnelledSites
		}
	}
	return b.network(), nil
}

type companyBuilder struct {
	Company
	clos   *clos
	random *rand.Rand
	cores  []*layer
	sites  [][]*layer // the layers of each
}

func (b *companyBuilder) count(n int) int {
	if !b.Uneven || n == 1 {
		return n
	}
	return (n+1)/2 + b.random.IntN(n/2*2+1)
}

func (b *companyBuilder) addRegion(r int) {
	core := b.addLayer(nil, 2, 0, siteQuirks{})
	// The regions lie around a circle, some 30 ms from the next.
	angle := 2 * math.Pi * (float64(r) + between(b.random, -0.15, 0.15)) / float64(b.Regions)
	radius := between(b.random, 6, 9) * float64(b.Regions+1)
	core.x, core.y = radius*math.Cos(angle), radius*math.Sin(angle)
	for _, other := range b.cores {
		b.clos.link(core, other)
	}
	b.cores = append(b.cores, core)
	for s := range b.count(b.Sites) {
		b.addSite(core, Location{fmt.Sprint("region-", r), fmt.Sprintf("site-%d-%d", r, s)})
	}
}

func (b *companyBuilder) addSite(core *layer, at Location) {
	const cableMS = 0.004 // a switch and its cable, there and back
	quirks := siteQuirks{unnumbered: b.random.Float64() < b.Unnumbered}
	border := b.addLayer(core, 2, between(b.random, 0.6, 1.4), quirks)
	spines := b.addLayer(border, cmp.Or(b.Spines, 4), cableMS, quirks)
	site := []*layer{border, spines}
	for p := range b.count(b.Pods) {
		pod := b.addLayer(spines, cmp.Or(b.Aggregation, 4), cableMS, quirks)
		site, at[2] = append(site, pod), fmt.Sprint("pod", at[1][len("site"):], "-", p)
		for r := range b.count(b.Racks) {
			switches := 1
			if b.TwinSwitches {
				switches = 2
			}
			rack := b.addLayer(pod, switches, cableMS, quirks)
			site, at[3] = append(site, rack), fmt.Sprint("rack", at[2][len("pod"):], "-", r)
			for range b.count(b.Hosts) {
				b.clos.hosts = append(b.clos.hosts, server{rack: rack, at: at, stackMS: b.stackMS()})
			}
		}
	}
	b.sites = append(b.sites, site)
}

func (b *companyBuilder) addLayer(up *layer, switches int, uplinkMS float64, quirks siteQuirks) *layer {
	l := &layer{up: up, uplinkMS: uplinkMS, siteQuirks: quirks}
	for range switches {
		l.switches = append(l.switches, int32(len(b.clos.switches)))
		b.clos.switches = append(b.clos.switches, closSwitch{layer: l, answerMS: between(b.random, 0.1, 0.8)})
	}
	if up != nil {
		b.clos.link(l, up)
	}
	return l
}

// rescale takes hosts out of the racks or adds some, evenly, until there are as many as wanted.
func (b *companyBuilder) rescale() {
	if b.Total == 0 {
		return
	}
	hosts := make([]server, b.Total)
	for i := range hosts {
		hosts[i] = b.clos.hosts[i*len(b.clos.hosts)/b.Total]
		hosts[i].stackMS = b.stackMS()
	}
	b.clos.hosts = hosts
}

func (b *companyBuilder) stackMS() float64 { return between(b.random, 0.015, 0.05) }

// network lists the hosts in a random order and under ids that say nothing of their places.
func (b *companyBuilder) network() *Network {
	c := b.clos
	c.serverOf, c.serverAt = b.random.Perm(len(c.hosts)), make([]int, len(c.hosts))
	ids := make([]string, len(c.hosts))
	for i := range ids {
		ids[i] = fmt.Sprintf("host-%0*d", len(fmt.Sprint(len(ids))), i+1)
	}
	n := newNetwork(ids, c.config)
	n.fabric = c
	for i, s := range c.serverOf {
		number := s
		if b.ScatteredAddresses {
			number = i
		}
		n.hosts[i].Addr, c.serverAt[number] = c.config.addr(blockHosts, number), s
		n.locations = append(n.locations, c.hosts[s].at)
	}
	return n
}
