package zstd

import (
	"bytes"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile"
)

func compressed(text string) []byte { return zstd.EncodeTo(nil, []byte(text)) }

func read(t *testing.T, content []byte) (tracefile.Report, error) {
	t.Helper()
	return tracefile.Read(t.Context(), []string{"-"}, tracefile.Options{Stdin: bytes.NewReader(content)}, func(measure.Measurement) error { return nil })
}

const table = "source,target,rtt_ms\na,b,1.5\nb,c,20\n"

func TestEveryFrameIsRead(t *testing.T) {
	if report, err := read(t, append(compressed(table), compressed(table)...)); err != nil || report.Measurements != 4 {
		t.Errorf("got %+v (%v), want 4 measurements", report, err)
	}
}

func TestALargeWindowIsRefused(t *testing.T) {
	const frameWithAWindowOf2GiB = "\x28\xb5\x2f\xfd\x00\xa8\x01\x00\x00"
	if _, err := read(t, []byte(frameWithAWindowOf2GiB)); err == nil || !strings.Contains(err.Error(), "limit of 128 MiB") {
		t.Errorf("got %v", err)
	}
}

func FuzzZstd(f *testing.F) {
	f.Add(compressed(strings.Repeat(table, 5)))
	f.Fuzz(func(t *testing.T, content []byte) {
		if report, err := read(t, content); err == nil && report.Measurements == 0 {
			t.Fatal("nothing was read, yet there is no error")
		}
	})
}
