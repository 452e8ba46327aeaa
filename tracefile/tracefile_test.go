package tracefile

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
)

// inFolderWith makes the files, and their folder the working one.
func inFolderWith(t *testing.T, files map[string]string) {
	t.Helper()
	t.Chdir(t.TempDir())
	for name, content := range files {
		if err := errors.Join(os.MkdirAll(filepath.Dir(name), 0o700), os.WriteFile(name, []byte(content), 0o600)); err != nil {
			t.Fatal(err)
		}
	}
}

func TestTheSourceComesFromTheFileTheFlagOrThePath(t *testing.T) {
	inFolderWith(t, map[string]string{
		"flat/192.0.2.7": firstHop, "flat/db.example.net.TXT.gz": gzipped(firstHop), "flat/.hidden": "\x00", "flat/.git/x": "\x00",
		"nested/web-1/a.txt": firstHop, "nested/web-1/b.txt": firstHop, "nested/web-2/a.txt": firstHop,
		"report.txt": mtrTop + mtrFirst,
	})
	cases := []struct {
		in                Options
		paths, want, told string
	}{
		{Options{}, "flat", "192.0.2.7 db.example.net", `(host "192.0.2.7") and 1 more: the source host is named after the file`},
		{Options{}, "nested/", "web-1 web-1 web-2", "named after the folder"},
		{Options{}, "nested/web-1/a.txt nested/web-2/a.txt", "web-1 web-2", "named after the folder"},
		{Options{}, "nested/web-1", "a b", "named after the file"},
		{Options{SourceFrom: ByFolder}, "nested/web-1", "web-1 web-1", "named after the folder"},
		{Options{SourceFrom: ByFile}, "nested", "a b a", "named after the file"},
		{Options{}, "-", "stdin", "name it with --source"},
		{Options{Source: "x"}, "flat report.txt", "x x a", "--source does not apply"},
	}
	for _, c := range cases {
		got := readPaths(t, c.in, firstHop, strings.Fields(c.paths)...)
		var sources []string
		for _, m := range got.measurements {
			sources = append(sources, m.From().Source)
		}
		if got.err != nil || !slices.Equal(sources, strings.Fields(c.want)) || !strings.Contains(got.stderr, c.told) {
			t.Errorf("%s with %+v: got %v, want %s; told %s", c.paths, c.in, sources, c.want, got.messages())
		}
	}
}

func TestFaultsAreReportedAndTheRestIsKept(t *testing.T) {
	inFolderWith(t, map[string]string{
		"d/good.json":  ownPing,
		"d/mixed.json": ownPing + "\n{\"type\":\"pong\"}\n" + ownPing,
		"d/notes.md":   "Nothing to see.\n",
		"empty":        "\n",
		"cut.gz":       gzipped(ownPing + "\n" + ownPing + "\n")[:len(gzipped(ownPing+"\n"+ownPing+"\n"))-4],
		"book.xlsx":    "PK\x03\x04",
		"prose/a\x1bb": "Nothing to see.\n",
	})
	cases := []struct {
		strict     bool
		paths      string
		kept       int
		told, fail string
	}{
		{false, "d/mixed.json", 2, "d/mixed.json line 2: the type is \"pong\"", ""},
		{false, "d", 3, "read 3 pings from 2 files; left out 1 bad record and 1 file", ""},
		{false, "cut.gz", 2, "cut.gz line 3: the rest of the file is cut off or damaged", ""},
		{false, "d/notes.md d/good.json", 1, "read 1 ping", "d/notes.md: no usable record"},
		{false, "empty", 0, "read nothing", "empty: the file is empty"},
		{false, "prose", 0, `a\x1bb`, "no file has a usable record"},
		{false, "book.xlsx", 0, "", "workbook is cut off or damaged"},
		{false, "d absent", 0, "", "absent: no such file"},
		{false, "", 0, "", "name a file"},
		{true, "d", 2, "", "d/mixed.json line 2"},
		{true, "cut.gz", 2, "", "cut off or damaged"},
	}
	for _, c := range cases {
		got := readPaths(t, Options{Strict: c.strict}, "", strings.Fields(c.paths)...)
		failedRight := got.err == nil && c.fail == "" || got.err != nil && c.fail != "" && strings.Contains(got.err.Error(), c.fail)
		if len(got.measurements) != c.kept || !strings.Contains(got.stderr, c.told) || !failedRight {
			t.Errorf("%+v: kept %d; told %s", c, len(got.measurements), got.messages())
		}
	}
}

func TestAFloodOfBadRecordsIsCountedNotListed(t *testing.T) {
	got := readString(t, ownPing+strings.Repeat("\n{}", 1000))
	if lines := strings.Count(got.stderr, "\n"); lines > 105 || !strings.Contains(got.stderr, "left out 1000 bad records") {
		t.Errorf("told %d lines, ending %q", lines, got.stderr[len(got.stderr)-80:])
	}
}

// chunkBytes is how much the reader takes at a time.
const chunkBytes = 64 << 10

