// Package blob stores files of any size by their SHA-256, and fetches each part of
// one only once into each cluster.
//
// A blob is cut into chunks, which are keys of the store and so are copied, repaired
// and limited like any other. Their digests are listed in index chunks, and those in
// the blob's manifest. A chunk travels by way of its owner in each of the reader's
// clusters, which joins the requests for it and caches it (relay.go). That is the
// caching that §3.4.3 of the TR-Clustering thesis proposes for Whirl.
package blob

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/tracecluster/tracecluster/overlay/internal/runtime/live"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/member"
	"github.com/tracecluster/tracecluster/overlay/internal/service/store"
)

const (
	// chunkSize is part of the stored form. A chunk is written over the connection
	// that also carries polls, so it must cross a slow link well within a timeout.
	chunkSize = 256 << 10
	// digestsPerIndex is how many chunks one index chunk lists.
	digestsPerIndex = chunkSize / sha256.Size
)

// KeyPrefix starts the name of every key that is part of a blob.
const KeyPrefix = "\x00blob/"

// ErrIncomplete means that a blob's manifest is there, and one of its chunks is not.
var ErrIncomplete = errors.New("a part of the blob is missing or damaged; put it again")

// A Digest is a SHA-256.
type Digest = [sha256.Size]byte

// A manifest describes a blob that is whole, or the upload of one that is not.
type manifest struct {
	Size    int64
	Indexes []Digest
	Expires int64 `cbor:",omitempty"` // in Unix nanoseconds
	// Stored counts the first chunks of an upload that are known to be stored.
	Stored int `cbor:",omitempty"`
}

func (m manifest) chunks() int { return int((m.Size + chunkSize - 1) / chunkSize) }

func (m manifest) expiry() time.Time {
	if m.Expires == 0 {
		return time.Time{}
	}
	return time.Unix(0, m.Expires)
}

// outlasts reports whether m expires no sooner than another.
func (m manifest) outlasts(other manifest) bool {
	return m.Expires == 0 || other.Expires != 0 && m.Expires >= other.Expires
}

func manifestKey(blob Digest) store.Key { return store.Key{Name: fmt.Sprintf("%s%x", KeyPrefix, blob)} }
func uploadKey(blob Digest) store.Key   { return store.Key{Name: manifestKey(blob).Name + "/upload"} }

// A chunk is named after its blob too, so that no other blob loses it to a deletion.
type chunk struct{ blob, digest Digest }

func (c chunk) String() string { return fmt.Sprintf("%x/%x", c.blob, c.digest) }
func (c chunk) key() store.Key { return store.Key{Name: KeyPrefix + c.String()} }
func (c chunk) is(data []byte) bool {
	return sha256.Sum256(data) == c.digest
}

func parseChunk(text string) (c chunk, ok bool) {
	digests, err := hex.DecodeString(strings.Replace(text, "/", "", 1))
	if err != nil || len(digests) != 2*sha256.Size {
		return c, false
	}
	return chunk{Digest(digests), Digest(digests[sha256.Size:])}, true
}

func splitIndex(index []byte) (digests []Digest) {
	for digest := range slices.Chunk(index[:len(index)/sha256.Size*sha256.Size], sha256.Size) {
		digests = append(digests, Digest(digest))
	}
	return digests
}

func (s *Service) get(ctx context.Context, key store.Key) ([]byte, error) {
	return live.Await(ctx, s.host, func(m *member.Member, done func([]byte, error)) { m.Store().Get(key, done) })
}

func (s *Service) put(ctx context.Context, key store.Key, value []byte, expires time.Time) error {
	return live.Run(ctx, s.host, func(m *member.Member, done func(error)) { m.Store().Put(key, value, expires, done) })
}

func (s *Service) remove(ctx context.Context, key store.Key) error {
	return live.Run(ctx, s.host, func(m *member.Member, done func(error)) { m.Store().Delete(key, done) })
}

func (s *Service) getManifest(ctx context.Context, key store.Key) (m manifest, err error) {
	data, err := s.get(ctx, key)
	if err == nil && (cbor.Unmarshal(data, &m) != nil || m.Size < 0 || len(m.Indexes)*digestsPerIndex < m.chunks()) {
		err = ErrIncomplete
	}
	return m, err
}

func (s *Service) putManifest(ctx context.Context, key store.Key, m manifest) error {
	data, err := cbor.Marshal(m)
	if err != nil {
		return err
	}
	return s.put(ctx, key, data, m.expiry())
}
