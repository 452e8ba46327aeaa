package tracefile

import "testing"

// fuzz checks that any input gives valid measurements, which read back the
// same, or else an error. All readers are reached through Read, so the seeds
// decide which one a target works on.
func fuzz(f *testing.F, examples []example, fixtures ...string) {
	f.Helper()
	for _, e := range examples {
		f.Add([]byte(e.content))
	}
	for _, name := range fixtures {
		f.Add([]byte(fixture(f, name)))
	}
	f.Fuzz(func(t *testing.T, content []byte) { checkReadsBack(t, string(content)) })
}

func checkReadsBack(t *testing.T, content string) {
	t.Helper()
	got := readString(t, content)
	if got.err == nil && len(got.measurements) == 0 {
		t.Fatal("nothing was read, yet there is no error")
	}
	written := got.json(t)
	if again := readString(t, written); again.json(t) != written {
		t.Fatalf("wrote\n%sand read back\n%s%s", written, again.json(t), again.messages())
	}
}

func FuzzOwnJSON(f *testing.F)     { fuzz(f, jsonExamples, "own.jsonl") }
func FuzzAtlas(f *testing.F)       { fuzz(f, atlasExamples, "atlas.jsonl") }
func FuzzTraceroute(f *testing.F)  { fuzz(f, tracerouteExamples, "traceroute.txt") }
func FuzzTracepath(f *testing.F)   { fuzz(f, tracepathExamples, "tracepath.txt") }
func FuzzTracert(f *testing.F)     { fuzz(f, tracertExamples, "tracert.txt") }
func FuzzMTR(f *testing.F)         { fuzz(f, mtrExamples, "mtr.txt", "mtr.json", "mtr.csv") }
func FuzzScamperJSON(f *testing.F) { fuzz(f, scamperExamples, "scamper.jsonl") }
func FuzzWarts(f *testing.F)       { fuzz(f, wartsExamples, "scamper.warts") }
func FuzzTable(f *testing.F)       { fuzz(f, tableExamples, "pairs.csv", "matrix.csv") }

func FuzzRouters(f *testing.F)            { fuzz(f, routerExamples) }
func FuzzWindowsTools(f *testing.F)       { fuzz(f, windowsExamples) }
func FuzzScreensAndScanners(f *testing.F) { fuzz(f, screenExamples) }
func FuzzPing(f *testing.F)               { fuzz(f, pingExamples) }
func FuzzToolJSON(f *testing.F)           { fuzz(f, toolJSONExamples) }
func FuzzXML(f *testing.F)                { fuzz(f, xmlExamples) }
func FuzzHeadings(f *testing.F)           { fuzz(f, headingExamples) }
func FuzzArchives(f *testing.F)           { fuzz(f, archiveExamples) }
func FuzzWorkbook(f *testing.F) {
	f.Add(pairsSheet, sharedStrings)
	f.Fuzz(func(t *testing.T, rows, texts string) { checkReadsBack(t, workbook(texts, rows)) })
}

func FuzzPackedAndEncoded(f *testing.F) {
	fuzz(f, []example{{content: gzipped(firstHop)}, {content: "\xff\xfe1\x00 \x00*\x00\r\x00\n\x00"}}, "traceroute.txt.bz2", "traceroute.txt.xz")
}
