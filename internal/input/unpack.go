package input

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/mikelolasagasti/xz"
)

// chunkBytes is how much is read at a time: few system calls for little memory.
const chunkBytes = 64 << 10

// A refusal is the reason to give up on a file although it may go on, unlike
// damage, after which there is nothing more to read.
type refusal struct{ error }

// Refuse returns such a reason, for [File.Stop].
func Refuse(format string, args ...any) error { return refusal{fmt.Errorf(format, args...)} }

// ErrWindow is the refusal of a file that needs more than [MaxWindowBytes].
var ErrWindow = Refuse("the file needs more memory to unpack than the limit of %d MiB; unpack it first", MaxWindowBytes>>20)

// Zstd decompresses zstd. Package tracefile/zstd sets it, since the decoder's
// module is too large to force on every importer.
var Zstd = func(io.Reader) (io.ReadCloser, error) {
	return nil, Refuse("the file is compressed with zstd; unpack it first, or import the package tracefile/zstd")
}

// A readerFunc is a function that reads.
type readerFunc func([]byte) (int, error)

func (read readerFunc) Read(p []byte) (int, error) { return read(p) }

// An unpacker takes the compression and archives off one named file, within
// limits that all its layers and members share.
type unpacker struct {
	naming Naming
	read   func(entry, *bufio.Reader) error // is given each file that is not packed
	settle func(entry, error) error         // is told how each member went; an error ends the archive

	packed, unpacked int64 // bytes
	members          int
}

// open reads e, or the files in it.
func (u *unpacker) open(ctx context.Context, e entry, stdin io.Reader) error {
	content, whole := stdin, (*io.SectionReader)(nil)
	if !e.isStdin() {
		opened, err := e.open()
		if err != nil {
			return fmt.Errorf("%s: %w", e.label(), err)
		}
		defer opened.Close() //nolint:errcheck // opened only to be read
		if info, err := opened.Stat(); err == nil && info.Mode().IsRegular() {
			whole = io.NewSectionReader(opened, 0, info.Size())
		}
		content = opened
	}
	counted := readerFunc(func(p []byte) (int, error) {
		n, err := content.Read(p)
		u.packed += int64(n)
		return n, err
	})
	return u.unpack(ctx, e, u.checked(ctx, counted), whole, 0)
}

// unpack reads content, which is within so many layers. Whole is the same
// content if that can be read in any order, and otherwise nil.
func (u *unpacker) unpack(ctx context.Context, e entry, content io.Reader, whole *io.SectionReader, layers int) error {
	failed := func(err error) error { return fmt.Errorf("%s: %w", e.label(), withoutPath(err)) }
	stream := bufio.NewReaderSize(content, chunkBytes)
	head, err := stream.Peek(512)
	if len(head) == 0 && !errors.Is(err, io.EOF) {
		return failed(err)
	}
	if err != nil { // Peek has taken it, and not every reader repeats it
		stream = bufio.NewReader(io.MultiReader(bytes.NewReader(head), readerFunc(func([]byte) (int, error) { return 0, err })))
	}
	decompress, list := decompressorOf(head), listerOf(head)
	switch {
	case bytes.HasPrefix(head, []byte("\xd0\xcf\x11\xe0")):
		return failed(errors.New("the file is an old or encrypted Office document; save it as xlsx or CSV"))
	case decompress == nil && list == nil:
		return u.read(e, stream)
	case layers == maxLayers:
		return failed(Refuse("the file is compressed more than %d times over; unpack it first", maxLayers))
	case decompress != nil:
		inner, err := decompress(stream)
		if err != nil {
			return failed(err)
		}
		defer inner.Close() //nolint:errcheck // opened only to be read
		return u.unpack(ctx, e, u.limited(ctx, inner), nil, layers+1)
	case whole != nil:
		u.packed = whole.Size()
	default:
		var remove func()
		if whole, remove, err = spool(stream); err != nil {
			return failed(err)
		}
		defer remove()
	}
	members, err := list(ctx, u, whole)
	if err != nil {
		return failed(err)
	}
	return u.readMembers(ctx, e, members, layers+1)
}

