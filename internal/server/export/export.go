// Package export writes a clustering in the formats that other systems read.
//
// A host id can be any line of text. A format that can hold it quotes it, and
// one that cannot leaves the host out and says so in a note: no name is changed
// to fit.
package export

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
)

// A Format is one way to write a [Model].
type Format struct {
	Name, MediaType string
	// About says in a few words what the format holds.
	About string
	// NeedsRouters says that it calls [Source.Routers].
	NeedsRouters bool

	write func(*Model, context.Context, *output) error
}

// The formats that the ALTO routes serve.
var (
	ALTONetworkMap = Format{"alto-network-map", "application/alto-networkmap+json", "the leaf clusters as PIDs", false, (*Model).networkMap}
	ALTOCostMap    = Format{"alto-cost-map", "application/alto-costmap+json", "the RTTs between PIDs", false, (*Model).costMap}
	ALTOEndpoints  = Format{"alto-endpoint-property", "application/alto-endpointprop+json", "the PID of each address", false, (*Model).allEndpoints}
)

// Formats lists every format.
func Formats() []Format {
	return []Format{
		{"kubernetes", "application/yaml", "node labels for each tier", false, (*Model).kubernetes},
		{"slurm", "text/plain; charset=utf-8", "a topology.conf", false, (*Model).slurm},
		{"ansible", "application/yaml", "an inventory with a group for each cluster", false, (*Model).ansible},
		{"prometheus", "application/json", "labelled targets, for service discovery", false, (*Model).prometheus},
		{"graphml", "application/graphml+xml", "the router graph, with betweenness", true, (*Model).graphML},
		{"dot", "text/vnd.graphviz; charset=utf-8", "the same, for Graphviz", true, (*Model).dot},
		ALTONetworkMap, ALTOCostMap, ALTOEndpoints,
	}
}

// Lookup returns the format of that name. Its error lists the names.
func Lookup(name string) (Format, error) {
	var names []string
	for _, f := range Formats() {
		if f.Name == name {
			return f, nil
		}
		names = append(names, f.Name)
	}
	return Format{}, fmt.Errorf("there is no export format %.40q; choose one of %s", name, strings.Join(names, ", "))
}

// DefaultPort is that of Prometheus's node exporter.
const DefaultPort = 9100

// Options adjust an export.
type Options struct {
	// Port is that of each Prometheus target. At 0 it is [DefaultPort].
	Port int
	// Note, if set, is told what the format cannot hold. The output says so too.
	Note func(text string)
}

// Write writes the model in a format. It writes nothing if it fails for any
// cause but w or ctx.
func (m *Model) Write(ctx context.Context, w io.Writer, format Format, options Options) error {
	if options.Port < 0 || options.Port > math.MaxUint16 {
		return fmt.Errorf("the port %d is not between 1 and %d", options.Port, math.MaxUint16)
	}
	// Every writer counts on this, and puts cluster ids in unquoted.
	if i := slices.IndexFunc(m.clusters, func(c *cluster) bool { return !clusterID.MatchString(c.ID) }); i >= 0 {
		return fmt.Errorf("the cluster id %q cannot be a label", m.clusters[i].ID)
	}
	p := &output{out: bufio.NewWriterSize(w, 1<<16), Options: options}
	if err := format.write(m, ctx, p); err != nil {
		return err
	}
	return p.out.Flush()
}

// An output is where one export goes. An error in writing waits for the flush.
type output struct {
	out *bufio.Writer
	Options
}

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

// admit returns a test for the hosts that a format can name, and writes a
// comment on each of the others.
func (p *output) admit(hosts []*host, fits func(id string) bool, rule string) func(*host) bool {
	refused := map[*host]bool{}
	for _, h := range hosts {
		if !fits(h.ID) {
			refused[h] = true
			p.comment("#", leftOut(h, rule))
		}
	}
	return func(h *host) bool { return !refused[h] }
}

// leftOut is in ASCII, since parsers differ on which other characters end a line.
func leftOut(h *host, reason string) string {
	return fmt.Sprintf("the host %+q is left out: %s", h.ID, reason)
}

func writeJSON[V any](w io.Writer, value V) error { return json.NewEncoder(w).Encode(value) }
