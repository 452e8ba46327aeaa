package records

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

// atlasClosingTTL is the TTL of the probe that Atlas sends after a run of
// silent hops. It tells whether the target answers, not how far away it is.
const atlasClosingTTL = 255

// Atlas is a result of RIPE Atlas, whole or trimmed to some of its members.
var Atlas = parse.JSONFormat{
	Name: "atlas", Stream: true, Read: readAtlas,
	Match: func(o input.Object) bool { return o.Has("prb_id") || o.Has("msm_id") },
}

// An atlasResult is a RIPE Atlas traceroute or ping.
type atlasResult struct {
	Type      string        `json:"type"`
	Probe     parse.Integer `json:"prb_id"`
	From      parse.Address `json:"from"`
	SrcAddr   parse.Address `json:"src_addr"`
	DstAddr   parse.Address `json:"dst_addr"`
	DstName   string        `json:"dst_name"`
	Timestamp parse.Integer `json:"timestamp"`
	Sent      parse.Integer `json:"sent"`
	Result    []atlasItem   `json:"result"`

	// Early firmware has these instead of src_addr, dst_addr and dst_name.
	OldSrcAddr parse.Address `json:"srcaddr"`
	OldDstAddr parse.Address `json:"addr"`
	OldDstName string        `json:"name"`

	// Scripts that trim results rename some members, or keep only the summary of a ping.
	ProbeAddr parse.Address `json:"prb_addr"`
	Hops      []atlasItem   `json:"hops"`
	Received  parse.Integer `json:"rcvd"`
	Min       parse.Number  `json:"min"`
}

// An atlasItem is one hop of a traceroute, or one packet of a ping.
type atlasItem struct {
	Hop            parse.Integer  `json:"hop"`
	Replies        []atlasReply   `json:"result"`
	Error          string         `json:"error"`
	RTT            parse.Number   `json:"rtt"`
	Dup            parse.Presence `json:"dup"`
	atlasResponder                // of a hop that is trimmed to one reply
}

// An atlasResponder is an address, under Atlas's name for it or a script's.
type atlasResponder struct {
	From   parse.Address  `json:"from"`
	IPAddr *parse.Address `json:"ip_addr"`
	IP     *parse.Address `json:"ip"`
	Addr   *parse.Address `json:"addr"`
}

func (r atlasResponder) addr() netip.Addr {
	if r.From.IsValid() {
		return r.From.Addr
	}
	return cmp.Or(r.IPAddr, r.IP, r.Addr, &parse.Address{}).Addr
}

type atlasReply struct {
	atlasResponder
	RTT     parse.Number   `json:"rtt"`
	Err     parse.Presence `json:"err"`   // the reply is an ICMP error other than the expected one
	Error   parse.Presence `json:"error"` // the probe could not send
	Late    parse.Presence `json:"late"`
	Dup     parse.Presence `json:"dup"`
	ICMPExt struct {
		Objects []struct {
			MPLS []mplsEntry `json:"mpls"`
		} `json:"obj"`
	} `json:"icmpext"`
}

func readAtlas(f *parse.File, line int, record input.Object) error {
	if !record.Has("prb_id") {
		return errors.New("the RIPE Atlas result has no prb_id")
	}
	result, err := parse.Decode[atlasResult](record.Text)
	kind := strings.ToLower(result.Type)
	switch {
	case kind != "" && kind != "traceroute" && kind != "ping":
		f.Note(line, parse.NoticeOtherType) // whose members mean other things, so err is moot
		return nil
	case err != nil:
		return err
	case result.Probe <= 0:
		return errors.New("the prb_id is not a positive number")
	}
	origin := f.Origin(strconv.FormatInt(int64(result.Probe), 10))
	origin.PublicAddr, origin.SourceAddr = cmp.Or(result.From, result.ProbeAddr).Addr, cmp.Or(result.SrcAddr, result.OldSrcAddr).Addr
	parse.SetTime(&origin, int64(result.Timestamp), 0)
	result.DstAddr, result.DstName = cmp.Or(result.DstAddr, result.OldDstAddr), cmp.Or(result.DstName, result.OldDstName)

	// A download of chosen fields may lack the type.
	if kind == "ping" || kind == "" && (result.Sent > 0 || result.Min.Given) {
		return readAtlasPing(f, line, origin, &result)
	}
	if result.Result == nil {
		result.Result = result.Hops
	}
	if result.Result == nil {
		return errors.New("the RIPE Atlas traceroute has no result")
	}
	b := f.NewTrace(line)
	b.Origin, b.Hops = origin, make([]measure.Hop, 0, min(len(result.Result), measure.MaxTTL))
	b.SetTarget(result.DstAddr.Addr, result.DstName)
	for _, item := range result.Result {
		addAtlasHop(b, item)
	}
	b.Finish()
	return nil
}

func addAtlasHop(b *parse.TraceBuilder, item atlasItem) {
	if item.Error != "" && len(item.Replies) == 0 {
		b.Stop = measure.StopError
		return
	}
	if item.Replies == nil && (item.RTT.Given || item.addr().IsValid()) {
		item.Replies = []atlasReply{{atlasResponder: item.atlasResponder, RTT: item.RTT}}
	}
	ttl := int(item.Hop)
	for _, r := range item.Replies {
		if r.RTT.Value < 0 {
			r.RTT = parse.Number{}
		}
		switch {
		case bool(r.Error):
			b.Stop = measure.StopError
		case bool(r.Late || r.Dup):
			b.File.Note(b.Line, parse.NoticeLate)
		case ttl == atlasClosingTTL:
			if r.addr() == b.Target && r.RTT.Given && r.RTT.RTT().Validate() == nil && !bool(r.Err) {
				b.Arrive(r.RTT.RTT())
			}
		case r.addr().IsValid() || r.RTT.Given:
			b.Add(b.Line, ttl, measure.Reply{Addr: r.addr(), RTT: r.RTT.RTT(), Unreachable: bool(r.Err), MPLS: r.labels()})
		}
	}
	if ttl != atlasClosingTTL && b.Stop != measure.StopError {
		b.Probed(b.Line, ttl)
	}
}

func (r atlasReply) labels() []uint32 {
	var labels []uint32
	for _, object := range r.ICMPExt.Objects {
		labels = appendLabels(labels, object.MPLS)
	}
	return labels
}

func readAtlasPing(f *parse.File, line int, origin measure.Origin, result *atlasResult) error {
	if !result.DstAddr.IsValid() {
		result.DstAddr.Addr, _ = parse.Addr(result.DstName)
	}
	if !result.DstAddr.IsValid() {
		return fmt.Errorf("the ping has no dst_addr: the probe did not resolve %.60q", result.DstName)
	}
	ping := measure.Ping{Origin: origin, Target: result.DstAddr.Addr}
	var rtts []float64
	for _, packet := range result.Result {
		switch {
		case packet.Error != "":
			ping.Error = packet.Error
		case !packet.RTT.Given || packet.RTT.Value < 0:
		case bool(packet.Dup) || packet.RTT.RTT().Validate() != nil:
			f.Note(line, parse.NoticeLate)
		default:
			rtts = append(rtts, packet.RTT.Value)
		}
	}
	if ping.Summarize(rtts); result.Result == nil && result.Min.Given && result.Min.Value >= 0 {
		ping.Received, ping.MinRTT = int(result.Received), result.Min.RTT()
		if ping.Received == 0 {
			result.Sent = 0 // or else all would seem lost
		}
	}
	ping.Sent = max(int(result.Sent), ping.Received)
	f.Emit(line, ping)
	return nil
}
