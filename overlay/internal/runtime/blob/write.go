package blob

import (
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tracecluster/tracecluster/overlay/internal/service/store"
)

const (
	// writeWindow is how many chunks are on their way at once. More fill a long link
	// better, and hold up the polls on a slow one.
	writeWindow = 8
	// checkpointChunks is how many chunks an upload stores between its notes of progress.
	checkpointChunks = 64
)

// ErrChanged means that the source of a blob was not the same when it was read again.
var ErrChanged = errors.New("the file changed while it was being stored")

// An upload is a blob on its way into the store.
type upload struct {
	manifest
	source  io.ReaderAt
	blob    Digest
	digests []Digest
	indexes [][]byte
}

// Put stores a blob until it expires, or for good if that time is zero. It goes on
// where an earlier Put of the same bytes stopped. Progress is told how many are stored.
func (s *Service) Put(ctx context.Context, source *io.SectionReader, expires time.Time, progress func(stored int64)) (Digest, error) {
	u, err := scan(ctx, source)
	if err != nil {
		return Digest{}, err
	}
	if !expires.IsZero() {
		u.Expires = expires.UnixNano()
	}
	// A blob that is there is written again, which makes up for any chunk that was lost.
	whole, err := s.getManifest(ctx, manifestKey(u.blob))
	existed := err == nil
	if existed && whole.outlasts(u.manifest) {
		u.Expires = whole.Expires
	}
	if !existed && !errors.Is(err, store.ErrNotFound) && !errors.Is(err, ErrIncomplete) {
		return u.blob, err
	}
	if earlier, err := s.getManifest(ctx, uploadKey(u.blob)); err == nil && earlier.outlasts(u.manifest) {
		u.Stored = min(max(earlier.Stored, 0), u.chunks())
	}
	if err = s.store(ctx, u, progress); errors.Is(err, store.ErrFull) && !existed {
		err = errors.Join(err, s.discard(ctx, u.blob, u.manifest))
	}
	return u.blob, err
}

// scan reads a blob once, for its digests.
func scan(ctx context.Context, source *io.SectionReader) (*upload, error) {
	u := &upload{manifest: manifest{Size: source.Size()}, source: source}
	whole, buffer := sha256.New(), make([]byte, chunkSize)
	for i := range u.chunks() {
		data, err := u.read(i, buffer)
		if err := errors.Join(err, ctx.Err()); err != nil {
			return nil, err
		}
		whole.Write(data)
		u.digests = append(u.digests, sha256.Sum256(data))
	}
	for digests := range slices.Chunk(u.digests, digestsPerIndex) {
		var index []byte
		for _, digest := range digests {
			index = append(index, digest[:]...)
		}
		u.indexes, u.Indexes = append(u.indexes, index), append(u.Indexes, sha256.Sum256(index))
	}
	u.blob = Digest(whole.Sum(nil))
	return u, nil
}

func (u *upload) read(i int, buffer []byte) ([]byte, error) {
	offset := int64(i) * chunkSize
	data := buffer[:min(chunkSize, u.Size-offset)]
	n, err := u.source.ReadAt(data, offset)
	switch {
	case n == len(data):
		return data, nil
	case errors.Is(err, io.EOF):
		return nil, ErrChanged
	}
	return nil, err
}

// store writes the upload's record first and the manifest last. So a blob is never
// seen in part, and whatever an upload leaves behind can be deleted.
func (s *Service) store(ctx context.Context, u *upload, progress func(int64)) error {
	if err := s.putManifest(ctx, uploadKey(u.blob), u.manifest); err != nil {
		return err
	}
	for i, index := range u.indexes {
		if err := s.putChunk(ctx, chunk{u.blob, u.Indexes[i]}, index, u.expiry()); err != nil {
			return err
		}
	}
	for u.Stored < u.chunks() {
		progress(int64(u.Stored) * chunkSize)
		end := min(u.Stored+checkpointChunks, u.chunks())
		if err := s.storeChunks(ctx, u, u.Stored, end); err != nil {
			return err
		}
		u.Stored = end
		if err := s.putManifest(ctx, uploadKey(u.blob), u.manifest); err != nil {
			return err
		}
	}
	if err := s.putManifest(ctx, manifestKey(u.blob), u.manifest); err != nil {
		return err
	}
	progress(u.Size)
	return s.remove(ctx, uploadKey(u.blob))
}

// storeChunks lets the writes under way end when one fails, so that none lands later.
func (s *Service) storeChunks(ctx context.Context, u *upload, first, end int) error {
	writes, going := errgroup.WithContext(ctx)
	writes.SetLimit(writeWindow)
	for i := first; i < end && going.Err() == nil; i++ {
		c := chunk{u.blob, u.digests[i]}
		if slices.Contains(u.digests[first:i], c.digest) {
			continue
		}
		writes.Go(func() error {
			data, err := u.read(i, make([]byte, min(chunkSize, u.Size)))
			switch {
			case err != nil:
				return err
			case !c.is(data):
				return ErrChanged
			}
			return s.putChunk(ctx, c, data, u.expiry())
		})
	}
	if err := writes.Wait(); err != nil {
		return err
	}
	return ctx.Err()
}

// Delete removes a blob, or what an upload of it has left. There need be neither.
func (s *Service) Delete(ctx context.Context, blob Digest) error {
	m, err := s.getManifest(ctx, manifestKey(blob))
	if errors.Is(err, store.ErrNotFound) {
		m, err = s.getManifest(ctx, uploadKey(blob))
	}
	switch {
	case errors.Is(err, store.ErrNotFound):
		return nil
	case err != nil:
		return err
	}
	return s.discard(ctx, blob, m)
}

// discard turns a blob back into an upload first, so that a deletion which is cut short can be repeated.
func (s *Service) discard(ctx context.Context, blob Digest, m manifest) error {
	m.Stored = 0
	if err := s.putManifest(ctx, uploadKey(blob), m); err != nil && !errors.Is(err, store.ErrFull) {
		return err
	}
	if err := s.remove(ctx, manifestKey(blob)); err != nil {
		return err
	}
	for _, digest := range m.Indexes {
		index, err := s.get(ctx, chunk{blob, digest}.key())
		if err != nil && !errors.Is(err, store.ErrNotFound) {
			return err
		}
		removals, going := errgroup.WithContext(ctx)
		removals.SetLimit(checkpointChunks)
		for _, digest := range splitIndex(index) {
			removals.Go(func() error { return s.remove(going, chunk{blob, digest}.key()) })
		}
		if err := removals.Wait(); err != nil {
			return err
		}
		if err := s.remove(ctx, chunk{blob, digest}.key()); err != nil {
			return err
		}
	}
	return s.remove(ctx, uploadKey(blob))
}
