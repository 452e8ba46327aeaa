package rtt

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/coords"
)

// The binary form of a table is its magic, a version, the parts below, and a
// CRC-32 of all that. Counts are varints, and floats little-endian.
//
//	ids       a count; each id as a length and its bytes
//	measured  for each host, a vector of the hosts before it
//	model     0; or 1 and a point for each host; or 2, the numbers of routers and
//	          of sites, each site's vector and point, each host's site and access RTT
//	embedding with model 2 only: 0; or 1 and each site's point, island, building and ceiling
//	fabrics   a count; each of their hosts, with the levels between it and the one before
//
// Version 1 ends after the model.
// A vector is a count, then each number as the gap to the last, with a float32.
// A point is its dimensions and, if it has any, its vector and height in float64.
const (
	magic         = "tracecluster atlas\n"
	formatVersion = 2
)

const (
	noModel = iota
	coordinatesModel
	sitesModel
)

// MarshalBinary implements [encoding.BinaryMarshaler]. Equal tables give equal bytes.
func (t *Table) MarshalBinary() ([]byte, error) {
	w := encoder(magic)
	w.number(formatVersion)
	w.number(len(t.ids))
	for _, id := range t.ids {
		w.number(len(id))
		w = append(w, id...)
	}
	for h, row := range t.measured {
		w.vector(row.below(evidence.HostID(h)))
	}
	switch m := t.model.(type) {
	case Coordinates:
		w.number(coordinatesModel)
		for _, p := range m {
			w.point(p)
		}
	case *siteIndex:
		w.number(sitesModel)
		w.number(int(m.FirstSite))
		w.number(len(m.Vectors))
		for i, own := range m.Vectors {
			w.vector(own)
			w.point(t.sitePoints[i])
		}
		for h, i := range m.SiteOf {
			w.number(int(i))
			w.ms(m.Access[h])
		}
		w.embedding(m.Embedding)
	default:
		w.number(noModel)
	}
	w.number(len(t.order.hosts))
	for i, h := range t.order.hosts {
		w.number(int(h))
		w.number(int(t.order.steps[i]))
	}
	return binary.LittleEndian.AppendUint32(w, crc32.ChecksumIEEE(w)), nil
}

type encoder []byte

func (w *encoder) number(n int) { *w = binary.AppendUvarint(*w, uint64(n)) }

func (w *encoder) ms(ms evidence.Millis) {
	*w = binary.LittleEndian.AppendUint32(*w, math.Float32bits(ms))
}

func (w *encoder) vector(v Vector) {
	w.number(len(v))
	next := int32(0)
	for _, e := range v {
		w.number(int(e.To - next))
		w.ms(e.RTT)
		next = e.To + 1
	}
}

func (w *encoder) point(p coords.Point) {
	if w.number(len(p.Vector)); len(p.Vector) > 0 {
		for _, x := range append(slices.Clip(p.Vector), p.Height) {
			*w = binary.LittleEndian.AppendUint64(*w, math.Float64bits(x))
		}
	}
}

func (w *encoder) embedding(e *Embedding) {
	if e == nil {
		w.number(0)
		return
	}
	w.number(1)
	for i, p := range e.Points {
		w.point(p)
		w.number(int(e.Islands[i]))
		w.number(int(e.Buildings[i]))
		w.ms(e.Ceilings[i])
	}
}

var errDamaged = errors.New("the estimates are damaged")

// UnmarshalBinary implements [encoding.BinaryUnmarshaler]. It leaves the table
// as it was if data is damaged or of a later version.
func (t *Table) UnmarshalBinary(data []byte) error {
	if !bytes.HasPrefix(data, []byte(magic)) || len(data) < len(magic)+crc32.Size {
		return errors.New("the data is not stored estimates")
	}
	end := len(data) - crc32.Size
	r := &decoder{rest: data[len(magic):end]}
	if r.version = r.below(math.MaxInt32); (r.version < 1 || r.version > formatVersion) && !r.failed {
		return fmt.Errorf("the estimates are of version %d, and this release reads versions 1 to %d", r.version, formatVersion)
	}
	if binary.LittleEndian.Uint32(data[end:]) != crc32.ChecksumIEEE(data[:end]) {
		return fmt.Errorf("%w: their checksum is wrong", errDamaged)
	}
	read := r.table()
	if r.require(len(r.rest) == 0); r.failed {
		return fmt.Errorf("%w: their parts do not fit together", errDamaged)
	}
	*t = read
	return nil
}

