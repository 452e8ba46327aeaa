package text

import (
	"regexp"
	"strings"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

var (
	powerShellProperty = regexp.MustCompile(`^\s*([A-Z][A-Za-z]+(?: \(\w+\))?)\s+:(?:\s+(.*?))?\s*$`)
	// powerShellItem matches a further item of a list, which stands below the first.
	powerShellItem = regexp.MustCompile(`^(?:\s+\S+|[[:xdigit:]]*[:.][[:xdigit:]:.%]+|TimedOut)\s*$`)
)

// TestNetConnection is the output of PowerShell's Test-NetConnection: a trace
// with -TraceRoute, and otherwise a ping.
var TestNetConnection = format("test-netconnection", func(f *parse.File, first input.Line) parse.Match {
	if !strings.HasPrefix(strings.TrimSpace(first.Text), "ComputerName") || !powerShellProperty.MatchString(first.Text) {
		return parse.Match{}
	}
	below, _ := f.After(first)
	return parse.ByHeader(strings.Contains(below.Text, "RemoteAddress"), func() { readTestNetConnection(f, first) })
})

func readTestNetConnection(f *parse.File, first input.Line) {
	properties := make(map[string]string)
	var name string
	var route []string
	cut := false
	takeWhile(f, func(l input.Line) bool {
		value := strings.TrimSpace(l.Text)
		if property := powerShellProperty.FindStringSubmatch(l.Text); property != nil {
			if _, repeated := properties[property[1]]; repeated || len(properties) > measure.MaxTTL {
				return false
			}
			name, value = property[1], property[2]
			properties[name] = value
		} else if !powerShellItem.MatchString(l.Text) || input.IsPrompt(l.Text) {
			return false
		}
		if name == "TraceRoute" && len(route) <= measure.MaxTTL {
			route, cut = append(route, value), l.Open
		}
		return true
	})
	target, source := parse.Responder(properties["RemoteAddress"]), parse.Responder(properties["SourceAddress"])
	var rtt measure.RTT
	if time := properties["PingReplyDetails (RTT)"]; properties["PingSucceeded"] == "True" && strings.HasSuffix(time, "ms") {
		rtt = parse.Millis(time)
	}
	if cut && parse.Responder(route[len(route)-1]) != target {
		route = route[:len(route)-1]
		f.Note(first.Number, parse.NoticeCutOff)
	}
	switch _, traced := properties["TraceRoute"]; {
	case traced:
		b := f.NewTrace(first.Number)
		b.SetTarget(target, properties["ComputerName"])
		b.SourceAddr = source
		addPowerShellRoute(b, route, rtt)
		b.FinishText("")
	case !target.IsValid() || rtt.IsZero() && properties["PingSucceeded"] != "False":
		f.Note(first.Number, parse.NoticeOtherType)
	default:
		ping := newPing(f, target, properties["ComputerName"])
		if ping.SourceAddr, ping.Sent, ping.MinRTT = source, 1, rtt; !rtt.IsZero() {
			ping.Received = 1
		}
		f.Emit(first.Number, ping)
	}
}

// addPowerShellRoute adds hops, of which only the target's has an RTT.
func addPowerShellRoute(b *parse.TraceBuilder, route []string, targetRTT measure.RTT) {
	arrived := false
	for i, host := range route {
		switch addr, ok := parse.Addr(host); {
		case host == "TimedOut":
			b.Probed(b.Line, i+1)
		case ok && addr == b.Target:
			b.AddHost(b.Line, i+1, host, targetRTT)
			arrived = true
		default:
			b.AddHost(b.Line, i+1, host, measure.RTT{})
		}
	}
	if !arrived && !targetRTT.IsZero() {
		b.Arrive(targetRTT)
	}
}