// limited counts what is read from unpacked against the limit on expansion.
func (u *unpacker) limited(ctx context.Context, unpacked io.Reader) io.Reader {
	return u.checked(ctx, readerFunc(func(p []byte) (int, error) {
		n, err := unpacked.Read(p)
		u.unpacked += int64(n)
		return n, err
	}))
}

// checked ends r once a limit is passed or ctx is done.
func (u *unpacker) checked(ctx context.Context, r io.Reader) io.Reader {
	return readerFunc(func(p []byte) (int, error) {
		if err := u.check(ctx); err != nil {
			return 0, err
		}
		return r.Read(p)
	})
}

func (u *unpacker) check(ctx context.Context) error {
	switch {
	case u.unpacked > max(freeExpansionBytes, maxExpansion*u.packed):
		return Refuse("the file unpacks to more than %d times its size; if that is right, unpack it first", maxExpansion)
	case u.members > maxMembers:
		return errTooManyMembers
	}
	return ctx.Err()
}

// decompressorOf returns the way to decompress a stream that starts with head, or nil.
func decompressorOf(head []byte) func(io.Reader) (io.ReadCloser, error) {
	starts := func(magic string) bool { return bytes.HasPrefix(head, []byte(magic)) }
	switch {
	case starts("\x1f\x8b"):
		return func(r io.Reader) (io.ReadCloser, error) {
			inner, err := gzip.NewReader(r)
			if err != nil {
				return nil, fmt.Errorf("the gzip header is damaged: %w", err)
			}
			return inner, nil
		}
	case len(head) > 4 && starts("BZh") && bytes.HasPrefix(head[4:], []byte("1AY&SY")):
		return func(r io.Reader) (io.ReadCloser, error) { return io.NopCloser(bzip2.NewReader(r)), nil }
	case starts("\xfd7zXZ\x00"):
		return decompressXZ
	case starts("\x28\xb5\x2f\xfd") || starts("\x50\x2a\x4d\x18"): // the second is pzstd's
		return Zstd
	}
	return nil
}

func decompressXZ(r io.Reader) (io.ReadCloser, error) {
	explain := func(err error) error {
		if errors.Is(err, xz.ErrMemlimit) {
			return ErrWindow
		}
		return err
	}
	inner, err := xz.NewReader(r, MaxWindowBytes)
	return io.NopCloser(readerFunc(func(p []byte) (int, error) {
		n, err := inner.Read(p)
		return n, explain(err)
	})), explain(err)
}

// spoolBytes is the largest archive that is kept in memory rather than in a temporary file.
const spoolBytes = 16 << 20

// spool makes stream readable in any order, until remove is called. An archive
// needs that because the names of all its members decide which of them name hosts.
func spool(stream io.Reader) (whole *io.SectionReader, remove func(), err error) {
	start, err := io.ReadAll(io.LimitReader(stream, spoolBytes))
	if len(start) < spoolBytes {
		return io.NewSectionReader(bytes.NewReader(start), 0, int64(len(start))), func() {}, unlessCutOff(err)
	}
	temporary, err := os.CreateTemp("", "tracecluster-")
	if err != nil {
		return nil, nil, fmt.Errorf("the archive needs a temporary file in %s: %w", os.TempDir(), withoutPath(err))
	}
	_ = os.Remove(temporary.Name()) // at once where the system allows, so that an interrupt leaves nothing
	remove = func() { _, _ = temporary.Close(), os.Remove(temporary.Name()) }
	size, err := io.Copy(temporary, io.MultiReader(bytes.NewReader(start), stream))
	if unlessCutOff(err) != nil {
		remove()
		return nil, nil, err
	}
	return io.NewSectionReader(temporary, 0, size), remove, nil
}

// unlessCutOff leaves an early end for the archive's reader to find, which keeps the members before it.
func unlessCutOff(err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return nil
	}
	return err
}
