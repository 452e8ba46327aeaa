package records

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

// PScheduler is the result of a trace or rtt test of perfSONAR: alone, in a
// run, or as an archiver is given it.
var PScheduler = parse.JSONFormat{
	Name: "pscheduler", Read: readPScheduler,
	Match: func(o input.Object) bool {
		return o.Has("paths") || o.Has("roundtrips") || o.Has("result-merged") || o.Has("result") && o.Has("test")
	},
}

// An isoDuration is a time as in "PT0.0057S".
type isoDuration struct{ measure.RTT }

func (d *isoDuration) UnmarshalJSON(text []byte) error {
	value := strings.Trim(string(text), `"`)
	switch duration, err := time.ParseDuration(strings.ToLower(strings.TrimPrefix(value, "PT"))); {
	case value == "P0D":
		d.RTT = measure.Millis(0)
	case err == nil:
		d.RTT = measure.RTTOf(duration)
	case value != "null":
		return fmt.Errorf("%.40q is not a duration such as PT0.005S", value)
	}
	return nil
}

type pSchedulerReply struct {
	IP    parse.Address  `json:"ip"`
	RTT   isoDuration    `json:"rtt"`
	Error parse.Presence `json:"error"`
}

type pSchedulerResult struct {
	Paths      [][]pSchedulerReply `json:"paths"`
	Roundtrips []pSchedulerReply   `json:"roundtrips"`
	Sent       parse.Integer       `json:"sent"`
}

type pSchedulerRun struct {
	pSchedulerResult
	Result *pSchedulerResult `json:"result"`
	Merged *pSchedulerResult `json:"result-merged"`
	Start  string            `json:"start-time"`
	Test   struct {
		Spec struct {
			Source   string        `json:"source"`
			Target   string        `json:"dest"`
			FirstTTL parse.Integer `json:"first-ttl"`
		} `json:"spec"`
	} `json:"test"`
}

func readPScheduler(f *parse.File, line int, record input.Object) error {
	run, err := parse.Decode[pSchedulerRun](record.Text)
	if err != nil {
		return err
	}
	result, spec := cmp.Or(run.Merged, run.Result, &run.pSchedulerResult), run.Test.Spec
	if len(result.Paths)+len(result.Roundtrips) == 0 {
		return errors.New("the pScheduler result has no paths or roundtrips")
	}
	origin := f.Origin(parse.OwnName(spec.Source))
	parse.SetTimeText(&origin, run.Start)
	for _, path := range result.Paths {
		b := f.NewTrace(line)
		b.Origin = origin
		b.SetTarget(netip.Addr{}, spec.Target)
		for i, hop := range path {
			ttl := max(int(spec.FirstTTL), 1) + i
			if b.Probed(line, ttl); hop.IP.IsValid() {
				b.Add(line, ttl, measure.Reply{Addr: hop.IP.Addr, RTT: hop.RTT.RTT, Unreachable: bool(hop.Error)})
			}
		}
		b.Finish()
	}
	if len(result.Roundtrips) > 0 {
		f.Emit(line, result.ping(origin, parse.Responder(spec.Target)))
	}
	return nil
}

func (r pSchedulerResult) ping(origin measure.Origin, target netip.Addr) measure.Ping {
	ping := measure.Ping{Origin: origin, Target: target}
	var rtts []float64
	for _, reply := range r.Roundtrips {
		if ms, known := reply.RTT.Millis(); known && !bool(reply.Error) {
			ping.Target, rtts = cmp.Or(ping.Target, reply.IP.Addr), append(rtts, ms)
		}
	}
	ping.Summarize(rtts)
	ping.Sent = max(int(r.Sent), len(r.Roundtrips))
	return ping
}