// endless repeats a text for ever.
type endless struct {
	text string
	read int
}

func (e *endless) Read(p []byte) (int, error) {
	n := copy(p, e.text[e.read%len(e.text):])
	e.read += n
	return n, nil
}

func TestEndlessInputIsRefusedAtALimit(t *testing.T) {
	t.Parallel()
	many := func(s string) string { return strings.Repeat(s, chunkBytes/len(s)) }
	cases := []struct{ start, repeat, want string }{
		{"", many("a"), "line is longer than the limit of 4 MiB"},
		{"", many(" "), "line is longer"},
		{"", many("\x00"), "line is longer"},
		{"", many("\x00\x00\x01\n\x02"), "binary data"},
		{"", many("?\n"), "lines in a row are in no known format"},
		{`{"a":"`, many("a"), "JSON record is longer than the limit of 16 MiB"},
		{`{"a":"` + strings.Repeat("a", 24<<20) + `"}`, "", "JSON record is longer than the limit of 16 MiB"},
		{`<nmaprun><host>`, many("a"), "XML record is longer than the limit of 16 MiB"},
		{`<nmaprun><host>`, many("<a/>"), "more values than the limit"},
		{`<nmaprun `, many(`a="" `), "more values than the limit"},
		{`<nmaprun>`, many("<a>"), "nested deeper than the limit of 32"},
		{`{"a":[`, many("0,"), "more values than the limit"},
		{"", many("["), "nested deeper than the limit of 32"},
		{"", many(`{"a":`), "nested deeper than the limit of 32"},
		{wartsMagic + "\x00\x06\xff\xff\xff\xff", many("a"), "warts record is longer"},
		{"", gzipped(strings.Repeat("\n", 8<<20)), "unpacks to more than 500 times its size"},
		{gzipped(gzipped(gzipped(gzipped(ownPing)))), "", "compressed more than 3 times"},
	}
	for _, c := range cases {
		source := &endless{text: c.repeat}
		var stream io.Reader = strings.NewReader(c.start)
		if c.repeat != "" {
			stream = io.MultiReader(stream, source)
		}
		got := readStream(t, Options{}, stream, "-")
		if got.err == nil || !strings.Contains(got.messages(), c.want) || source.read > 3*input.MaxRecordBytes {
			t.Errorf("want %q; read %d bytes and told %.300s", c.want, source.read, got.messages())
		}
	}
}

func TestRecordsAreYieldedAsTheyArrive(t *testing.T) {
	streams := [][2]string{
		{"[", ownPing + ","}, {"", ownPing + "\n"}, {"", header + firstHop},
		{"source,target,rtt_ms\n", "a,b,1\n"}, {"", fixture(t, "scamper.warts")},
	}
	enough := errors.New("enough")
	for _, s := range streams {
		const wanted = 2000
		source, got := &endless{text: s[1]}, 0
		_, err := Read(t.Context(), []string{"-"}, Options{Stdin: io.MultiReader(strings.NewReader(s[0]), source)}, func(measure.Measurement) error {
			if got++; got == wanted {
				return enough
			}
			return nil
		})
		if !errors.Is(err, enough) || got != wanted || source.read > wanted*len(s[1])+4*chunkBytes {
			t.Errorf("%.20q: %v after %d records and %d bytes", s[1], err, got, source.read)
		}
	}
}

func TestReadingStopsWhenCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	_, err := Read(ctx, []string{"-"}, Options{Stdin: &endless{text: ownPing}}, func(measure.Measurement) error {
		cancel()
		return nil
	})
	if !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestTheReportCountsWhatWasKeptAndLeftOut(t *testing.T) {
	inFolderWith(t, map[string]string{"d/a.json": ownPing + "\n{}\n" + ownPing, "d/b.txt": firstHop, "d/notes.md": "Nothing to see.\n"})
	got, err := Read(t.Context(), []string{"d"}, Options{}, func(measure.Measurement) error { return nil })
	if want := (Report{Measurements: 3, Files: 2, BadRecords: 1, BadFiles: 1}); err != nil || got != want {
		t.Errorf("got %+v (%v), want %+v", got, err, want)
	}
}

func TestBadArgumentsAreErrors(t *testing.T) {
	for want, options := range map[string]Options{
		"--source:":      {Source: "a\nb"},
		"--source-from":  {SourceFrom: "prompt"},
		"--encoding":     {Encoding: "morse"},
		"--input-format": {Format: "morse"},
		"--columns":      {Columns: "colour=red"},
		"the year 1":     {Time: time.Time{}.Add(1)},
	} {
		if got := readPaths(t, options, firstHop, "-"); got.err == nil || !strings.Contains(got.err.Error(), want) {
			t.Errorf("%+v: got %v, want an error with %q", options, got.err, want)
		}
	}
	if _, err := Read(t.Context(), []string{"-"}, Options{Stdin: strings.NewReader(firstHop)}, nil); err == nil {
		t.Error("a nil yield was accepted")
	}
}
