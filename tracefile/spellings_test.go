package tracefile

import (
	"bytes"
	"compress/gzip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/tracecluster/tracecluster/measure"
)

// textFixtures has a file of each format that is text.
var textFixtures = []string{
	"traceroute.txt", "tracepath.txt", "tracert.txt", "mtr.txt", "mtr.json", "mtr.csv",
	"scamper.jsonl", "atlas.jsonl", "own.jsonl", "pairs.csv", "matrix.csv",
}

const byteOrderMark = "\ufeff"

func fixture(tb testing.TB, name string) string {
	tb.Helper()
	content, err := os.ReadFile(filepath.Join("testdata", name))
	if err != nil {
		tb.Fatal(err)
	}
	return string(content)
}

func gzipped(text string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = w.Write([]byte(text)) // a Buffer cannot fail
	_ = w.Close()
	return out.String()
}

func encoded(e encoding.Encoding) func(string) string {
	return func(text string) string {
		out, _ := e.NewEncoder().String(text) // a failure shows as a different result
		return out
	}
}

func replacing(pairs ...string) func(string) string { return strings.NewReplacer(pairs...).Replace }

func between(before, after string) func(string) string {
	return func(text string) string { return before + text + after }
}

// checkSame reads a spelling of a fixture strictly, and compares it with the fixture repeated.
func checkSame(t *testing.T, in Options, name, spelling string, repeats int) {
	t.Helper()
	in.Source, in.Strict = "web-1", true
	want, got := readString(t, fixture(t, name)), readPaths(t, in, spelling, "-")
	if want.err != nil || got.err != nil || got.json(t) != strings.Repeat(want.json(t), repeats) {
		t.Errorf("%s: got\n%s\nwant\n%s\n%s", name, got.brief(), want.brief(), got.messages())
	}
}

