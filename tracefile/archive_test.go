package tracefile

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
	"strings"
	"testing"
)

// The writers below fill a Buffer, which cannot fail. Their arguments are names and contents in turn.

func zipped(files ...string) string {
	var out bytes.Buffer
	w := zip.NewWriter(&out)
	for file := range slices.Chunk(files, 2) {
		content, _ := w.Create(file[0])
		_, _ = io.WriteString(content, file[1])
	}
	_ = w.Close()
	return out.String()
}

func tarred(files ...string) string {
	var out bytes.Buffer
	w := tar.NewWriter(&out)
	for file := range slices.Chunk(files, 2) {
		_ = w.WriteHeader(&tar.Header{Name: file[0], Size: int64(len(file[1]))})
		_, _ = io.WriteString(w, file[1])
	}
	_ = w.Close()
	return out.String()
}

// workbook returns an xlsx file with a sheet of notes, a hidden one, and one of rows.
func workbook(texts, rows string) string {
	sheet := func(rows string) string { return "<worksheet><sheetData>" + rows + "</sheetData></worksheet>" }
	return zipped(
		"xl/workbook.xml", `<workbook xmlns:r="urn:example"><sheets><sheet name="Notes" r:id="1"/><sheet name="Old" state="hidden" r:id="2"/><sheet name="RTTs" r:id="3"/></sheets></workbook>`,
		"xl/_rels/workbook.xml.rels", `<Relationships><Relationship Id="1" Type="x/worksheet" Target="a.xml"/><Relationship Id="2" Type="x/worksheet" Target="b.xml"/>`+
			`<Relationship Id="3" Type="x/worksheet" Target="/xl/b.xml"/><Relationship Id="4" Type="x/sharedStrings" Target="s.xml"/></Relationships>`,
		"xl/s.xml", "<sst>"+texts+"</sst>",
		"xl/a.xml", sheet(`<row><c t="inlineStr"><is><t>Measured on Monday</t></is></c></row>`),
		"xl/b.xml", sheet(rows),
	)
}

const (
	sharedStrings = `<si><t>source</t></si><si><r><t>tar</t></r><r><t>get</t></r><rPh><t>hint</t></rPh></si><si><t>RTT&#10;(ms)</t></si><si><t>a</t></si><si><t>b</t></si>`
	pairsSheet    = `<row r="2"><c r="B2" t="s"><v>0</v></c><c r="C2" t="s"><v>1</v></c><c r="E2" t="s"><v>2</v></c></row>` +
		`<row r="3"><c r="B3" t="s"><v>3</v></c><c r="C3" t="s"><v>4</v></c><c r="E3"><f>3/2</f><v>1.5000000000000002</v></c></row>` +
		`<row r="5"><c r="B5" t="s"><v>4</v></c><c t="inlineStr"><is><t>c</t></is></c><c r="E5"><v>2E1</v></c></row>`
)

var archiveExamples = []example{
	{"zip", zipped("d/", "", "d/a.json", ownPing, "d/b.json.gz", gzipped(ownPing), "__MACOSX/d/._a.json", "\x00", "d/.hidden", "{"), ownBrief + "\n" + ownBrief, "from 2 files"},
	{"tar with a file of no use", tarred("a.json", ownPing, "notes", "Nothing."), ownBrief, "stdin/notes: no usable record"},
	{"zip in a compressed tar", gzipped(tarred("a.zip", zipped("../a.json", ownPing))), ownBrief, ""},
	{"tar that is cut off", tarred("a.json", ownPing, "b.json", ownPing)[:1100], ownBrief, "cut off or damaged"},
	{"zip that is cut off", zipped("a.json", ownPing)[:60], "", "cut off or damaged"},
	{"nothing of use", zipped("a", "Nothing.", "b", "Nothing."), "", "nothing in it has a usable record"},
	{"too deep", zipped("a", zipped("b", tarred("c", zipped("d", ownPing)))), "", "more than 3 times"},
	{"workbook", workbook(sharedStrings, pairsSheet), twoPairs, `stdin/RTTs: read as pairs`},
	{"workbook with a bad cell", workbook(sharedStrings, strings.Replace(pairsSheet, "<v>2E1</v>", "<f>A1</f>", 1)), "a>b/1.5", `RTTs line 5: "=A1" is not a number`},
	{
		"workbook whose row ends early",
		workbook(sharedStrings, pairsSheet+`<row><c r="B6" t="s"><v>3</v></c><c t="s"><v>4</v></c></row>`), twoPairs, "line 6: passed over a pair of hosts without an RTT",
	},
	{"old workbook", "\xd0\xcf\x11\xe0", "", "save it as xlsx or CSV"},
	{"zstd without its package", "\x28\xb5\x2f\xfd", "", "tracefile/zstd"},
}

