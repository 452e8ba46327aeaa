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

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// chunkBytes is how much is read at a time: few system calls for little memory.
const chunkBytes = 64 << 10

// A refusal is the reason to give up on a file although it may go on, unlike
// damage, after which there is nothing more to read.
type refusal struct{ error }

// Refuse returns such a reason, for [File.Stop].
func Refuse(format string, args ...any) error { return refusal{fmt.Errorf(format, args...)} }

// A countingReader counts the bytes that pass, and ends the stream when check fails.
type countingReader struct {
	io.Reader
	bytes int64
	check func(bytes int64) error
}

func (r *countingReader) Read(p []byte) (int, error) {
	if err := r.check(r.bytes); err != nil {
		return 0, err
	}
	n, err := r.Reader.Read(p)
	r.bytes += int64(n)
	return n, err
}

// unpack takes the compression off content.
func unpack(ctx context.Context, content io.Reader) (*bufio.Reader, error) {
	raw := &countingReader{Reader: content, check: func(int64) error { return ctx.Err() }}
	checkGrowth := func(unpacked int64) error {
		if unpacked > max(freeExpansionBytes, maxExpansion*raw.bytes) {
			return Refuse("the file unpacks to more than %d times its size; if that is right, unpack it first", maxExpansion)
		}
		return ctx.Err()
	}
	stream := bufio.NewReaderSize(raw, chunkBytes)
	for range maxLayers + 1 {
		head, err := stream.Peek(512)
		if len(head) == 0 && !errors.Is(err, io.EOF) {
			return nil, withoutPath(err)
		}
		var inner io.Reader
		switch {
		case bytes.HasPrefix(head, []byte("\x1f\x8b")):
			if inner, err = gzip.NewReader(stream); err != nil {
				return nil, fmt.Errorf("the gzip header is damaged: %w", err)
			}
		case len(head) > 4 && bytes.HasPrefix(head, []byte("BZh")) && bytes.HasPrefix(head[4:], []byte("1AY&SY")):
			inner = bzip2.NewReader(stream)
		default:
			return stream, refuseArchive(head)
		}
		stream = bufio.NewReaderSize(&countingReader{Reader: inner, check: checkGrowth}, chunkBytes)
	}
	return nil, Refuse("the file is compressed more than %d times over; unpack it first", maxLayers)
}

func refuseArchive(head []byte) error {
	archives := []struct {
		offset      int
		magic, name string
	}{
		{0, "PK\x03\x04", "a zip archive or a spreadsheet; unpack it, or save it as CSV"},
		{0, "\xfd7zXZ\x00", "compressed with xz; unpack it first"},
		{0, "\x28\xb5\x2f\xfd", "compressed with zstd; unpack it first"},
		{257, "ustar\x00", "a tar archive; unpack it and name the folder"},
		{257, "ustar  \x00", "a tar archive; unpack it and name the folder"},
	}
	for _, a := range archives {
		if len(head) > a.offset && bytes.HasPrefix(head[a.offset:], []byte(a.magic)) {
			return Refuse("the file is %s", a.name)
		}
	}
	return nil
}

// toUTF8 decodes stream by what its first bytes show, or else by codePage,
// which may be nil. It leaves a byte-order mark in the text.
func toUTF8(stream *bufio.Reader, codePage encoding.Encoding) io.Reader {
	head, _ := stream.Peek(256) // a failure comes back with the next read
	var zeros [2]int            // at even and at odd offsets
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	starts := func(mark string) bool { return bytes.HasPrefix(head, []byte(mark)) }
	mostly := func(parity int) bool { return zeros[parity] > len(head)/4 && zeros[1-parity] <= len(head)/16 }
	switch {
	case starts("\xff\xfe\x00\x00"):
		codePage = utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case starts("\x00\x00\xfe\xff"):
		codePage = utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case starts("\xff\xfe") || mostly(1):
		codePage = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case starts("\xfe\xff") || mostly(0):
		codePage = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case starts(byteOrderMark) || codePage == nil:
		return stream
	}
	return codePage.NewDecoder().Reader(stream)
}

// CodePage returns the encoding of a name.
func CodePage(name string) (encoding.Encoding, error) {
	// Only the web's list has "cp1252", and only IANA's has the DOS code pages.
	for _, find := range []func(string) (encoding.Encoding, error){htmlindex.Get, ianaindex.IANA.Encoding} {
		if found, err := find(name); err == nil && found != nil {
			return found, nil
		}
	}
	return nil, errors.New("give a code page such as windows-1252, cp850 or shift_jis")
}
