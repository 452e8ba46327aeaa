package records

import (
	"encoding/json"
	"maps"
	"slices"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

// Dublin is the trace.json of Dublin Traceroute. Each flow is a trace.
var Dublin = parse.JSONFormat{Name: "dublin", Read: readDublin, Match: func(o input.Object) bool { return o.Has("flows") }}

type dublinPacket struct {
	IP struct {
		Src parse.Address `json:"src"`
		Dst parse.Address `json:"dst"`
		TTL parse.Integer `json:"ttl"`
	} `json:"ip"`
	ICMP struct {
		Type   parse.Integer `json:"type"`
		Labels []mplsEntry   `json:"mpls_labels"`
	} `json:"icmp"`
	Timestamp json.Number `json:"timestamp"`
}

type dublinProbe struct {
	Sent     dublinPacket  `json:"sent"`
	Received *dublinPacket `json:"received"`
	RTT      parse.Number  `json:"rtt_usec"`
}

func readDublin(f *parse.File, line int, record input.Object) error {
	result, err := parse.Decode[struct {
		Flows map[int][]dublinProbe `json:"flows"` // by port
	}](record.Text)
	if err != nil {
		return err
	}
	for _, port := range slices.Sorted(maps.Keys(result.Flows)) {
		b := f.NewTrace(line)
		for i, probe := range result.Flows[port] {
			if i == 0 {
				b.Target = probe.Sent.IP.Dst.Addr
				parse.SetTimeText(&b.Origin, probe.Sent.Timestamp.String())
				if source := probe.Sent.IP.Src; !source.IsUnspecified() {
					b.SourceAddr = source.Addr
				}
			}
			if probe.addTo(b) {
				break // all probes are sent at once, so the target answers the later ones too
			}
		}
		b.FinishText("")
	}
	return nil
}

// addTo reports whether the target answered.
func (p dublinProbe) addTo(b *parse.TraceBuilder) bool {
	ttl := int(p.Sent.IP.TTL)
	if b.Probed(b.Line, ttl); p.Received == nil {
		return false
	}
	from, unreachable := p.Received.IP.Src.Addr, parse.Integer(3)
	if from.Is6() {
		unreachable = 1
	}
	p.RTT.Value /= 1000
	b.Add(b.Line, ttl, measure.Reply{
		Addr: from, RTT: p.RTT.RTT(), MPLS: appendLabels(nil, p.Received.ICMP.Labels),
		Unreachable: p.Received.ICMP.Type == unreachable && from != b.Target,
	})
	return from == b.Target
}
