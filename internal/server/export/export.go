// Package export writes a clustering in the formats that other systems read.
//
// A host id can be any line of text. A format that can hold it quotes it, and
// one that cannot leaves the host out and says so in a note: no id is changed
// to fit. A cluster's name is spelt as nearly as the format allows.
package export

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"net/http"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/topology/treeapi"
)

// A Format is one way to write a [Model].
type Format struct {
	Name, MediaType string
	// About says in a few words what the format holds.
	About string
	// File is a name to save it under.
	File string

	kind  kind
	write func(*Model, context.Context, *output) error
}

// A kind is what a format lists.
type kind int

const (
	// ofHosts configures another system, which would take an empty list at its word.
	ofHosts kind = iota
	ofRouters
	ofPIDs
)

// NeedsRouters reports whether the format calls the model's [Routers].
func (f Format) NeedsRouters() bool { return f.kind == ofRouters }

// NeedsOptions reports whether the format cannot be written with the zero [Options].
func (f Format) NeedsOptions() bool { return f.Name == "envoy" }

// The formats that the ALTO routes serve.
var (
	ALTONetworkMap = Format{"alto-network-map", "application/alto-networkmap+json", "the leaf clusters as PIDs", "alto-network-map.json", ofPIDs, (*Model).networkMap}
	ALTOCostMap    = Format{"alto-cost-map", "application/alto-costmap+json", "the RTTs between PIDs", "alto-cost-map.json", ofPIDs, (*Model).costMap}
	ALTOEndpoints  = Format{"alto-endpoint-property", "application/alto-endpointprop+json", "the PID of each address", "alto-endpoint-property.json", ofPIDs, (*Model).allEndpoints}
)

// Formats lists every format.
func Formats() []Format {
	const plainText = "text/plain; charset=utf-8"
	return []Format{
		{"kubectl", plainText, "a script that labels the nodes that exist", "label-nodes.sh", ofHosts, (*Model).kubectl},
		{"kubernetes", "application/yaml", "the same labels, as Node objects", "kubernetes.yaml", ofHosts, (*Model).kubernetes},
		{"slurm", plainText, "a topology.conf of switches", "topology.conf", ofHosts, (*Model).slurm},
		{"slurm-block", plainText, "a topology.conf of blocks", "topology.conf", ofHosts, (*Model).slurmBlock},
		{"slurm-yaml", "application/yaml", "a topology.yaml with both", "topology.yaml", ofHosts, (*Model).slurmYAML},
		{"ansible", "application/yaml", "an inventory with a group for each cluster", "ansible.yaml", ofHosts, (*Model).ansible},
		{"prometheus", "application/json", "labelled targets, for service discovery", "prometheus.json", ofHosts, (*Model).prometheus},
		{"envoy", "application/json", "endpoints, with priorities as one proxy sees them", "endpoints.json", ofHosts, (*Model).envoy},
		{"graphml", "application/graphml+xml", "the router graph, with betweenness", "routers.graphml", ofRouters, (*Model).graphML},
		{"dot", "text/vnd.graphviz; charset=utf-8", "the same, for Graphviz", "routers.dot", ofRouters, (*Model).dot},
		ALTONetworkMap, ALTOCostMap, ALTOEndpoints,
	}
}

// Lookup returns the format of that name. Its error lists the names.
func Lookup(name string) (Format, error) {
	return byName(Formats(), func(f Format) string { return f.Name }, "export format", name)
}

func byName[T any](all []T, nameOf func(T) string, what, name string) (none T, _ error) {
	var names []string
	for _, each := range all {
		if nameOf(each) == name {
			return each, nil
		}
		names = append(names, nameOf(each))
	}
	return none, fmt.Errorf("there is no %s %.40q; choose one of %s", what, name, strings.Join(names, ", "))
}

// DefaultPort is that of Prometheus's node exporter.
const DefaultPort = 9100

