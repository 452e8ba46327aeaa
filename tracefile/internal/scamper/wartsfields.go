package scamper

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"net/netip"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

// A wartsLayout lists the optional fields of one part of a warts record, in
// the order of their flags. An entry is a size in bytes, or one of the codes below.
type wartsLayout []int

const (
	wartsAddr      = -1 - iota // an address in full, or the index of an earlier one
	wartsOldAddr               // a reference to a record of its own, as written until 2008
	wartsString                // ended by a zero byte
	wartsBlob                  // preceded by its length
	wartsPayload               // as long as the previous field says
	wartsAddrList              // a count, and that many addresses
	wartsTimestamp             // the IP option: two counts, the times, the addresses
)

// maxWartsFields is more than any layout has.
const maxWartsFields = 40

// wartsFields holds the bytes of each field by the number of its flag, from 1.
// It has nil for a field that is absent.
type wartsFields [maxWartsFields][]byte

func (f *wartsFields) integer(flag int) parse.Integer {
	var n parse.Integer
	for _, b := range f[flag] {
		n = n<<8 | parse.Integer(b)
	}
	return n
}

func (f *wartsFields) timeval(flag int) (seconds, microseconds parse.Integer) {
	const low32 = 1<<32 - 1
	both := f.integer(flag)
	return both >> 32 & low32, both & low32
}

func (f *wartsFields) address(flag int) parse.Address {
	addr, _ := netip.AddrFromSlice(f[flag])
	return parse.Address{Addr: measure.Canonical(addr)}
}

// A wartsCursor reads through one record. After an error it reads zeros.
type wartsCursor struct {
	rest      []byte
	addresses [][]byte
	parts     int
	err       error
}

var errWartsShort = errors.New("the warts record is shorter than its contents")

func (c *wartsCursor) fail(err error) {
	if c.rest = nil; c.err == nil {
		c.err = err
	}
}

func (c *wartsCursor) bytes(n int) []byte {
	if n > len(c.rest) {
		c.fail(errWartsShort)
		return nil
	}
	taken := c.rest[:n]
	c.rest = c.rest[n:]
	return taken
}

// uint reads an unsigned number of up to four bytes.
func (c *wartsCursor) uint(size int) int64 {
	var padded [4]byte
	copy(padded[4-size:], c.bytes(size))
	return int64(binary.BigEndian.Uint32(padded[:]))
}

func (c *wartsCursor) count(size int) int { return int(c.uint(size)) }

// times counts to n, unless an error comes first.
func (c *wartsCursor) times(n int) iter.Seq[int] {
	return func(yield func(int) bool) {
		for i := 0; i < n && c.err == nil && yield(i); i++ {
			if c.parts++; c.parts > input.MaxRecordValues {
				c.fail(fmt.Errorf("the warts record has more values than the limit of %d", input.MaxRecordValues))
			}
		}
	}
}

// fields reads a set of flags, seven to a byte, and the fields that they
// announce. It skips fields that a later scamper has added to layout.
func (c *wartsCursor) fields(layout wartsLayout) (fields wartsFields) {
	last := 0
	for last < len(c.rest) && c.rest[last]&0x80 != 0 {
		last++
	}
	flags := c.bytes(last + 1)
	if len(flags) == 0 || flags[0] == 0 {
		return fields
	}
	block := c.bytes(c.count(2))
	after := c.rest
	c.rest = block
	for i, kind := range layout {
		if i/7 < len(flags) && flags[i/7]&(1<<(i%7)) != 0 {
			fields[i+1] = c.field(kind, int(fields.integer(i)&0xffff))
		}
	}
	if c.err == nil {
		c.rest = after
	}
	return fields
}

func (c *wartsCursor) field(kind, previous int) []byte {
	switch kind {
	case wartsAddr:
		return c.address()
	case wartsOldAddr:
		c.fail(errors.New("the warts record is in the layout of before 2009; rewrite the file with sc_wartscat"))
	case wartsString:
		text, _, _ := bytes.Cut(c.rest, []byte{0})
		c.bytes(len(text) + 1)
		return text
	case wartsBlob:
		return c.bytes(c.count(2))
	case wartsPayload:
		return c.bytes(previous)
	case wartsAddrList:
		c.skipAddresses(c.count(1))
	case wartsTimestamp:
		times, addresses := c.count(1), c.count(1)
		c.bytes(4 * times)
		c.skipAddresses(addresses)
	default:
		return c.bytes(kind)
	}
	return nil
}

func (c *wartsCursor) address() []byte {
	if size := c.count(1); size > 0 {
		c.bytes(1) // the type, which the size implies
		addr := c.bytes(size)
		c.addresses = append(c.addresses, addr)
		return addr
	}
	index := c.uint(4)
	if index >= int64(len(c.addresses)) {
		c.fail(errors.New("the warts record refers to an address that it does not have"))
		return nil
	}
	return c.addresses[index]
}

// skipAddresses reads addresses only because later ones may refer to them.
func (c *wartsCursor) skipAddresses(n int) {
	for range n {
		c.address()
	}
}