func TestArchivesAndWorkbooks(t *testing.T) { checkExamples(t, archiveExamples) }

func TestAnArchiveNamesHostsAsItsFolderWould(t *testing.T) {
	inFolderWith(t, map[string]string{
		"flat.tgz":   gzipped(tarred("./traces/web-1.txt", firstHop, "./traces/web-2.txt", firstHop)),
		"nested.zip": zipped("traces/db-1/a.txt", firstHop, "traces/db-2/b.txt", firstHop),
		"a.zip":      zipped("trace.txt", firstHop),
		"b.zip":      zipped("trace.txt", firstHop),
	})
	for _, c := range []struct {
		naming            Naming
		paths, want, told string
	}{
		{"", "flat.tgz nested.zip", "web-1 web-2 db-1 db-2", "named after the folder"},
		{"", "a.zip b.zip", "trace trace", "taken for one host"},
		{ByFolder, "a.zip b.zip", "a b", "named after the folder"},
	} {
		got := readPaths(t, Options{SourceFrom: c.naming}, "", strings.Fields(c.paths)...)
		var sources []string
		for _, m := range got.measurements {
			sources = append(sources, m.From().Source)
		}
		if got.err != nil || strings.Join(sources, " ") != c.want || !strings.Contains(got.stderr, c.told) {
			t.Errorf("%s: got %v, want %s; told %s", c.paths, sources, c.want, got.messages())
		}
	}
}

func TestStrictReadingAllowsASheetOfNotes(t *testing.T) {
	if got := readPaths(t, Options{Strict: true}, workbook(sharedStrings, pairsSheet), "-"); got.err != nil || got.brief() != twoPairs {
		t.Errorf("got %s; told %s", got.brief(), got.messages())
	}
}

func TestPackedInputIsRefusedAtALimit(t *testing.T) {
	t.Parallel()
	// No member is too large alone.
	var members []string
	blank := gzipped(strings.Repeat("\n", 8<<20))
	for i := range 40 {
		members = append(members, fmt.Sprint(i), blank)
	}
	var crowded bytes.Buffer
	w := zip.NewWriter(&crowded)
	for range 100_001 {
		_, _ = w.CreateRaw(&zip.FileHeader{Name: "a"})
	}
	_ = w.Close()
	// The header of the first block ends with the size of the dictionary, padding and a checksum.
	xz := []byte(fixture(t, "traceroute.txt.xz"))
	block := xz[12 : 12+4*int(xz[12])]
	block[bytes.Index(block, []byte("\x21\x01"))+2] = 38 // 2 GiB
	sum := crc32.ChecksumIEEE(block)
	copy(xz[12+len(block):], []byte{byte(sum), byte(sum >> 8), byte(sum >> 16), byte(sum >> 24)})

	for want, content := range map[string]string{
		"unpacks to more than 500 times":    zipped(members...),
		"limit of 100000 files":             crowded.String(),
		"more memory to unpack":             string(xz),
		"row is longer than the limit of 4": workbook("<si><t>"+strings.Repeat("a", 1<<20)+"</t></si>", "<row>"+strings.Repeat(`<c t="s"><v>0</v></c>`, 9)+"</row>"),
	} {
		if got := readString(t, content); got.err == nil || !strings.Contains(got.messages(), want) {
			t.Errorf("want %q; told %.500s", want, got.messages())
		}
	}
}
