package scamper

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

// wartsMagic opens every record of scamper's binary format.
const wartsMagic = "\x12\x05"

// The types of warts record.
const (
	wartsList       = 1
	wartsCycleStart = 2
	wartsCycleDef   = 3
	wartsCycleStop  = 4
	wartsTrace      = 6
	wartsPing       = 7
	wartsTracelb    = 8
)

// The layouts of the parts of records, in rows of ten flags.
var (
	wartsCycleLayout = wartsLayout{4, wartsString}
	wartsTraceLayout = wartsLayout{
		4, 4, wartsOldAddr, wartsOldAddr, 8, 1, 1, 1, 1, 1,
		1, 2, 2, 2, 1, 1, 1, 1, 2, 1,
		1, 1, 2, 1, 1, wartsAddr, wartsAddr, 4, 2, wartsAddr,
	}
	wartsHopLayout = wartsLayout{
		wartsOldAddr, 1, 1, 1, 1, 4, 2, 2, 2, 2,
		1, 2, 2, 1, 1, 1, wartsBlob, wartsAddr,
	}
	wartsPingLayout = wartsLayout{
		4, 4, wartsOldAddr, wartsOldAddr, 8, 1, 1, 2, wartsPayload, 2,
		2, 1, 1, 2, 2, 1, 2, 2, 4, wartsAddr,
		wartsAddr, 1, 1, wartsAddrList, 2, 2, 1, 4, 4, 4,
		4, wartsAddr,
	}
	wartsPingReplyLayout = wartsLayout{
		wartsOldAddr, 1, 1, 2, 2, 4, 2, 2, 2, 1,
		1, wartsAddr, wartsAddrList, wartsTimestamp,
	}
	wartsTracelbLayout = wartsLayout{
		4, 4, wartsOldAddr, wartsOldAddr, 8, 2, 2, 2, 1, 1,
		1, 1, 1, 1, 1, 2, 2, 4, 4, 1,
		wartsAddr, wartsAddr, 4, 1, wartsAddr,
	}
	wartsNodeLayout     = wartsLayout{wartsOldAddr, 1, 2, 1, wartsAddr}
	wartsLinkLayout     = wartsLayout{2, 2, 1}
	wartsProbeSetLayout = wartsLayout{2}
	wartsProbeLayout    = wartsLayout{8, 2, 1, 1, 2}
	wartsLBReplyLayout  = wartsLayout{8, 2, 1, 1, 2, 1, wartsBlob, 1, 1, wartsOldAddr, wartsAddr}
)

// wartsStopReasons are the names of a trace's stop reasons, by number.
var wartsStopReasons = []string{"NONE", "COMPLETED", "UNREACH", "ICMP", "LOOP", "GAPLIMIT", "ERROR", "HOPLIMIT"}

// Warts is scamper's binary format.
var Warts = parse.BinaryFormat{Name: "warts", Read: readWarts}

// readWarts reads the whole file, if it is in this format.
func readWarts(f *parse.File) bool {
	var body bytes.Buffer
	return f.ReadBinary(wartsMagic, func(number int, stream io.Reader) error {
		kind, err := nextWartsRecord(stream, &body)
		if err != nil {
			return err
		}
		record, err := parseWarts(kind, body.Bytes())
		if err == nil {
			err = readScamper(f, number, record)
		}
		if err != nil {
			f.Reject(number, err)
		}
		return nil
	})
}

// nextWartsRecord reads one record into body and returns its type.
func nextWartsRecord(stream io.Reader, body *bytes.Buffer) (uint16, error) {
	var header [8]byte
	if _, err := io.ReadFull(stream, header[:]); err != nil {
		return 0, err
	}
	if string(header[:2]) != wartsMagic {
		return 0, errors.New("no warts record starts here")
	}
	size := int64(binary.BigEndian.Uint32(header[4:]))
	if size > input.MaxRecordBytes {
		return 0, input.Refuse("the warts record is longer than the limit of %d MiB", input.MaxRecordBytes>>20)
	}
	body.Reset()
	_, err := io.CopyN(body, stream, size)
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return binary.BigEndian.Uint16(header[2:]), err
}

func parseWarts(kind uint16, body []byte) (*scamperRecord, error) {
	c, record := &wartsCursor{rest: body}, &scamperRecord{}
	switch kind {
	case wartsList, wartsCycleStop:
		record.Type = "list"
	case wartsCycleStart, wartsCycleDef:
		const hostname = 2
		c.bytes(16) // three ids and the time
		record.Type, record.Hostname = "cycle-start", string(c.fields(wartsCycleLayout)[hostname])
	case wartsTrace:
		c.readTrace(record)
	case wartsPing:
		c.readPing(record)
	case wartsTracelb:
		c.readTracelb(record)
	}
	return record, c.err
}

