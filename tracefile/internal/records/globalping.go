package records

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

// Globalping is a ping, traceroute or mtr measurement from Globalping's API.
var Globalping = parse.JSONFormat{
	Name: "globalping", Read: readGlobalping,
	Match: func(o input.Object) bool { return o.Has("results") && (o.Has("probesCount") || o.Has("createdAt")) },
}

// A globalpingHop is a hop, or the target of a whole result.
type globalpingHop struct {
	Address parse.Address `json:"resolvedAddress"`
	Timings []struct {
		RTT parse.Number `json:"rtt"`
	} `json:"timings"`
}

type globalpingResult struct {
	globalpingHop
	Status string `json:"status"`
	Stats  struct {
		Min      parse.Number  `json:"min"`
		Total    parse.Integer `json:"total"`
		Received parse.Integer `json:"rcv"`
	} `json:"stats"`
	Hops []globalpingHop `json:"hops"`
}

type globalpingMeasurement struct {
	Type      string `json:"type"`
	Target    string `json:"target"`
	CreatedAt string `json:"createdAt"`
	Results   []struct {
		Probe struct {
			City    string        `json:"city"`
			Country string        `json:"country"`
			ASN     parse.Integer `json:"asn"`
		} `json:"probe"`
		Result *globalpingResult `json:"result"`
	} `json:"results"`
}

func readGlobalping(f *parse.File, line int, record input.Object) error {
	m, err := parse.Decode[globalpingMeasurement](record.Text)
	if m.Type = strings.ToLower(m.Type); m.Type == "dns" || m.Type == "http" { // whose members mean other things, so err is moot
		f.Note(line, parse.NoticeOtherType)
		return nil
	}
	if err != nil {
		return err
	}
	probes := make(map[string]int)
	for _, r := range m.Results {
		name := parse.ProbeName(r.Probe.City, r.Probe.Country, int(r.Probe.ASN))
		if probes[name]++; probes[name] > 1 {
			name += "-" + strconv.Itoa(probes[name])
		}
		origin := f.Origin(name)
		parse.SetTimeText(&origin, m.CreatedAt)
		switch {
		case r.Result == nil:
			f.Reject(line, fmt.Errorf("the probe %.60q has no result", name))
		case r.Result.Status != "" && r.Result.Status != "finished":
			f.Reject(line, fmt.Errorf("the result of the probe %.60q is %.20q", name, r.Result.Status))
		case m.Type == "ping":
			f.Emit(line, r.Result.ping(origin))
		default:
			b := f.NewTrace(line)
			b.Origin = origin
			b.SetTarget(r.Result.Address.Addr, m.Target)
			for i, hop := range r.Result.Hops {
				hop.addTo(b, i+1)
			}
			b.FinishText(name)
		}
	}
	return nil
}

func (r globalpingHop) rtts() []float64 {
	var rtts []float64
	for _, timing := range r.Timings {
		if timing.RTT.Given {
			rtts = append(rtts, timing.RTT.Value)
		}
	}
	return rtts
}

func (r globalpingResult) ping(origin measure.Origin) measure.Ping {
	ping := measure.Ping{Origin: origin, Target: r.Address.Addr}
	ping.Summarize(r.rtts())
	if ping.Received = max(ping.Received, int(r.Stats.Received)); ping.Received > 0 {
		ping.MinRTT = cmp.Or(r.Stats.Min.RTT(), ping.MinRTT)
	}
	ping.Sent = max(int(r.Stats.Total), ping.Received)
	return ping
}

func (r globalpingHop) addTo(b *parse.TraceBuilder, ttl int) {
	b.Probed(b.Line, ttl)
	for _, ms := range r.rtts() {
		b.Add(b.Line, ttl, measure.Reply{Addr: r.Address.Addr, RTT: measure.Millis(ms)})
	}
}
