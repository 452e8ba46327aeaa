package records

import (
	"errors"
	"strconv"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

// Junos is the output of traceroute or ping on Junos, with "| display xml" or over NETCONF.
var Junos = parse.XMLFormat{Name: "junos", Roots: []string{"rpc-reply", "traceroute-results", "ping-results"}, Read: readJunos}

func readJunos(f *parse.File, x *input.XML, root *input.Element) error {
	results := x.Elements("traceroute-results", "ping-results")
	if root.Name != "rpc-reply" {
		results = func(yield func(*input.Element) bool) { _ = x.Fill(root) && yield(root) }
	}
	err := errors.New("the reply has no traceroute-results or ping-results")
	for result := range results {
		if err = nil; result.Name == "ping-results" {
			readJunosPing(f, result)
		} else {
			readJunosTrace(f, result)
		}
	}
	return err
}

// junosRTT reads a number of microseconds.
func junosRTT(e *input.Element) measure.RTT {
	microseconds, ok := input.ParseDecimal(e.Text())
	return parse.Number{Value: microseconds / 1000, Given: ok}.RTT()
}

func readJunosTrace(f *parse.File, result *input.Element) {
	b := f.NewTrace(result.Line)
	b.SetTarget(parse.Responder(result.Child("target-ip").Text()), result.Child("target-host").Text())
	b.SourceAddr = parse.Responder(result.Child("source").Text())
	for hop := range result.All("hop") { // one for each responder
		ttl, _ := strconv.Atoi(hop.Child("ttl-value").Text())
		b.Probed(hop.Line, ttl)
		for probe := range hop.All("probe-result") {
			if b.Time.Equal(f.Options.Time) {
				parse.SetTimeText(&b.Origin, probe.Attr("date-determined"))
			}
			if address := probe.Child("ip-address").Text(); address != "" && probe.Child("rtt").Name != "" {
				b.Add(probe.Line, ttl, measure.Reply{Addr: parse.Responder(address), RTT: junosRTT(probe.Child("rtt")), Unreachable: isJunosRefusal(probe)})
			}
		}
	}
	b.FinishText("")
}

// isJunosRefusal reports whether a reply is "unreachable", other than the target's closed port.
func isJunosRefusal(probe *input.Element) bool {
	return probe.Child("icmp-type").Child("icmp-unreach").Name != "" && probe.Child("icmp-code").Child("icmp-unreach-port").Name == ""
}

func readJunosPing(f *parse.File, result *input.Element) {
	summary := result.Child("probe-results-summary")
	ping := measure.Ping{Origin: f.Origin(""), Target: parse.Responder(result.Child("target-ip").Text()), MinRTT: junosRTT(summary.Child("rtt-minimum"))}
	ping.Sent, _ = strconv.Atoi(summary.Child("probes-sent").Text())
	ping.Received, _ = strconv.Atoi(summary.Child("responses-received").Text())
	f.Emit(result.Line, ping)
}
