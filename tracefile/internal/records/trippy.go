package records

import (
	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

// Trippy is the output of trip --mode json.
var Trippy = parse.JSONFormat{Name: "trippy", Read: readTrippy, Match: func(o input.Object) bool { return o.Has("info") && o.Has("hops") }}

type trippyHost struct {
	IP       parse.Address `json:"ip"`
	Hostname string        `json:"hostname"`
}

type trippyReport struct {
	Info struct {
		Target trippyHost `json:"target"`
		Start  string     `json:"start_timestamp"`
	} `json:"info"`
	Hops []struct {
		TTL        parse.Integer `json:"ttl"`
		Hosts      []trippyHost  `json:"hosts"`
		Best       parse.Number  `json:"best"`
		Extensions []struct {
			MPLS struct {
				Members []mplsEntry `json:"members"`
			} `json:"mpls"`
		} `json:"extensions"`
	} `json:"hops"`
}

type mplsEntry struct {
	Label parse.Integer `json:"label"`
}

func appendLabels(labels []uint32, stack []mplsEntry) []uint32 {
	for _, entry := range stack {
		labels = append(labels, uint32(entry.Label))
	}
	return labels
}

func readTrippy(f *parse.File, line int, record input.Object) error {
	report, err := parse.Decode[trippyReport](record.Text)
	if err != nil {
		return err
	}
	b := f.NewTrace(line)
	b.SetTarget(report.Info.Target.IP.Addr, report.Info.Target.Hostname)
	parse.SetTimeText(&b.Origin, report.Info.Start)
	for _, hop := range report.Hops {
		b.Probed(line, int(hop.TTL))
		// The figures are those of the whole hop. As with mtr, they go to its first router.
		reply := measure.Reply{RTT: hop.Best.RTT()}
		for _, extension := range hop.Extensions {
			reply.MPLS = appendLabels(reply.MPLS, extension.MPLS.Members)
		}
		for _, host := range hop.Hosts {
			reply.Addr = host.IP.Addr
			b.Add(line, int(hop.TTL), reply)
			reply = measure.Reply{}
		}
	}
	b.FinishText("")
	return nil
}
