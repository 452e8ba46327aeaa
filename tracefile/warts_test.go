package tracefile

import (
	"encoding/binary"
	"maps"
	"slices"
	"testing"
)

// wartsPart encodes the flags, the length and the values of one part of a record.
func wartsPart(values map[int]string) string {
	numbers := slices.Sorted(maps.Keys(values))
	flags := slices.Repeat([]byte{0x80}, (slices.Max(numbers)+6)/7)
	flags[len(flags)-1] = 0
	var block string
	for _, n := range numbers {
		flags[(n-1)/7] |= 1 << ((n - 1) % 7)
		block += values[n]
	}
	return string(binary.BigEndian.AppendUint16(flags, uint16(len(block)))) + block
}

// wartsRecord encodes a measurement with one reply.
func wartsRecord(kind byte, head, reply map[int]string) string {
	body := wartsPart(head) + "\x00\x01" + wartsPart(reply)
	return string(binary.BigEndian.AppendUint32(append([]byte(wartsMagic), 0, kind), uint32(len(body)))) + body
}

const (
	wartsMagic            = "\x12\x05"
	wartsTrace, wartsPing = 6, 7
	wartsRouter           = "\x04\x01\xc0\x00\x02\x01" // 192.0.2.1
	wartsTarget           = "\x04\x01\xcb\x00\x71\x05" // 203.0.113.5
	wartsFiveMS           = "\x00\x00\x13\x88"
)

var wartsExamples = []example{
	{
		"label stack",
		wartsRecord(wartsTrace, map[int]string{27: wartsTarget},
			map[int]string{2: "\x01", 6: wartsFiveMS, 7: "\x0b\x00", 17: "\x00\x08\x00\x04\x01\x01\x00\x01\x01\x01", 18: wartsRouter}),
		"web-1>[203.0.113.5] 1:192.0.2.1/5[16]", "",
	},
	{
		"ping with the options record-route and timestamp",
		wartsRecord(wartsPing, map[int]string{8: "\x00\x03", 9: "abc", 15: "\x00\x02", 21: wartsTarget},
			map[int]string{5: "\x00\x00", 6: wartsFiveMS, 12: "\x00\x00\x00\x00\x00", 13: "\x01" + wartsRouter, 14: "\x01\x01\x00\x00\x00\x07" + wartsRouter}),
		"web-1>203.0.113.5 1 of 2/5", "",
	},
	{"address that the record lacks", wartsRecord(wartsTrace, map[int]string{27: "\x00\x00\x00\x00\x07"}, map[int]string{2: "\x01"}), "", "an address that it does not have"},
	{"layout of before 2009", wartsRecord(wartsTrace, map[int]string{3: "\x00\x00\x00\x01"}, map[int]string{2: "\x01"}), "", "sc_wartscat"},
}

func TestWarts(t *testing.T) { checkExamples(t, wartsExamples) }