func TestFilesReadTheSameHoweverTheyWereSaved(t *testing.T) {
	utf16 := encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM))
	spellings := map[string]func(string) string{
		"byte-order mark":   between(byteOrderMark, ""),
		"UTF-16":            utf16,
		"UTF-16 big-endian": encoded(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"UTF-16 unmarked":   encoded(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
		"UTF-32":            encoded(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
		"CRLF":              replacing("\n", "\r\n"),
		"CR":                replacing("\n", "\r"),
		"double spacing":    replacing("\n", "\r\r\n"),
		"indented":          func(s string) string { return "    " + strings.ReplaceAll(s, "\n", "\n    ") },
		"no last line end":  strings.TrimSpace,
		"bash":              between("ops@web-1:~$ ./measure 203.0.113.5\n", "ops@web-1:~$ \n"),
		"root prompt":       between("[root@web-1 ~]# ./measure\n", "[root@web-1 ~]# exit\n"),
		"coloured prompt":   between("\x1b]0;web-1\a\x1b[01;32mops@web-1\x1b[00m:~$ ./measure\n\x1b[?2004l", "\x1b[?2004h$ "),
		"PowerShell":        between("PS C:\\Users\\ops> .\\measure\n", "PS C:\\Users\\ops> "),
		"title":             between("Measured from the office, January 5, 2026\n=========\n\n", ""),
		"gzip":              gzipped,
		"gzip in two parts": func(s string) string { return gzipped(s[:40]) + gzipped(s[40:]) },
		"gzip of UTF-16":    func(s string) string { return gzipped(utf16(s)) },
	}
	for how, spell := range spellings {
		t.Run(how, func(t *testing.T) {
			for _, name := range textFixtures {
				checkSame(t, Options{}, name, spell(fixture(t, name)), 1)
			}
		})
	}
	checkSame(t, Options{}, "traceroute.txt", fixture(t, "traceroute.txt.bz2"), 1)
	checkSame(t, Options{}, "traceroute.txt", fixture(t, "traceroute.txt.xz"), 1)
	checkSame(t, Options{}, "scamper.warts", gzipped(fixture(t, "scamper.warts")), 1)
}

func TestFilesMayBeJoined(t *testing.T) {
	var all, want strings.Builder
	for _, name := range textFixtures {
		text := fixture(t, name)
		checkSame(t, Options{}, name, text+text, 2)
		checkSame(t, Options{}, name, byteOrderMark+text+"$ again\n"+byteOrderMark+text, 2)
		all.WriteString(text)
		want.WriteString(readString(t, text).json(t))
	}
	if got := readString(t, all.String()); got.json(t) != want.String() {
		t.Errorf("all formats in one file gave\n%s\n%s", got.brief(), got.messages())
	}
}

func TestCodePagesAreNeededOnlyForNames(t *testing.T) {
	for encoding, codePage := range map[string]*charmap.Charmap{"cp1252": charmap.Windows1252, "cp850": charmap.CodePage850} {
		checkSame(t, Options{}, "tracert.txt", encoded(codePage)(fixture(t, "tracert.txt")), 1)
		for _, name := range []string{"pairs.csv", "matrix.csv", "own.jsonl"} {
			spelling := encoded(codePage)(fixture(t, name))
			checkSame(t, Options{Encoding: encoding}, name, spelling, 1)
			if told := readString(t, spelling).messages(); !strings.Contains(told, "--encoding") {
				t.Errorf("%s in %v: told %q", name, codePage, told)
			}
		}
	}
}

func TestTablesReadTheSameFromAnySpreadsheet(t *testing.T) {
	fractions := regexp.MustCompile(`(?m)(^|[;])(\d+)\.(\d+)$|;(\d+)\.(\d+);`)
	decimalCommas := func(s string) string {
		s = strings.ReplaceAll(s, ",", ";")
		for fractions.MatchString(s) {
			s = fractions.ReplaceAllStringFunc(s, replacing(".", ","))
		}
		return s
	}
	spellings := map[string]func(string) string{
		"semicolons":     replacing(",", ";"),
		"tabs":           replacing(",", "\t"),
		"spaced":         replacing(",", " , "),
		"decimal commas": decimalCommas,
		"empty rows":     replacing("\n", "\n,,,\n\n"),
		"empty columns":  replacing("\n", ",,\n"),
		"upper case":     replacing("source", "SOURCE", "rtt_ms", "RTT_MS", "host", "HOST", "Best", "BEST", "Mtr_", "MTR_"),
		"quotes":         func(s string) string { return regexp.MustCompile(`[^,\n]+`).ReplaceAllString(s, `"$0"`) },
	}
	for how, spell := range spellings {
		t.Run(how, func(t *testing.T) {
			for _, name := range []string{"pairs.csv", "matrix.csv", "mtr.csv"} {
				checkSame(t, Options{}, name, spell(fixture(t, name)), 1)
			}
		})
	}
}

// Wherever a file ends, what is read of it is in the whole file too. Tables are
// the exception: a last number that lost digits looks like any other.
func TestAFileCutAnywhereInventsNothing(t *testing.T) {
	for _, name := range append([]string{"scamper.warts"}, textFixtures...) {
		text := fixture(t, name)
		if name == "pairs.csv" || name == "matrix.csv" {
			text = gzipped(text)
		}
		whole := facts(readString(t, text))
		for end := range len(text) {
			for fact := range facts(readString(t, text[:end])) {
				if !whole[fact] {
					t.Errorf("%s cut after %q: invented %s", name, text[max(0, end-30):end], fact)
				}
			}
		}
	}
}

// facts returns the pings and replies of o.
func facts(o outcome) map[string]bool {
	found := make(map[string]bool)
	for _, m := range o.measurements {
		trace, isTrace := m.(measure.Trace)
		if !isTrace {
			found[outcome{measurements: []measure.Measurement{m}}.brief()] = true
		}
		for _, hop := range trace.Hops {
			for _, reply := range hop.Replies {
				found[briefTrace(measure.Trace{Hops: []measure.Hop{{TTL: hop.TTL, Replies: []measure.Reply{reply}}}})] = true
			}
		}
	}
	return found
}

func TestInputMayArriveAByteAtATime(t *testing.T) {
	for _, name := range textFixtures {
		text := strings.Repeat(strings.ReplaceAll(fixture(t, name), "\n", "\r\n"), 5)
		got := readStream(t, Options{Source: "web-1"}, iotest.OneByteReader(strings.NewReader(text)), "-")
		if want := readString(t, text); got.json(t) != want.json(t) || got.stderr != want.stderr {
			t.Errorf("%s: got\n%s\n%s", name, got.brief(), got.messages())
		}
	}
}
