package tracefile

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/tracecluster/tracecluster/measure"
)

// atlasClosingTTL is the TTL of the probe that Atlas sends after a run of
// silent hops. It tells whether the target answers, not how far away it is.
const atlasClosingTTL = 255

// An atlasResult is a RIPE Atlas traceroute or ping.
type atlasResult struct {
	Type      string      `json:"type"`
	Probe     integer     `json:"prb_id"`
	From      address     `json:"from"`
	SrcAddr   address     `json:"src_addr"`
	DstAddr   address     `json:"dst_addr"`
	DstName   string      `json:"dst_name"`
	Timestamp integer     `json:"timestamp"`
	Sent      integer     `json:"sent"`
	Result    []atlasItem `json:"result"`

	// Early firmware has these instead of src_addr, dst_addr and dst_name.
	OldSrcAddr address `json:"srcaddr"`
	OldDstAddr address `json:"addr"`
	OldDstName string  `json:"name"`
}

// An atlasItem is one hop of a traceroute, or one packet of a ping.
type atlasItem struct {
	Hop     integer      `json:"hop"`
	Replies []atlasReply `json:"result"`
	Error   string       `json:"error"`
	RTT     number       `json:"rtt"`
	Dup     presence     `json:"dup"`
}

type atlasReply struct {
	From    address  `json:"from"`
	RTT     number   `json:"rtt"`
	Err     presence `json:"err"`   // the reply is an ICMP error other than the expected one
	Error   presence `json:"error"` // the probe could not send
	Late    presence `json:"late"`
	Dup     presence `json:"dup"`
	ICMPExt struct {
		Objects []struct {
			MPLS []struct {
				Label integer `json:"label"`
			} `json:"mpls"`
		} `json:"obj"`
	} `json:"icmpext"`
}

func (f *file) readAtlas(line int, text []byte) error {
	result, err := decode[atlasResult](text)
	kind := strings.ToLower(result.Type)
	switch {
	case kind != "" && kind != "traceroute" && kind != "ping":
		f.Note(line, noticeOtherType) // whose members mean other things, so err is moot
		return nil
	case err != nil:
		return err
	case result.Probe <= 0:
		return errors.New("the prb_id is not a positive number")
	}
	origin := f.origin(strconv.FormatInt(int64(result.Probe), 10))
	origin.PublicAddr, origin.SourceAddr = result.From.Addr, cmp.Or(result.SrcAddr, result.OldSrcAddr).Addr
	setTime(&origin, int64(result.Timestamp), 0)
	result.DstAddr, result.DstName = cmp.Or(result.DstAddr, result.OldDstAddr), cmp.Or(result.DstName, result.OldDstName)

	// A download of chosen fields may lack the type.
	if kind == "ping" || kind == "" && result.Sent > 0 {
		return f.readAtlasPing(line, origin, &result)
	}
	if result.Result == nil {
		return errors.New("the RIPE Atlas traceroute has no result")
	}
	b := f.newTrace(line)
	b.Origin, b.Hops = origin, make([]measure.Hop, 0, min(len(result.Result), measure.MaxTTL))
	b.setTarget(result.DstAddr.Addr, result.DstName)
	for _, item := range result.Result {
		b.addAtlasHop(item)
	}
	b.finish()
	return nil
}

func (b *traceBuilder) addAtlasHop(item atlasItem) {
	if item.Error != "" && len(item.Replies) == 0 {
		b.Stop = measure.StopError
		return
	}
	ttl := int(item.Hop)
	for _, r := range item.Replies {
		if r.RTT.value < 0 {
			r.RTT = number{}
		}
		switch {
		case bool(r.Error):
			b.Stop = measure.StopError
		case bool(r.Late || r.Dup):
			b.file.Note(b.line, noticeLate)
		case ttl == atlasClosingTTL:
			if r.From.Addr == b.Target && r.RTT.given && r.RTT.rtt().Validate() == nil && !bool(r.Err) {
				b.arrive(r.RTT.rtt())
			}
		case r.From.IsValid():
			b.add(b.line, ttl, measure.Reply{Addr: r.From.Addr, RTT: r.RTT.rtt(), Unreachable: bool(r.Err), MPLS: r.labels()})
		}
	}
	if ttl != atlasClosingTTL && b.Stop != measure.StopError {
		b.probed(b.line, ttl)
	}
}

func (r atlasReply) labels() []uint32 {
	var labels []uint32
	for _, object := range r.ICMPExt.Objects {
		for _, entry := range object.MPLS {
			labels = append(labels, uint32(entry.Label))
		}
	}
	return labels
}

func (f *file) readAtlasPing(line int, origin measure.Origin, result *atlasResult) error {
	if !result.DstAddr.IsValid() {
		return fmt.Errorf("the ping has no dst_addr: the probe did not resolve %.60q", result.DstName)
	}
	ping := measure.Ping{Origin: origin, Target: result.DstAddr.Addr}
	var rtts []float64
	for _, packet := range result.Result {
		switch {
		case packet.Error != "":
			ping.Error = packet.Error
		case !packet.RTT.given || packet.RTT.value < 0:
		case bool(packet.Dup) || packet.RTT.rtt().Validate() != nil:
			f.Note(line, noticeLate)
		default:
			rtts = append(rtts, packet.RTT.value)
		}
	}
	ping.Summarize(rtts)
	ping.Sent = max(int(result.Sent), ping.Received)
	f.emit(line, ping)
	return nil
}
