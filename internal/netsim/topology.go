package netsim

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"strconv"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/tracecluster/tracecluster/measure"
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

// ReadTopology reads lines of "router router latency_ms [routing_weight]".
// Latency is one way, and is the weight too where none is given.
func ReadTopology(r io.Reader) (*Topology, error) {
	t := NewTopology()
	err := eachLine(r, func(fields []string) error {
		if len(fields) != 3 && len(fields) != 4 {
			return fmt.Errorf(`%d fields, where "router router latency_ms [routing_weight]" has 3 or 4`, len(fields))
		}
		latency, err := parseNumber("latency", fields[2], maxLatencyMS)
		if err != nil {
			return err
		}
		weight, err := parseNumber("weight", fields[len(fields)-1], maxWeight)
		if err != nil {
			return err
		}
		t.Link(fields[0], fields[1], latency, weight)
		return nil
	})
	return t, err
}

// ReadPlacements reads lines of "host router access_ms".
func ReadPlacements(r io.Reader, t *Topology) ([]Placement, error) {
	var placements []Placement
	seen := map[string]bool{}
	err := eachLine(r, func(fields []string) error {
		if len(fields) != 3 {
			return fmt.Errorf(`%d fields, where "host router access_ms" has 3`, len(fields))
		}
		host, router := fields[0], fields[1]
		if err := measure.ValidateHostID(host); err != nil {
			return err
		}
		if seen[host] {
			return fmt.Errorf("the host %q is listed twice", host)
		}
		seen[host] = true
		if _, ok := t.byName[router]; !ok {
			return fmt.Errorf("the router %q is not in the topology", router)
		}
		access, err := parseNumber("access latency", fields[2], maxLatencyMS)
		placements = append(placements, Placement{Host: host, Router: router, AccessMS: access})
		return err
	})
	return placements, err
}

const (
	maxLatencyMS = 5000
	maxWeight    = 1e12
)

func parseNumber(what, text string, limit float64) (float64, error) {
	value, err := strconv.ParseFloat(text, 64)
	if err == nil && value >= 0 && value <= limit {
		return value, nil
	}
	return 0, fmt.Errorf("the %s %.40q is not a number from 0 to %g, with a point for decimals", what, text, limit)
}

// eachLine passes visit the fields of each line that is not blank or a comment.
func eachLine(r io.Reader, visit func(fields []string) error) error {
	lines := bufio.NewScanner(transform.NewReader(r, unicode.BOMOverride(transform.Nop)))
	number, used := 1, 0
	for ; lines.Scan(); number++ {
		fields := strings.Fields(lines.Text())
		if len(fields) == 0 || strings.HasPrefix(fields[0], "#") {
			continue
		}
		used++
		if err := visit(fields); err != nil {
			return fmt.Errorf("line %d: %w", number, err)
		}
	}
	if err := lines.Err(); err != nil {
		return fmt.Errorf("line %d: %w", number, err)
	}
	if used == 0 {
		return errors.New("it is empty")
	}
	return nil
}
