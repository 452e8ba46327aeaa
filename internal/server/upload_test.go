package server_test

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
)

const (
	traceA = `{"type":"trace","source":"a","target":"203.0.113.5","time":"2026-01-05T10:00:00Z","reached":true,` +
		`"hops":[{"ttl":1,"replies":[{"addr":"203.0.113.5","rtt_ms":9.1}]}]}`
	traceARespelled = `{"source":"a", "type":"trace", "time":"2026-01-05T11:00:00+01:00", "target":"::ffff:203.0.113.5",
		"hops":[{"replies":[{"rtt_ms":9.10,"addr":"203.0.113.5"}],"ttl":1}], "reached":true, "note":"ignored"}`
	pingB  = `{"type":"ping","source":"b","target_host":"a","min_rtt_ms":0}`
	aliasC = `{"type":"alias","source":"c","addrs":["203.0.113.1","203.0.113.2"]}`
)

func TestAnUploadTakesAnyShapeAndCountsRepeatsOnce(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, database string) {
		s := start(t, database)
		for _, upload := range []struct {
			body               string
			stored, duplicates int
		}{
			{"[]", 0, 0},
			{traceA, 1, 0},
			{traceARespelled, 0, 1},
			{"\uFEFF" + traceA + "\r\n\r\n" + pingB + "\r\n", 1, 1},
			{" [" + aliasC + ",\n" + pingB + "," + aliasC + "]\n", 1, 2},
		} {
			got := s.call("POST", "/v1/measurements", adminToken, strings.NewReader(upload.body))
			if want := fmt.Sprintf(`{"duplicates":%d,"stored":%d}`+"\n", upload.duplicates, upload.stored); got.body != want {
				t.Errorf("%s: got %s, want %s", upload.body, got.body, want)
			}
		}
	})
}

func TestABadRecordIsNamedAndNothingIsStored(t *testing.T) {
	t.Parallel()
	s := start(t, tempFile(t))
	withRTT := func(rtt string) string { return strings.Replace(traceA, "9.1", rtt, 1) }
	for _, bad := range []struct {
		body   string
		record int
		detail string
	}{
		{pingB + "\n\n" + withRTT("-1"), 2, "record 2, line 3: hop 1: an RTT of -1 ms"},
		{"[" + pingB + ",\n" + withRTT("1e999") + "]", 2, "record 2, line 2: the RTT 1e999 is not a finite"},
		{pingB + "\n" + withRTT("NaN"), 2, "record 2, line 2: invalid character 'N'"},
		{pingB + "\n" + traceA[:60] + "\n" + aliasC, 2, "record 2, line 2: invalid character"},
		{pingB + "\n" + traceA[:60], 2, "cut short"},
		{"[" + pingB + ",", 2, "cut short"},
		{"[" + pingB + " " + aliasC + "]", 2, "comma"},
		{"[" + pingB + ",null]", 2, "the type is"},
		{"[[" + pingB + "]]", 1, "not a JSON array"},
		{`{"type":"trace"}`, 1, "source: the host id is missing"},
		{"[" + pingB, 0, "no closing bracket"},
		{"[" + pingB + "]\n[" + aliasC + "]", 0, "stray text"},
		{pingB + "\n}\n" + aliasC, 0, "line 2: the records end in the stray text"},
		{" \n", 0, "the body is empty"},
		{"\x1f\x8b\x08", 0, "gzipped"},
	} {
		got := wantProblem(t, s.call("POST", "/v1/measurements", adminToken, strings.NewReader(bad.body)), 400, bad.detail)
		if got.Record != bad.record {
			t.Errorf("%s: the record is %d, want %d", bad.body, got.Record, bad.record)
		}
	}
	if hosts := s.hosts(); len(hosts) > 0 {
		t.Errorf("stored %+v", hosts)
	}
}

func TestUploadsEndAtTheStatedLimits(t *testing.T) {
	t.Parallel()
	s := start(t, tempFile(t))
	post := func(body io.Reader) reply { return s.call("POST", "/v1/measurements", adminToken, body) }
	// The last record is bad, so that reaching it proves the length was allowed.
	allButOne := strings.Repeat(`{"type":"trace","source":"a"}`, api.MaxUploadRecords-1)
	wantProblem(t, post(strings.NewReader(allButOne+"{}")), 400, "record 10000")
	wantProblem(t, post(strings.NewReader(allButOne+pingB+pingB)), 413, "10000 records")

	largest := "{}" + strings.Repeat(" ", api.MaxUploadBytes-2)
	wantProblem(t, post(strings.NewReader(largest)), 400, "record 1")
	ofUnknownLength := io.MultiReader(strings.NewReader(largest), strings.NewReader(" "))
	wantProblem(t, post(ofUnknownLength), 413, "16777216 bytes")
}
