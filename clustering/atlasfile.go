package clustering

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
	"slices"

	"github.com/tracecluster/tracecluster/coords"
)

// The binary form of an atlas is its magic, a version, the parts below, and a
// CRC-32 of all that. Counts are varints, and floats little-endian.
//
//	ids       a count; each id as a length and its bytes
//	measured  for each host, a sketch of the hosts before it
//	model     0; or 1 and a point for each host; or 2, the numbers of routers and
//	          of sites, each site's sketch and point, each host's site and access RTT
//
// A sketch is a count, then each witness as the gap to the last, with a float32.
// A point is its dimensions and, if it has any, its vector and height in float64.
const (
	atlasMagic   = "tracecluster atlas\n"
	atlasVersion = 1
)

const (
	noModel = iota
	embeddingModel
	chartModel
)

// MarshalBinary implements [encoding.BinaryMarshaler]. Equal atlases give equal bytes.
func (a *Estimates) MarshalBinary() ([]byte, error) {
	w := atlasWriter(atlasMagic)
	w.number(atlasVersion)
	w.number(len(a.ids))
	for _, id := range a.ids {
		w.number(len(id))
		w = append(w, id...)
	}
	for h, row := range a.measured {
		w.sketch(row.below(hostID(h)))
	}
	switch m := a.model.(type) {
	case embedding:
		w.number(embeddingModel)
		for _, p := range m {
			w.point(p)
		}
	case *gazetteer:
		w.number(chartModel)
		w.number(int(m.firstSite))
		w.number(len(m.sketches))
		for i, own := range m.sketches {
			w.sketch(own)
			w.point(a.points[i])
		}
		for h, i := range m.siteOf {
			w.number(int(i))
			w.millis(m.access[h])
		}
	default:
		w.number(noModel)
	}
	return binary.LittleEndian.AppendUint32(w, crc32.ChecksumIEEE(w)), nil
}

type atlasWriter []byte

func (w *atlasWriter) number(n int) { *w = binary.AppendUvarint(*w, uint64(n)) }

func (w *atlasWriter) millis(ms millis) {
	*w = binary.LittleEndian.AppendUint32(*w, math.Float32bits(ms))
}

func (w *atlasWriter) sketch(s sketch) {
	w.number(len(s))
	next := int32(0)
	for _, seen := range s {
		w.number(int(seen.witness - next))
		w.millis(seen.rtt)
		next = seen.witness + 1
	}
}

func (w *atlasWriter) point(p coords.Point) {
	if w.number(len(p.Vector)); len(p.Vector) > 0 {
		for _, x := range append(slices.Clip(p.Vector), p.Height) {
			*w = binary.LittleEndian.AppendUint64(*w, math.Float64bits(x))
		}
	}
}

var errDamagedAtlas = errors.New("the atlas is damaged")

// UnmarshalBinary implements [encoding.BinaryUnmarshaler]. It leaves the atlas
// as it was if data is damaged or of a later version.
func (a *Estimates) UnmarshalBinary(data []byte) error {
	if !bytes.HasPrefix(data, []byte(atlasMagic)) || len(data) < len(atlasMagic)+crc32.Size {
		return errors.New("the data is not an atlas")
	}
	end := len(data) - crc32.Size
	r := &atlasReader{rest: data[len(atlasMagic):end]}
	if version := r.below(math.MaxInt32); version != atlasVersion && !r.failed {
		return fmt.Errorf("the atlas is of version %d, and this release reads version %d", version, atlasVersion)
	}
	if binary.LittleEndian.Uint32(data[end:]) != crc32.ChecksumIEEE(data[:end]) {
		return fmt.Errorf("%w: its checksum is wrong", errDamagedAtlas)
	}
	read := r.atlas()
	if r.require(len(r.rest) == 0); r.failed {
		return fmt.Errorf("%w: its parts do not fit together", errDamagedAtlas)
	}
	*a = read
	return nil
}

