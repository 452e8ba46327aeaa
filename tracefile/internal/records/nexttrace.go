package records

import (
	"bytes"
	"cmp"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

// NextTrace is the output of nexttrace --json, which does not give the target.
var NextTrace = parse.JSONFormat{
	Name: "nexttrace", Read: readNextTrace,
	Match: func(o input.Object) bool { return o.Has("Hops") && bytes.Contains(o.Text, []byte(`"Success"`)) },
}

func readNextTrace(f *parse.File, line int, record input.Object) error {
	result, err := parse.Decode[struct {
		Hops [][]struct {
			Success bool
			Address struct{ IP parse.Address }
			TTL     parse.Integer
			RTT     parse.Number // nanoseconds
		}
	}](record.Text)
	if err != nil {
		return err
	}
	b := f.NewTrace(line)
	for i, probes := range result.Hops {
		for _, probe := range probes {
			ttl := cmp.Or(int(probe.TTL), i+1)
			if b.Probed(line, ttl); probe.Success {
				probe.RTT.Value /= 1e6
				b.Add(line, ttl, measure.Reply{Addr: probe.Address.IP.Addr, RTT: probe.RTT.RTT()})
			}
		}
	}
	b.FinishText("")
	return nil
}