// readHead reads the fields that open a measurement.
func (c *wartsCursor) readHead(record *scamperRecord, layout wartsLayout, src, dst int) *wartsFields {
	const start = 5
	head := c.fields(layout)
	record.Src, record.Dst = head.address(src), head.address(dst)
	record.Start.Sec, record.Start.Usec = head.timeval(start)
	return &head
}

func (c *wartsCursor) readTrace(record *scamperRecord) {
	const stopReason, firstHop, hopCount, src, dst = 6, 15, 19, 26, 27
	head := c.readHead(record, wartsTraceLayout, src, dst)
	record.Type, record.FirstHop, record.HopCount = "trace", head.integer(firstHop), head.integer(hopCount)
	if reason := int(head.integer(stopReason)); reason < len(wartsStopReasons) {
		record.StopReason = wartsStopReasons[reason]
	}
	for range c.times(c.count(2)) {
		const probeTTL, rtt, icmp, extensions, addr = 2, 6, 7, 17, 18
		hop := c.fields(wartsHopLayout)
		reply := hop.reply(icmp, hop.integer(rtt))
		reply.Addr, reply.ProbeTTL, reply.Extensions = hop.address(addr), hop.integer(probeTTL), parseExtensions(hop[extensions])
		record.Hops = append(record.Hops, reply)
	}
}

func (c *wartsCursor) readPing(record *scamperRecord) {
	const sent, src, dst = 15, 20, 21
	record.Type, record.PingsSent = "ping", c.readHead(record, wartsPingLayout, src, dst).integer(sent)
	for range c.times(c.count(2)) {
		const icmp, rtt, seq, addr = 5, 6, 7, 12
		response := c.fields(wartsPingReplyLayout)
		reply := response.reply(icmp, response.integer(rtt))
		reply.From, reply.Seq = response.address(addr), response.integer(seq)
		record.Responses = append(record.Responses, reply)
	}
}

func (c *wartsCursor) readTracelb(record *scamperRecord) {
	const firstHop, nodeCount, linkCount, src, dst = 10, 16, 17, 21, 22
	head := c.readHead(record, wartsTracelbLayout, src, dst)
	record.Type, record.FirstHop = "tracelb", head.integer(firstHop)
	for range c.times(int(head.integer(nodeCount))) {
		const addr = 5
		node := c.fields(wartsNodeLayout)
		record.Nodes = append(record.Nodes, scamperNode{Addr: node.address(addr)})
	}
	for range c.times(int(head.integer(linkCount))) {
		const hopCount, probeCount = 3, 1
		link := c.fields(wartsLinkLayout)
		for range c.times(int(link.integer(hopCount))) {
			probes := c.fields(wartsProbeSetLayout)
			for range c.times(int(probes.integer(probeCount))) {
				c.readTracelbProbe(record)
			}
		}
	}
}

func (c *wartsCursor) readTracelbProbe(record *scamperRecord) {
	const sentAt, ttl, replyCount = 1, 3, 5
	probe := c.fields(wartsProbeLayout)
	sentSec, sentUsec := probe.timeval(sentAt)
	for range c.times(int(probe.integer(replyCount))) {
		const receivedAt, icmp, extensions, from = 1, 5, 7, 11
		response := c.fields(wartsLBReplyLayout)
		sec, usec := response.timeval(receivedAt)
		reply := response.reply(icmp, (sec-sentSec)*1e6+usec-sentUsec)
		reply.Addr, reply.ProbeTTL, reply.Extensions = response.address(from), probe.integer(ttl), parseExtensions(response[extensions])
		record.Hops = append(record.Hops, reply)
	}
}

// reply returns a reply with the ICMP type and code in the field icmp, if any.
func (f *wartsFields) reply(icmp int, rttMicroseconds parse.Integer) scamperReply {
	typeAndCode := f.integer(icmp)
	return scamperReply{
		RTT:      parse.Number{Value: float64(rttMicroseconds) / 1000, Given: true},
		ICMPType: parse.Number{Value: float64(typeAndCode >> 8), Given: f[icmp] != nil},
		ICMPCode: typeAndCode & 0xff,
	}
}

// parseExtensions finds the label stacks (RFC 4950) among ICMP extensions. A
// damaged extension does not cost the hop.
func parseExtensions(data []byte) []scamperExtension {
	const mplsClassAndType = 0x0101
	var found []scamperExtension
	for c := (wartsCursor{rest: data}); len(c.rest) > 0; {
		size, kind := c.count(2), c.count(2)
		stack := wartsCursor{rest: c.bytes(size)}
		var extension scamperExtension
		for kind == mplsClassAndType && len(stack.rest) >= 4 {
			extension.Labels = append(extension.Labels, mplsEntry{parse.Integer(stack.uint(4) >> 12)})
		}
		found = append(found, extension)
	}
	return found
}
