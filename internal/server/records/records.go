// Package records has the forms that a measurement takes on its way into the
// database: the text of an upload, the digest by which a repeat is known, and the
// packed bytes that are stored.
package records

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"

	"github.com/tracecluster/tracecluster/internal/compute/parallel"
	"github.com/tracecluster/tracecluster/measure"
)

// A Digest is the same for two measurements only if they are. It is taken of the
// canonical text, which is what MarshalJSON writes. Digests are stored.
type Digest [16]byte

func digestOf(canonical []byte) Digest {
	sum := sha256.Sum256(canonical)
	return Digest(sum[:len(Digest{})])
}

// A Record is a valid measurement that is ready to be stored.
type Record struct {
	measure.Measurement
	Digest Digest
	Packed []byte
}

// Of takes measurements that are as [measure.Parse] would return them.
func Of(measurements ...measure.Measurement) ([]Record, error) {
	records, errs := make([]Record, len(measurements)), make([]error, len(measurements))
	parallel.For(len(measurements), func(i int) { records[i], errs[i] = recordOf(measurements[i]) })
	return records, cmp.Or(errs...)
}

func recordOf(m measure.Measurement) (Record, error) {
	text, err := m.(json.Marshaler).MarshalJSON() // json.Marshal would read it all through once more
	return Record{m, digestOf(text), Pack(m)}, err
}

func parseRecord(text []byte) (Record, error) {
	if m, ok := scanCanonical(text); ok {
		return Record{m, digestOf(text), Pack(m)}, nil
	}
	m, err := measure.Parse(text)
	if err != nil {
		return Record{}, err
	}
	return recordOf(m)
}
