// Package scamper reads the records of scamper: as JSON, as warts, and as M-Lab wraps them.
package scamper

import (
	"cmp"
	"encoding/json"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/tracecluster/tracecluster/internal/addrscope"
	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

// A scamperRecord is one of scamper's records in its JSON form. The warts
// reader fills in the same type, so that both forms mean the same.
type scamperRecord struct {
	Type     string        `json:"type"`
	Hostname string        `json:"hostname"` // of a cycle-start
	Src      parse.Address `json:"src"`
	Dst      parse.Address `json:"dst"`
	Start    struct {
		Sec  parse.Integer `json:"sec"`
		Usec parse.Integer `json:"usec"`
	} `json:"start"`

	StopReason string         `json:"stop_reason"`
	FirstHop   parse.Integer  `json:"firsthop"`
	HopCount   parse.Integer  `json:"hop_count"`
	Hops       []scamperReply `json:"hops"`

	PingsSent parse.Integer  `json:"ping_sent"`
	Responses []scamperReply `json:"responses"`

	Nodes []scamperNode `json:"nodes"` // of a tracelb
}

type scamperReply struct {
	Addr       parse.Address      `json:"addr"` // in a trace
	From       parse.Address      `json:"from"` // in a ping
	ProbeTTL   parse.Integer      `json:"probe_ttl"`
	Seq        parse.Integer      `json:"seq"`
	RTT        parse.Number       `json:"rtt"`
	ICMPType   parse.Number       `json:"icmp_type"` // absent from a TCP or UDP reply
	ICMPCode   parse.Integer      `json:"icmp_code"`
	Extensions []scamperExtension `json:"icmpext"`
}

type scamperExtension struct {
	Labels []mplsEntry `json:"mpls_labels"`
}

type mplsEntry struct {
	Label parse.Integer `json:"mpls_label"`
}

// A scamperNode is a router that tracelb found, with the probes sent beyond it.
type scamperNode struct {
	Addr  parse.Address  `json:"addr"`
	Links []scamperLinks `json:"links"`
}

type scamperLink struct {
	Addr   parse.Address `json:"addr"`
	Probes []struct {
		TTL     parse.Integer  `json:"ttl"`
		Replies []scamperReply `json:"replies"`
	} `json:"probes"`
}

// scamperLinks is an array, which M-Lab's tables put in an object because they
// cannot hold an array of arrays.
type scamperLinks []scamperLink

func (l *scamperLinks) UnmarshalJSON(text []byte) error {
	if text[0] != '{' {
		return json.Unmarshal(text, (*[]scamperLink)(l))
	}
	wrapped, err := parse.Decode[struct{ Links []scamperLink }](text)
	*l = wrapped.Links
	return err
}

// scamperStops has the reasons to stop that the replies do not show.
var scamperStops = map[string]measure.StopReason{
	"UNREACH":  measure.StopUnreachable,
	"LOOP":     measure.StopLoop,
	"GAPLIMIT": measure.StopGap,
	"ERROR":    measure.StopError,
	"HOPLIMIT": measure.StopMaxTTL,
}

// JSON is the output of scamper -O json and of sc_warts2json.
var JSON = parse.JSONFormat{
	Name: "scamper", Stream: true,
	Match: func(o input.Object) bool {
		return !o.Has("source") && (o.Has("src") && o.Has("type") || o.Has("list_name") || o.Has("start_time"))
	},
	Read: func(f *parse.File, line int, o input.Object) error { return readScamperJSON(f, line, o.Text) },
}

func readScamperJSON(f *parse.File, line int, text []byte) error {
	record, err := parse.Decode[scamperRecord](text)
	record.Type = strings.ToLower(record.Type)
	if err != nil && slices.Contains([]string{"", "cycle-start", "trace", "tracelb", "ping"}, record.Type) {
		return err
	}
	if record.Type == "cycle-start" {
		if f.CycleHost = ""; strings.ContainsRune(record.Hostname, utf8.RuneError) {
			return input.CheckUTF8(string(text))
		}
	}
	for _, node := range record.Nodes {
		record.Hops = append(record.Hops, node.replies()...)
	}
	return readScamper(f, line, &record)
}

func (n scamperNode) replies() []scamperReply {
	var replies []scamperReply
	for _, link := range slices.Concat(n.Links...) {
		for _, probe := range link.Probes {
			for _, reply := range probe.Replies {
				reply.Addr, reply.ProbeTTL = link.Addr, probe.TTL
				replies = append(replies, reply)
			}
		}
	}
	return replies
}

func readScamper(f *parse.File, line int, record *scamperRecord) error {
	switch record.Type {
	case "cycle-start":
		f.CycleHost = parse.OwnName(record.Hostname)
		return nil
	case "cycle-stop", "cycle-def", "list":
		return nil
	case "trace", "tracelb", "ping":
	default:
		f.Note(line, parse.NoticeOtherType)
		return nil
	}
	if !record.Dst.IsValid() {
		return errors.New("the scamper record has no dst")
	}
	stated := f.CycleHost
	if src := record.Src; stated == "" && f.Options.Source == "" && addrscope.IsPublic(src.Addr) {
		stated = src.String()
	}
	origin := f.Origin(stated)
	origin.SourceAddr = record.Src.Addr
	parse.SetTime(&origin, int64(record.Start.Sec), int64(record.Start.Usec))

	if record.Type == "ping" {
		f.Emit(line, scamperPing(f, line, origin, record))
		return nil
	}
	if record.Type == "tracelb" {
		record.condense()
	}
	b := f.NewTrace(line)
	b.Origin, b.Target = origin, record.Dst.Addr
	addScamperHops(b, record)
	b.Finish()
	return nil
}

// condense keeps the fastest of the many replies that tracelb has from each
// router, and adds the routers of the first hop, whose replies it does not store.
func (r *scamperRecord) condense() {
	slices.SortStableFunc(r.Hops, func(a, b scamperReply) int {
		return cmp.Or(cmp.Compare(a.ProbeTTL, b.ProbeTTL), a.Addr.Compare(b.Addr.Addr), cmp.Compare(a.RTT.Value, b.RTT.Value))
	})
	r.Hops = slices.CompactFunc(r.Hops, func(a, b scamperReply) bool { return a.ProbeTTL == b.ProbeTTL && a.Addr == b.Addr })
	answered := make(map[parse.Address]bool)
	for _, reply := range r.Hops {
		answered[reply.Addr] = true
	}
	for _, node := range r.Nodes {
		if !answered[node.Addr] {
			r.Hops = append(r.Hops, scamperReply{Addr: node.Addr, ProbeTTL: max(r.FirstHop, 1)})
		}
	}
}

func addScamperHops(b *parse.TraceBuilder, record *scamperRecord) {
	completed := strings.EqualFold(record.StopReason, "COMPLETED")
	arrival := 0
	for _, r := range record.Hops {
		ttl, kind := int(r.ProbeTTL), r.kind(b.Target)
		if !r.Addr.IsValid() {
			b.Probed(b.Line, ttl)
			continue
		}
		arrived := kind == fromDestination || kind == portClosed && (completed || r.Addr.Addr == b.Target)
		if arrived {
			arrival = ttl
		}
		b.Add(b.Line, ttl, measure.Reply{Addr: r.Addr.Addr, RTT: r.RTT.RTT(), Unreachable: !arrived && kind != inTransit, MPLS: r.labels()})
	}
	if len(b.Hops) > 0 || record.HopCount > 0 {
		b.Probed(b.Line, max(int(record.FirstHop), 1))
	}
	b.Reached = arrival > 0 && arrival == b.LastTTL()
	if b.Reached {
		b.Stop = measure.StopReached
		return
	}
	if int(record.HopCount) > b.LastTTL() {
		b.Probed(b.Line, int(record.HopCount))
	}
	b.Stop = scamperStops[strings.ToUpper(record.StopReason)]
}

// A replyKind is what a reply says of the probe's fate.
type replyKind int

const (
	inTransit replyKind = iota
	fromDestination
	portClosed // the answer of a destination to UDP, or of a firewall
	refused
)

func (r scamperReply) kind(target netip.Addr) replyKind {
	echoReply, timestampReply, unreachable, portCode, tooBig := 0, 14, 3, 3, -1
	if target.Is6() {
		echoReply, timestampReply, unreachable, portCode, tooBig = 129, -1, 1, 4, 2
	}
	switch icmpType := int(r.ICMPType.Value); {
	case !r.ICMPType.Given && cmp.Or(r.Addr, r.From).Addr == target:
		return fromDestination
	case !r.ICMPType.Given:
		return inTransit
	case icmpType == echoReply || icmpType == timestampReply:
		return fromDestination
	case icmpType == unreachable && int(r.ICMPCode) == portCode:
		return portClosed
	case icmpType == unreachable || icmpType == tooBig:
		return refused
	}
	return inTransit
}

func (r scamperReply) labels() []uint32 {
	var labels []uint32
	for _, extension := range r.Extensions {
		for _, entry := range extension.Labels {
			labels = append(labels, uint32(entry.Label))
		}
	}
	return labels
}

// scamperPing counts each request once, and only answers from its target.
func scamperPing(f *parse.File, line int, origin measure.Origin, record *scamperRecord) measure.Ping {
	ping := measure.Ping{Origin: origin, Target: record.Dst.Addr}
	answered := make(map[parse.Integer]bool)
	var rtts []float64
	for _, r := range record.Responses {
		kind := r.kind(ping.Target)
		switch {
		case !r.RTT.Given || kind != fromDestination && (kind != portClosed || r.From != record.Dst):
		case answered[r.Seq] || r.RTT.RTT().Validate() != nil:
			f.Note(line, parse.NoticeLate)
		default:
			answered[r.Seq], rtts = true, append(rtts, r.RTT.Value)
		}
	}
	ping.Summarize(rtts)
	ping.Sent = max(int(record.PingsSent), ping.Received)
	return ping
}
