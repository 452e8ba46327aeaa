package formats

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
	Result    []atlasStep `json:"result"`

	// Early firmware has these instead of src_addr, dst_addr and dst_name.
	OldSrcAddr address `json:"srcaddr"`
	OldDstAddr address `json:"addr"`
	OldDstName string  `json:"name"`
}

// An atlasStep is one hop of a traceroute, or one packet of a ping.
type atlasStep struct {
	Hop     integer      `json:"hop"`
	Replies []atlasReply `json:"result"`
	Error   string       `json:"error"`
	RTT     number       `json:"rtt"`
	Dup     mark         `json:"dup"`
}

type atlasReply struct {
	From    address `json:"from"`
	RTT     number  `json:"rtt"`
	Err     mark    `json:"err"`   // the reply is an ICMP error other than the expected one
	Error   mark    `json:"error"` // the probe could not send
	Late    mark    `json:"late"`
	Dup     mark    `json:"dup"`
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
		f.note(line, noticeOtherType) // whose members mean other things, so err is moot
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
	d := f.newDraft(line)
	d.Origin, d.Hops = origin, make([]measure.Hop, 0, min(len(result.Result), measure.MaxTTL))
	d.setTarget(result.DstAddr.Addr, result.DstName)
	for _, step := range result.Result {
		d.addAtlasHop(step)
	}
	d.finish()
	return nil
}

func (d *draft) addAtlasHop(step atlasStep) {
	if step.Error != "" && len(step.Replies) == 0 {
		d.Stop = measure.StopError
		return
	}
	ttl := int(step.Hop)
	for _, r := range step.Replies {
		if r.RTT.value < 0 {
			r.RTT = number{}
		}
		switch {
		case bool(r.Error):
			d.Stop = measure.StopError
		case bool(r.Late || r.Dup):
			d.file.note(d.line, noticeLate)
		case ttl == atlasClosingTTL:
			if r.From.Addr == d.Target && r.RTT.given && r.RTT.rtt().Validate() == nil && !bool(r.Err) {
				d.arrive(r.RTT.rtt())
			}
		case r.From.IsValid():
			d.add(d.line, ttl, measure.Reply{Addr: r.From.Addr, RTT: r.RTT.rtt(), Unreachable: bool(r.Err), MPLS: r.labels()})
		}
	}
	if ttl != atlasClosingTTL && d.Stop != measure.StopError {
		d.probed(d.line, ttl)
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
			f.note(line, noticeLate)
		default:
			rtts = append(rtts, packet.RTT.value)
		}
	}
	ping.Summarize(rtts)
	ping.Sent = max(int(result.Sent), ping.Received)
	f.emit(line, ping)
	return nil
}
