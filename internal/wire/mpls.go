package wire

import (
	"encoding/binary"

	"github.com/tracecluster/tracecluster/measure"
)

// legacyQuoteLength is where routers from before RFC 4884 put their
// extensions, without saying so.
const legacyQuoteLength = 128

// labelStack returns the MPLS labels (RFC 4950) in the ICMP extensions that
// begin at one of the offsets in data. Bad extensions give no labels.
func labelStack(data []byte, offsets ...int) []uint32 {
	const version, headerLength = 2, 4
	for _, offset := range offsets {
		if offset <= 0 || offset+headerLength > len(data) {
			continue
		}
		extensions := data[offset:]
		unchecked := binary.BigEndian.Uint16(extensions[2:]) == 0
		if extensions[0]>>4 == version && (unchecked || onesComplementSum(extensions) == 0xffff) {
			return labelsIn(extensions[headerLength:])
		}
	}
	return nil
}

func labelsIn(objects []byte) []uint32 {
	const headerLength, classMPLS, typeIncomingStack = 4, 1, 1
	for len(objects) >= headerLength {
		length := int(binary.BigEndian.Uint16(objects))
		if length < headerLength || length > len(objects) {
			return nil
		}
		if objects[2] == classMPLS && objects[3] == typeIncomingStack {
			var labels []uint32
			for stack := objects[headerLength:length]; len(stack) >= 4 && len(labels) < measure.MaxLabels; stack = stack[4:] {
				labels = append(labels, binary.BigEndian.Uint32(stack)>>12)
			}
			return labels
		}
		objects = objects[length:]
	}
	return nil
}

func onesComplementSum(data []byte) uint16 {
	var sum uint32
	for i, b := range data {
		sum += uint32(b) << (8 * (1 - i%2))
	}
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return uint16(sum)
}