// An atlasReader reads zeros once it has failed. It believes no count that is
// more than the bytes left, so what it allocates is in proportion to its input.
type atlasReader struct {
	rest       []byte
	failed     bool
	dimensions int // of the points so far
}

func (r *atlasReader) require(ok bool) {
	if !ok {
		r.rest, r.failed = nil, true
	}
}

func (r *atlasReader) atlas() (a Estimates) {
	a.ids = make([]string, r.count())
	for h := range a.ids {
		a.ids[h] = string(r.bytes(r.count()))
		r.require(h == 0 || a.ids[h-1] < a.ids[h])
	}
	a.measured = make([]sketch, len(a.ids))
	for h := range hostID(len(a.ids)) {
		a.measured[h] = r.sketch(int(h))
		for _, seen := range a.measured[h] {
			a.measured[seen.witness] = append(a.measured[seen.witness], sighting{h, seen.rtt})
		}
	}
	switch r.below(chartModel + 1) {
	case embeddingModel:
		points := make(embedding, len(a.ids))
		for h := range points {
			points[h] = r.point()
		}
		a.model = points
	case chartModel:
		a.model, a.points = r.gazetteer(len(a.ids))
	default:
		r.require(len(a.ids) == 0)
	}
	return a
}

func (r *atlasReader) gazetteer(hosts int) (*gazetteer, embedding) {
	c := &chart{firstSite: int32(r.count())}
	c.sketches = make([]sketch, r.count())
	points := make(embedding, len(c.sketches))
	for i := range c.sketches {
		c.sketches[i], points[i] = r.sketch(int(c.firstSite)+len(c.sketches)), r.point()
		r.require(points[i].Vector != nil)
	}
	c.siteOf, c.access = make([]int32, hosts), make([]millis, hosts)
	for h := range hosts {
		c.siteOf[h], c.access[h] = int32(r.below(len(c.sketches))), r.millis()
	}
	if r.failed {
		return nil, nil
	}
	return newGazetteer(c), points
}

// below reads a number that must be less than limit.
func (r *atlasReader) below(limit int) int {
	n, size := binary.Uvarint(r.rest)
	if r.require(size > 0 && n < uint64(max(0, limit))); r.failed {
		return 0
	}
	r.rest = r.rest[size:]
	return int(n)
}

func (r *atlasReader) count() int { return r.below(min(len(r.rest), math.MaxInt32/2)) }

func (r *atlasReader) bytes(n int) []byte {
	if r.require(n <= len(r.rest)); r.failed {
		return make([]byte, n)
	}
	read := r.rest[:n]
	r.rest = r.rest[n:]
	return read
}

// maxStored is far beyond any RTT or coordinate, and far from an overflow.
const maxStored = 1e12

func (r *atlasReader) millis() millis {
	ms := math.Float32frombits(binary.LittleEndian.Uint32(r.bytes(4)))
	r.require(ms >= 0 && ms < maxStored)
	return ms
}

func (r *atlasReader) float() float64 {
	x := math.Float64frombits(binary.LittleEndian.Uint64(r.bytes(8)))
	r.require(math.Abs(x) < maxStored)
	return x
}

func (r *atlasReader) sketch(witnesses int) sketch {
	s, next := make(sketch, r.count()), 0
	for i := range s {
		next += r.below(witnesses - next)
		if s[i] = (sighting{int32(next), r.millis()}); r.failed {
			return nil
		}
		next++
	}
	return s
}

func (r *atlasReader) point() (p coords.Point) {
	dimensions := r.below(maxDimensions + 1)
	if dimensions == 0 {
		return p
	}
	r.require(r.dimensions == 0 || r.dimensions == dimensions)
	r.dimensions, p.Vector = dimensions, make([]float64, dimensions)
	for i := range p.Vector {
		p.Vector[i] = r.float()
	}
	p.Height = r.float()
	r.require(p.Height >= 0)
	return p
}
