package disk

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash/crc32"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/service/store"
)

// The database's key is the cluster (8 bytes), the bits (1), the length of the
// namespace (2), the namespace and the name. Its value is the version's time (8) and
// writer (8), the expiry (8), the value's size (4) and CRC-32C (4), whether it exists
// (1), and the value unless that has a file. Numbers are big-endian.
const (
	keyPrefixBytes = 11
	headerBytes    = 33
	// maxInline is the size of the largest value that has no file. It is part of the format.
	maxInline = 16 << 10
)

// A record is a stored item without its value.
type record struct {
	store.Header
	size     int
	checksum uint32
}

func (r record) inFile() bool { return r.size > maxInline }

func (r record) fileName() string {
	key := sha256.Sum256(encodeKey(r.Key))
	return fmt.Sprintf("%x-%x-%v", key[:16], uint64(r.Version.UnixNano), r.Version.Writer)
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(value []byte) uint32 { return crc32.Checksum(value, castagnoli) }

func encodeKey(key store.Key) []byte {
	data := binary.BigEndian.AppendUint64(make([]byte, 0, keyPrefixBytes+len(key.Namespace)+len(key.Name)), uint64(key.In))
	data = binary.BigEndian.AppendUint16(append(data, key.Bits), uint16(len(key.Namespace)))
	return append(append(data, key.Namespace...), key.Name...)
}

func encode(item store.Item) (data []byte) {
	for _, word := range []uint64{uint64(item.Version.UnixNano), uint64(item.Version.Writer), uint64(item.Expires)} {
		data = binary.BigEndian.AppendUint64(data, word)
	}
	data = binary.BigEndian.AppendUint32(data, uint32(len(item.Value)))
	data = append(binary.BigEndian.AppendUint32(data, checksum(item.Value)), 0)
	if item.Exists {
		data[headerBytes-1] = 1
	}
	if len(item.Value) > maxInline {
		return data
	}
	return append(data, item.Value...)
}

// decode returns a value that is part of data.
func decode(key, data []byte) (r record, value []byte, err error) {
	order := binary.BigEndian
	if len(data) < headerBytes || len(key) < keyPrefixBytes || len(key) < keyPrefixBytes+int(order.Uint16(key[9:])) {
		return r, nil, store.ErrDamaged
	}
	names, split := key[keyPrefixBytes:], order.Uint16(key[9:])
	r.Key = store.Key{In: overlay.Cluster(order.Uint64(key)), Bits: key[8], Namespace: string(names[:split]), Name: string(names[split:])}
	r.Version = store.Version{UnixNano: int64(order.Uint64(data)), Writer: overlay.ID(order.Uint64(data[8:]))}
	r.Expires, r.Exists = int64(order.Uint64(data[16:])), data[headerBytes-1] == 1
	r.size, r.checksum = int(order.Uint32(data[24:])), order.Uint32(data[28:])
	return r, data[headerBytes:], nil
}
