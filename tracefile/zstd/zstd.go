// Package zstd lets tracefile.Read unpack files that are compressed with zstd.
// Import it for that effect alone:
//
//	import _ "github.com/tracecluster/tracecluster/tracefile/zstd"
//
// It is a package of its own because the decoder's module is a download of 40 MB.
package zstd

import (
	"errors"
	"io"

	"github.com/klauspost/compress/zstd"

	"github.com/tracecluster/tracecluster/internal/input"
)

func init() { input.Zstd = decompress }

func decompress(packed io.Reader) (io.ReadCloser, error) {
	decoder, err := zstd.NewReader(packed, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxMemory(input.MaxWindowBytes))
	if err != nil {
		return nil, err
	}
	return reader{decoder.IOReadCloser()}, nil
}

type reader struct{ io.ReadCloser }

func (r reader) Read(p []byte) (int, error) {
	n, err := r.ReadCloser.Read(p)
	if errors.Is(err, zstd.ErrWindowSizeExceeded) || errors.Is(err, zstd.ErrDecoderSizeExceeded) {
		err = input.ErrWindow
	}
	return n, err
}