// Options adjust an export.
type Options struct {
	// Port is that of each Envoy endpoint or Prometheus target. For those it is [DefaultPort] at 0.
	Port int
	// Among, unless it is nil, chooses the hosts to list, as in a placement question.
	Among []string
	// From is where Envoy runs, and Service the name of its cluster, or [DefaultService].
	From, Service string
	// Note, if set, is told what the format cannot hold. The output says so too.
	Note func(text string)
}

var errNoClusters = problem.New(http.StatusConflict, "there are no clusters yet, and an empty export would undo an earlier one; tracecluster status says why")

// Write writes the model in a format. It writes nothing if it fails for any
// cause but w or ctx.
func (m *Model) Write(ctx context.Context, w io.Writer, format Format, options Options) error {
	if options.Port < 0 || options.Port > math.MaxUint16 {
		return problem.BadRequest("the port %d is not between 1 and %d", options.Port, math.MaxUint16)
	}
	// Every writer counts on this, and puts cluster ids in unquoted.
	if i := slices.IndexFunc(m.Clusters, func(c *cluster) bool { return !clusterID.MatchString(c.ID) }); i >= 0 {
		return fmt.Errorf("the cluster id %q cannot be a label", m.Clusters[i].ID)
	}
	p := &output{out: bufio.NewWriterSize(w, 1<<16), Options: options}
	if err := m.choose(p, format); err != nil {
		return err
	}
	if err := format.write(m, ctx, p); err != nil {
		return err
	}
	return p.out.Flush()
}

// choose sets the hosts that an export lists, of which there must be some.
func (m *Model) choose(p *output, format Format) error {
	switch {
	case format.kind != ofHosts && p.Among != nil:
		return problem.BadRequest("among: the format %s is always of the whole fleet", format.Name)
	case format.kind == ofHosts && len(m.Leaves) == 0:
		return errNoClusters
	case p.Among == nil:
		return nil
	}
	candidates, err := m.Select(treeapi.Question{Among: p.Among})
	p.chosen = map[*host]bool{}
	for _, l := range candidates {
		if l.Host != nil {
			p.chosen[l.Host] = true
		} else {
			p.note(fmt.Sprintf("among: %+q is no host of the tree", l.Name))
		}
	}
	if err == nil && len(p.chosen) == 0 {
		return problem.New(http.StatusConflict, "among: no host matches, and an empty export would undo an earlier one")
	}
	return err
}

// An output is where one export goes. An error in writing waits for the flush.
type output struct {
	out *bufio.Writer
	Options
	chosen map[*host]bool // nil for all
}

func (p *output) wants(h *host) bool { return p.chosen == nil || p.chosen[h] }

func (p *output) printf(format string, args ...any) { fmt.Fprintf(p.out, format, args...) }

func (p *output) note(texts ...string) {
	for _, text := range texts {
		if p.Note != nil {
			p.Note(text)
		}
	}
}

// comment writes a note as a comment that begins with mark. It must be one line.
func (p *output) comment(mark, text string) {
	p.note(text)
	p.printf("%s %s\n", mark, text)
}

// admit returns a test for the chosen hosts that a format can name, and writes a
// comment on each of the others.
func (p *output) admit(hosts []*host, fits func(id string) bool, rule string) func(*host) bool {
	refused := map[*host]bool{}
	for _, h := range hosts {
		if p.wants(h) && !fits(h.ID) {
			refused[h] = true
			p.comment("#", leftOut(h, rule))
		}
	}
	return func(h *host) bool { return p.wants(h) && !refused[h] }
}

func idsOf(hosts []*host, admitted func(*host) bool) (ids []string) {
	for _, h := range hosts {
		if admitted(h) {
			ids = append(ids, h.ID)
		}
	}
	return ids
}

// leftOut is in ASCII, since parsers differ on which other characters end a line.
func leftOut(h *host, reason string) string {
	return fmt.Sprintf("the host %+q is left out: %s", h.ID, reason)
}

func writeJSON[V any](w io.Writer, value V) error { return json.NewEncoder(w).Encode(value) }