// A decoder reads zeros once it has failed. It believes no count that is
// more than the bytes left, so what it allocates is in proportion to its input.
type decoder struct {
	rest       []byte
	failed     bool
	version    int
	dimensions int // of the points so far
}

func (r *decoder) require(ok bool) {
	if !ok {
		r.rest, r.failed = nil, true
	}
}

func (r *decoder) table() (t Table) {
	t.ids = make([]string, r.count())
	for h := range t.ids {
		t.ids[h] = string(r.bytes(r.count()))
		r.require(h == 0 || t.ids[h-1] < t.ids[h])
	}
	t.measured = make([]Vector, len(t.ids))
	for h := range evidence.HostID(len(t.ids)) {
		t.measured[h] = r.vector(int(h))
		for _, e := range t.measured[h] {
			t.measured[e.To] = append(t.measured[e.To], Entry{h, e.RTT})
		}
	}
	switch r.below(sitesModel + 1) {
	case coordinatesModel:
		points := make(Coordinates, len(t.ids))
		for h := range points {
			points[h] = r.point()
		}
		t.model = points
	case sitesModel:
		t.model, t.sitePoints = r.sites(len(t.ids))
	default:
		r.require(len(t.ids) == 0)
	}
	if r.version > 1 {
		t.order = r.order(len(t.ids))
	}
	return t
}

func (r *decoder) order(hosts int) (o fabricOrder) {
	for range r.count() {
		o.hosts, o.steps = append(o.hosts, evidence.HostID(r.below(hosts))), append(o.steps, uint8(r.below(outside+1)))
	}
	if r.require(len(o.steps) == 0 || o.steps[0] == outside); !r.failed {
		o.index(hosts)
	}
	return o
}

func (r *decoder) embedding(sites int) *Embedding {
	if r.version == 1 || r.below(2) == 0 {
		return nil
	}
	e := &Embedding{}
	r.dimensions = endDimensions
	for range sites {
		e.Points = append(e.Points, r.point())
		e.Islands, e.Buildings = append(e.Islands, int32(r.below(sites))), append(e.Buildings, int32(r.below(sites)))
		e.Ceilings = append(e.Ceilings, r.ms())
	}
	return e
}

func (r *decoder) sites(hosts int) (*siteIndex, Coordinates) {
	x := &Estimator{FirstSite: int32(r.count())}
	x.Vectors = make([]Vector, r.count())
	points := make(Coordinates, len(x.Vectors))
	for i := range x.Vectors {
		x.Vectors[i], points[i] = r.vector(int(x.FirstSite)+len(x.Vectors)), r.point()
		r.require(points[i].Vector != nil)
	}
	x.SiteOf, x.Access = make([]int32, hosts), make([]evidence.Millis, hosts)
	for h := range hosts {
		x.SiteOf[h], x.Access[h] = int32(r.below(len(x.Vectors))), r.ms()
	}
	if x.Embedding = r.embedding(len(x.Vectors)); r.failed {
		return nil, nil
	}
	return newSiteIndex(x), points
}

// below reads a number that must be less than limit.
func (r *decoder) below(limit int) int {
	n, size := binary.Uvarint(r.rest)
	if r.require(size > 0 && n < uint64(max(0, limit))); r.failed {
		return 0
	}
	r.rest = r.rest[size:]
	return int(n)
}

func (r *decoder) count() int { return r.below(min(len(r.rest), math.MaxInt32/2)) }

func (r *decoder) bytes(n int) []byte {
	if r.require(n <= len(r.rest)); r.failed {
		return make([]byte, n)
	}
	read := r.rest[:n]
	r.rest = r.rest[n:]
	return read
}

// maxStored is far beyond any RTT or coordinate, and far from an overflow.
const maxStored = 1e12

func (r *decoder) ms() evidence.Millis {
	ms := math.Float32frombits(binary.LittleEndian.Uint32(r.bytes(4)))
	r.require(ms >= 0 && ms < maxStored)
	return ms
}

func (r *decoder) float() float64 {
	x := math.Float64frombits(binary.LittleEndian.Uint64(r.bytes(8)))
	r.require(math.Abs(x) < maxStored)
	return x
}

func (r *decoder) vector(waypoints int) Vector {
	v, next := make(Vector, r.count()), 0
	for i := range v {
		next += r.below(waypoints - next)
		if v[i] = (Entry{int32(next), r.ms()}); r.failed {
			return nil
		}
		next++
	}
	return v
}

func (r *decoder) point() (p coords.Point) {
	dimensions := r.below(MaxDimensions + 1)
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
