package node

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/tracecluster/tracecluster/overlay/internal/runtime/blob"
)

// A Digest names a blob: it is the SHA-256 of its bytes.
type Digest [sha256.Size]byte

// String returns "sha256:" and 64 hexadecimal digits.
func (d Digest) String() string { return "sha256:" + hex.EncodeToString(d[:]) }

// ParseDigest reads what [Digest.String] returns.
func ParseDigest(text string) (Digest, error) {
	digits, named := strings.CutPrefix(text, "sha256:")
	sum, err := hex.DecodeString(digits)
	if !named || err != nil || len(sum) != sha256.Size {
		return Digest{}, invalid("a digest is sha256: and 64 hexadecimal digits, not %.80q", text)
	}
	return Digest(sum), nil
}

// BlobOptions adjust [Node.PutBlob]. The zero value will do.
type BlobOptions struct {
	// TTL is the time after which the blob expires. Zero is never. To put a blob again
	// never shortens its life.
	TTL time.Duration
	// Progress, if set, is told now and then how many bytes are stored, out of how many.
	Progress func(stored, size int64)
}

// PutBlob stores the rest of what source has, with the promise of [Node.Put] for each
// part. After an error, a call with the same bytes goes on where this one stopped.
//
// The bytes are read twice. So a source that cannot seek, as a file can, is first
// copied to a file, which may take as much as [Config.MaxDisk] for a while.
func (n *Node) PutBlob(ctx context.Context, source io.Reader, options BlobOptions) (Digest, error) {
	if _, err := expiry(options.TTL); errors.Join(err, n.usable()) != nil {
		return Digest{}, errors.Join(err, n.usable())
	}
	section, seekable := rest(source)
	if !seekable {
		s, err := n.newSpool()
		if err != nil {
			return Digest{}, err
		}
		defer s.remove()
		if _, err := io.Copy(s, source); err != nil {
			return Digest{}, err
		}
		section = io.NewSectionReader(s.file, 0, s.size)
	}
	expires, _ := expiry(options.TTL) // from now on, however long the copy took
	digest, err := n.blobs.Put(ctx, section, expires, func(stored int64) {
		if options.Progress != nil {
			options.Progress(stored, section.Size())
		}
	})
	return digest, classify(err)
}

// rest returns what is left of a source, if that can be read again.
func rest(source io.Reader) (*io.SectionReader, bool) {
	file, ok := source.(interface {
		io.ReaderAt
		io.Seeker
	})
	if !ok {
		return nil, false
	}
	start, badStart := file.Seek(0, io.SeekCurrent)
	end, badEnd := file.Seek(0, io.SeekEnd)
	// Some special files claim to be empty.
	return io.NewSectionReader(file, start, end-start), badStart == nil && badEnd == nil && end > start
}

// A spool is a file that holds a blob while it is stored.
type spool struct {
	node *Node
	file *os.File
	size int64
}

func (n *Node) newSpool() (*spool, error) {
	file, err := os.CreateTemp(n.folder("spool"), "blob-")
	if err != nil {
		return nil, fmt.Errorf("make a file to hold the blob: %w", err)
	}
	return &spool{node: n, file: file}, nil
}

func (s *spool) Write(data []byte) (int, error) {
	s.size += int64(len(data))
	if limit := s.node.config.MaxDisk; s.node.spooled.Add(int64(len(data))) > limit {
		return 0, kindError{fmt.Errorf("the blobs that this node is taking in exceed its disk limit of %d bytes", limit), ErrFull}
	}
	written, err := s.file.Write(data)
	if errors.Is(err, syscall.ENOSPC) {
		err = kindError{err, ErrFull}
	}
	return written, err
}

func (s *spool) remove() {
	s.node.spooled.Add(-s.size)
	if err := errors.Join(s.file.Close(), os.Remove(s.file.Name())); err != nil {
		s.node.config.Log.Warn("the copy of a blob was not removed", "error", err)
	}
}

// A Blob reads one blob. It is not safe for concurrent use, and need not be closed.
type Blob struct{ reader *blob.Reader }

// OpenBlob returns a blob, which can be read until ctx ends, or [ErrNotFound].
func (n *Node) OpenBlob(ctx context.Context, digest Digest) (*Blob, error) {
	if err := n.usable(); err != nil {
		return nil, err
	}
	reader, err := n.blobs.Open(ctx, digest)
	if err != nil {
		return nil, classify(err)
	}
	return &Blob{reader}, nil
}

// Size returns the blob's, in bytes.
func (b *Blob) Size() int64 { return b.reader.Size() }

// Read implements [io.Reader]. It returns only bytes that have been checked against
// their digest. After [ErrUnavailable], it may be called again.
func (b *Blob) Read(buffer []byte) (int, error) {
	n, err := b.reader.Read(buffer)
	return n, classify(err)
}

// Seek implements [io.Seeker].
func (b *Blob) Seek(offset int64, whence int) (int64, error) { return b.reader.Seek(offset, whence) }

// DeleteBlob removes a blob, or what a failed PutBlob has left of it. There need be neither.
func (n *Node) DeleteBlob(ctx context.Context, digest Digest) error {
	if err := n.usable(); err != nil {
		return err
	}
	return classify(n.blobs.Delete(ctx, digest))
}
