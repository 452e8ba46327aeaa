package blob

import (
	"context"
	"errors"
	"io"
)

// readWindow is the most chunks that a reader asks for ahead. More fill a long link
// better, and take more memory (ABlobEntersEachClusterOnce).
const readWindow = 16

// A Reader reads one blob. It is not safe for concurrent use.
type Reader struct {
	service  *Service
	ctx      context.Context
	blob     Digest
	manifest manifest

	offset int64
	// ahead has the fetches of the chunks from first on. It grows while reads follow each other.
	first  int
	ahead  []*fetch
	window int
	// digests are those of the index chunk with this number.
	index   int
	digests []Digest
}

type fetch struct {
	done chan struct{}
	data []byte
	err  error
}

// Open returns a reader that works until ctx ends.
func (s *Service) Open(ctx context.Context, blob Digest) (*Reader, error) {
	m, err := s.getManifest(ctx, manifestKey(blob))
	if err != nil {
		return nil, err
	}
	return &Reader{service: s, ctx: ctx, blob: blob, manifest: m}, nil
}

// Size returns the blob's, in bytes.
func (r *Reader) Size() int64 { return r.manifest.Size }

// Seek implements [io.Seeker].
func (r *Reader) Seek(offset int64, whence int) (int64, error) {
	switch whence {
	case io.SeekCurrent:
		offset += r.offset
	case io.SeekEnd:
		offset += r.Size()
	}
	if offset < 0 {
		return r.offset, errors.New("a blob has nothing before its start")
	}
	r.offset = offset
	return offset, nil
}

// Read implements [io.Reader]. It returns only bytes that match their digest. After
// an error, it may be called again.
func (r *Reader) Read(buffer []byte) (int, error) {
	if r.offset >= r.Size() {
		return 0, io.EOF
	}
	if err := r.advanceTo(int(r.offset / chunkSize)); err != nil {
		return 0, err
	}
	f := r.ahead[0]
	<-f.done
	if f.err == nil && int(r.offset%chunkSize) >= len(f.data) {
		f.err = ErrIncomplete
	}
	if f.err != nil {
		r.ahead = nil
		return 0, f.err
	}
	n := copy(buffer, f.data[r.offset%chunkSize:])
	r.offset += int64(n)
	return n, nil
}

// advanceTo makes a chunk the first of those that are being fetched.
func (r *Reader) advanceTo(wanted int) error {
	switch {
	case len(r.ahead) > 0 && wanted == r.first+1:
		r.ahead[0], r.ahead, r.window = nil, r.ahead[1:], min(2*r.window, readWindow)
	case len(r.ahead) == 0 || wanted != r.first:
		r.ahead, r.window = nil, 1
	}
	r.first = wanted
	for next := wanted + len(r.ahead); next < min(wanted+r.window, r.manifest.chunks()); next++ {
		digest, err := r.digestOf(next)
		if err != nil {
			return err
		}
		f := &fetch{done: make(chan struct{})}
		r.ahead = append(r.ahead, f)
		go func() {
			defer close(f.done)
			f.data, f.err = r.service.getChunk(r.ctx, chunk{r.blob, digest})
		}()
	}
	return nil
}

func (r *Reader) digestOf(n int) (Digest, error) {
	if index := n / digestsPerIndex; r.digests == nil || index != r.index {
		data, err := r.service.getChunk(r.ctx, chunk{r.blob, r.manifest.Indexes[index]})
		if err != nil {
			return Digest{}, err
		}
		r.index, r.digests = index, splitIndex(data)
	}
	if n%digestsPerIndex >= len(r.digests) {
		return Digest{}, ErrIncomplete
	}
	return r.digests[n%digestsPerIndex], nil
}
