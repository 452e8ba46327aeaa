package graph

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

const (
	noticeSameLabel input.Notice = `several nodes have this label, so each is called "label#id"`
	noticeDistance  input.Notice = "the link has no latency, so it is given that of light in fibre over its length"
	noticeNoPlace   input.Notice = "the node has no coordinates, so it is put amid its neighbours"
	noticeWeight    input.Notice = "the link has no latency or length, so its weight is taken for milliseconds"
)

const (
	earthRadiusKM = 6371
	fibreKMPerMS  = 200
)

// A network is a graph whose nodes and links have attributes, as in GML and GraphML.
type network struct {
	*parse.File
	nodes []*node
	byID  map[string]*node
	links []link
}

// Attributes are those that matter here, by [input.ColumnName].
type attributes map[string]string

var attributeNames = slices.Concat(latencyNames, weightNames,
	strings.Fields("id label name source target latitude lat longitude lon lng long dist distance length"))

// set keeps the first value of an attribute that matters.
func (a attributes) set(name, value string) {
	if name = input.ColumnName(name); a[name] == "" && slices.Contains(attributeNames, name) {
		a[name] = strings.TrimSpace(value)
	}
}

func (a attributes) first(names ...string) string {
	for _, name := range names {
		if a[name] != "" {
			return a[name]
		}
	}
	return ""
}

type node struct {
	line      int
	id, name  string
	place     vector // on the unit sphere, or zero
	estimated bool
}

type link struct {
	line                        int
	a, b                        string // ids
	latency, weight, distanceKM string
}

func newNetwork(f *parse.File) *network { return &network{File: f, byID: make(map[string]*node)} }

func (n *network) addNode(line int, a attributes) {
	if a["id"] == "" || n.byID[a["id"]] != nil {
		n.Reject(line, fmt.Errorf("the id of the node, %.60q, is empty or repeated", a["id"]))
		return
	}
	added := &node{line: line, id: a["id"], name: input.NormalName(strings.Join(strings.Fields(a.first("label", "name", "id")), " "))}
	latitude, hasLatitude := input.ParseDecimal(a.first("latitude", "lat"))
	longitude, hasLongitude := input.ParseDecimal(a.first("longitude", "lon", "lng", "long"))
	if hasLatitude && hasLongitude && math.Abs(latitude) <= 90 && math.Abs(longitude) <= 360 {
		z, radius := math.Sincos(latitude * math.Pi / 180)
		y, x := math.Sincos(longitude * math.Pi / 180)
		added.place = vector{radius * x, radius * y, z}
	}
	n.nodes, n.byID[added.id] = append(n.nodes, added), added
}

func (n *network) addLink(line int, a attributes) {
	n.links = append(n.links, link{
		line: line, a: a["source"], b: a["target"],
		latency: a.first(latencyNames...), weight: cmp.Or(a.first(weightNames...), a["length"]), distanceKM: a.first("dist", "distance"),
	})
}

// finish hands on the whole graph.
func (n *network) finish(line int) {
	if len(n.links) == 0 {
		n.Reject(line, errors.New("the graph has no edges"))
		return
	}
	n.nameNodes()
	if n.Options.Latencies {
		n.estimatePlaces()
	}
	for _, l := range n.links {
		if err := n.finishLink(l); err != nil {
			n.Reject(l.line, err)
		}
	}
	for _, node := range n.nodes {
		if input.CheckUTF8(node.name) == nil && n.Kept() > n.Rejected() {
			n.Options.Graph.AddNode(node.name)
		}
	}
}

// nameNodes keeps nodes with one label apart.
func (n *network) nameNodes() {
	uses := make(map[string]int, len(n.nodes))
	for _, node := range n.nodes {
		uses[node.name]++
	}
	for _, node := range n.nodes {
		if uses[node.name] > 1 {
			node.name += "#" + node.id
			n.Note(node.line, noticeSameLabel)
		}
	}
}

// estimatePlaces works outwards from the nodes that have coordinates. Maps of
// real networks leave them out for junctions and for other people's routers.
func (n *network) estimatePlaces() {
	neighbours := make(map[*node][]*node)
	for _, l := range n.links {
		if a, b := n.byID[l.a], n.byID[l.b]; a != nil && b != nil {
			neighbours[a], neighbours[b] = append(neighbours[a], b), append(neighbours[b], a)
		}
	}
	queue := slices.DeleteFunc(slices.Clone(n.nodes), func(node *node) bool { return node.place == vector{} })
	for ; len(queue) > 0; queue = queue[1:] {
		for _, next := range neighbours[queue[0]] {
			if next.place != (vector{}) || next.estimated {
				continue
			}
			var sum vector
			for _, other := range neighbours[next] {
				sum = vector{sum[0] + other.place[0], sum[1] + other.place[1], sum[2] + other.place[2]}
			}
			if length := sum.distance(vector{}); length > 0 {
				next.place = vector{sum[0] / length, sum[1] / length, sum[2] / length}
			}
			next.estimated, queue = true, append(queue, next)
		}
	}
}

type vector [3]float64

func (v vector) distance(w vector) float64 {
	return math.Hypot(math.Hypot(v[0]-w[0], v[1]-w[1]), v[2]-w[2])
}

func (n *network) finishLink(l link) error {
	a, b := n.byID[l.a], n.byID[l.b]
	if a == nil || b == nil {
		return fmt.Errorf("the edge from %.60q to %.60q names a node that the graph lacks", l.a, l.b)
	}
	if !n.Options.Latencies {
		if l.latency != "" && n.Kept() == 0 {
			n.Note(l.line, noticeLatencyUnused)
		}
		return addLink(n.File, a.name, b.name, 0, 0)
	}
	latency, err := n.latency(l, a, b)
	if err != nil {
		return err
	}
	weight, ok := input.ParseDecimal(l.weight)
	if !ok {
		weight = latency
	}
	return addLink(n.File, a.name, b.name, latency, weight)
}

func (n *network) latency(l link, a, b *node) (ms float64, err error) {
	km, hasLength := input.ParseDecimal(l.distanceKM)
	if !hasLength && a.place != (vector{}) && b.place != (vector{}) {
		km, hasLength = 2*earthRadiusKM*math.Asin(min(a.place.distance(b.place)/2, 1)), true
	}
	switch {
	case l.latency != "":
		if duration, err := time.ParseDuration(strings.ReplaceAll(l.latency, " ", "")); err == nil {
			return duration.Seconds() * 1000, nil
		}
		return new(input.Decimals).Parse(l.latency)
	case hasLength:
		n.Note(l.line, noticeDistance)
		for _, end := range []*node{a, b} {
			if end.estimated && l.distanceKM == "" {
				n.Note(end.line, noticeNoPlace)
				end.estimated = false
			}
		}
		return km / fibreKMPerMS, nil
	case l.weight != "":
		n.Note(l.line, noticeWeight)
		return new(input.Decimals).Parse(l.weight)
	}
	return 0, fmt.Errorf("%w; give it a latency, or its nodes a Latitude and a Longitude", errNoLatency)
}
