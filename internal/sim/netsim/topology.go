package netsim

import (
	"fmt"
	"math/rand/v2"
	"strconv"
)

// A Topology is a graph of routers.
type Topology struct {
	names  []string
	byName map[string]int32
	ports  [][]port // by router
	linked map[[2]int32]bool
	// ends has the router at each end of each link: link i ends in 2i and 2i+1.
	ends        []int32
	latenciesMS []float64 // by link
	// edge lists the routers that hosts attach to. If it is empty, they attach
	// anywhere in the largest connected part.
	edge []int32
}

// A port is a router's way out over one link.
type port struct {
	end    int32 // the link's far end
	weight float64
}

// A Placement attaches a host to a router by a link of some one-way latency.
type Placement struct {
	Host     string
	Router   string
	AccessMS float64
}

// NewTopology returns a topology with no routers.
func NewTopology() *Topology {
	return &Topology{byName: map[string]int32{}, linked: map[[2]int32]bool{}}
}

// Link joins two routers, in both directions, unless they are joined already.
// Packets follow the path of least total weight.
func (t *Topology) Link(a, b string, latencyMS, weight float64) {
	x, y := t.router(a), t.router(b)
	pair := [2]int32{min(x, y), max(x, y)}
	if x == y || t.linked[pair] {
		return
	}
	t.linked[pair] = true
	end := int32(len(t.ends))
	t.ends = append(t.ends, x, y)
	t.latenciesMS = append(t.latenciesMS, latencyMS)
	t.ports[x] = append(t.ports[x], port{end: end + 1, weight: weight})
	t.ports[y] = append(t.ports[y], port{end: end, weight: weight})
}

func (t *Topology) router(name string) int32 {
	id, ok := t.byName[name]
	if !ok {
		id = int32(len(t.names))
		t.byName[name] = id
		t.names = append(t.names, name)
		t.ports = append(t.ports, nil)
	}
	return id
}

// Place attaches hosts to random routers, by links of 0.1 to 1 ms. If sites is
// positive, it uses no more than that many routers. A host's name says nothing
// of where it is.
func (t *Topology) Place(hosts, sites int, seed uint64) []Placement {
	random := rand.New(rand.NewPCG(seed, streamPlacement))
	routers := append([]int32(nil), t.edge...)
	if len(routers) == 0 {
		routers = t.largestPart()
	}
	if sites > 0 && sites < len(routers) {
		random.Shuffle(len(routers), func(i, j int) { routers[i], routers[j] = routers[j], routers[i] })
		routers = routers[:sites]
	}
	digits := len(strconv.Itoa(hosts))
	placements := make([]Placement, hosts)
	for i := range placements {
		placements[i] = Placement{
			Host:     fmt.Sprintf("h%0*d", digits, i+1),
			Router:   t.names[routers[random.IntN(len(routers))]],
			AccessMS: between(random, 0.1, 1),
		}
	}
	return placements
}

func (t *Topology) largestPart() []int32 {
	var largest []int32
	seen := make([]bool, len(t.names))
	for start := range seen {
		if seen[start] {
			continue
		}
		seen[start] = true
		part := []int32{int32(start)}
		for i := 0; i < len(part); i++ {
			for _, p := range t.ports[part[i]] {
				if next := t.ends[p.end]; !seen[next] {
					seen[next] = true
					part = append(part, next)
				}
			}
		}
		if len(part) > len(largest) {
			largest = part
		}
	}
	return largest
}
