package tracefile

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/tracefile/internal/graph"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
	"github.com/tracecluster/tracecluster/tracefile/internal/records"
	"github.com/tracecluster/tracecluster/tracefile/internal/scamper"
	"github.com/tracecluster/tracecluster/tracefile/internal/table"
	"github.com/tracecluster/tracecluster/tracefile/internal/text"
)

// formats has every format that is read.
var formats = parse.Formats{
	Binary: []parse.BinaryFormat{scamper.Warts},
	Text: []parse.TextFormat{
		text.Traceroute, text.Tracepath, text.Tracert, text.Pathping, text.TestNetConnection,
		text.MTR, text.MTRRaw, text.WinMTR, text.MikroTik, text.Nmap, text.NextTrace,
		text.Ping, text.Fping, text.Globalping,
		table.MTRCSV, table.Hops, table.Pairs, table.Matrix,
		graph.GML, graph.EdgeList,
	},
	JSON: []parse.JSONFormat{
		records.Atlas, records.MTRJSON, scamper.JSON, scamper.MLab, records.Globalping, records.Own,
		records.Trippy, records.NextTrace, records.PScheduler, records.Dublin,
	},
	XML: []parse.XMLFormat{records.MTRXML, records.Nmap, records.Junos, graph.GraphML},
}

// formatsFor returns the formats that options leave to choose from.
func formatsFor(o Options) (parse.Formats, error) {
	switch {
	case o.Format == "":
		// Where links are wanted, a table of pairs is an edge list.
		return formats.Filter(func(name string) bool { return o.Graph == nil || name != table.Pairs.Name }), nil
	case !slices.Contains(formats.Names(), o.Format):
		return formats, fmt.Errorf("--input-format is not %.40q, but one of %s", o.Format, strings.Join(formats.Names(), ", "))
	}
	return formats.Filter(func(name string) bool { return name == o.Format }), nil
}

// parseColumns reads Options.Columns.
func parseColumns(list string) (map[string]string, error) {
	if list == "" {
		return nil, nil
	}
	headings := make(map[string]string)
	for choice := range strings.SplitSeq(list, ",") {
		role, heading, _ := strings.Cut(strings.TrimSpace(choice), "=")
		if heading == "" || !slices.Contains([]string{"source", "target", "rtt", "hop", "address"}, role) {
			return nil, fmt.Errorf("--columns takes ROLE=HEADING, where the role is source, target, rtt, hop or address, not %.40q", choice)
		}
		headings[role] = heading
	}
	return headings, nil
}
