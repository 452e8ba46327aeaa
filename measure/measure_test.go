package measure_test

import (
	"encoding/json"
	"math"
	"net/netip"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/measure"
)

func TestMeasurementsSurviveJSON(t *testing.T) {
	for _, line := range []string{
		`{"type":"trace","source":"web-1","time":"2026-01-05T10:00:00Z","target":"203.0.113.5","reached":true,"hops":[` +
			`{"ttl":1,"replies":[{"addr":"192.168.0.1","rtt_ms":0}]},{"ttl":2,"replies":[]},` +
			`{"ttl":3,"replies":[{"addr":"203.0.113.5"}]}]}`,
		`{"type":"trace","source":"web-1","reached":false,"stop":"refused","hops":[]}`,
		`{"type":"ping","source":"a","target_host":"b","sent":3,"received":2,"min_rtt_ms":0.4,"mean_rtt_ms":0.5}`,
		`{"type":"ping","source":"a","target_host":"b","min_rtt_ms":0.4,"reply_ttl":255}`,
		`{"type":"alias","source":"a","addrs":["192.0.2.1","192.0.2.9"],"method":"ip-id"}`,
	} {
		if got := respell(t, line); got != line {
			t.Errorf("got  %s\nwant %s", got, line)
		}
	}
}

func TestTwoSpellingsMarshalAlike(t *testing.T) {
	plain := `{"type":"trace","source":"a","time":"2026-01-05T10:00:00Z","target":"192.0.2.1",
		"hops":[{"ttl":1,"replies":[{"addr":"fe80::1","rtt_ms":1}]},{"ttl":2,"replies":[]}]}`
	odd := `{"source":"a","type":"trace","time":"2026-01-05T11:00:00+01:00","target":"::ffff:192.0.2.1","new":1,
		"hops":[{"ttl":1,"replies":[{"addr":"fe80::1%eth0","rtt_ms":1.00}]},{"ttl":2}]}`
	if a, b := respell(t, plain), respell(t, odd); a != b {
		t.Errorf("the spellings differ:\n%s\n%s", a, b)
	}
}

func respell(t *testing.T, line string) string {
	t.Helper()
	m, err := measure.Parse([]byte(line))
	if err != nil {
		t.Fatal(err)
	}
	out, err := json.Marshal(m)
	if err != nil {
		t.Fatal(err)
	}
	return string(out)
}

func TestParseNamesTheCause(t *testing.T) {
	hops := func(hops string) string { return `{"type":"trace","source":"a","hops":[` + hops + `]}` }
	rtt := func(ms string) string { return hops(`{"ttl":4,"replies":[{"addr":"192.0.2.1","rtt_ms":` + ms + `}]}`) }
	for line, want := range map[string]string{
		`{"type":"trace"`:                     "unexpected end",
		`[1]`:                                 "a JSON object",
		`{"type":"dns"}`:                      `the type is "dns"`,
		`{"type":"trace"}`:                    "source: the host id is missing",
		`{"type":"trace","source":7}`:         "source cannot be a JSON number",
		`{"type":"trace","source":"a\u0000"}`: "control character",
		`{"type":"ping","source":"a"}`:        "needs a target",
		`{"type":"alias","source":"a"}`:       "joins 2 to",
		`{"type":"ping","source":"a","target_host":"b","sent":1,"received":2}`: "received (2)",
		`{"type":"ping","source":"a","target_host":"b","reply_ttl":256}`:       "reply_ttl (256)",
		`{"type":"ping","source":"a","target_host":"b","reply_ttl":-1}`:        "reply_ttl (-1)",
		rtt("-1"):                        "hop 4: an RTT of -1 ms",
		rtt("10001"):                     "between 0 and 10000 ms",
		rtt("1e999"):                     "not a finite number",
		rtt(`"NaN"`):                     "not a finite number",
		hops(`{"ttl":0}`):                "between 1 and 255",
		hops(`{"ttl":2},{"ttl":2}`):      "rising ttl",
		hops(`{"ttl":1,"replies":[{}]}`): "no addr",
		hops(`{"ttl":1,"replies":[{"addr":"router"}]}`): `"router"`,
	} {
		if _, err := measure.Parse([]byte(line)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Parse(%s) = %v, want an error with %q", line, err, want)
		}
	}
}

func TestNonFiniteRTTsAreInvalid(t *testing.T) {
	for _, ms := range []float64{math.NaN(), math.Inf(1), math.Inf(-1)} {
		ping := measure.Ping{
			Origin: measure.Origin{Source: "a"},
			Target: netip.MustParseAddr("192.0.2.1"),
			MinRTT: measure.Millis(ms),
		}
		if ping.Validate() == nil {
			t.Errorf("an RTT of %v passed", ms)
		}
	}
}

func TestSummarizeDropsTheOuterFifths(t *testing.T) {
	var ping measure.Ping
	ping.Summarize([]float64{900, 5, 1, 4, 2, 6, 3, 8, 7, 100})
	if ping.Received != 10 || ping.MinRTT != measure.Millis(1) || ping.MeanRTT != measure.Millis(5.5) {
		t.Errorf("got %d replies, least %v, mean %v; want 10, 1 ms, 5.5 ms", ping.Received, ping.MinRTT, ping.MeanRTT)
	}
	ping.Summarize(nil)
	if !ping.MinRTT.IsZero() || !ping.MeanRTT.IsZero() {
		t.Errorf("no replies gave least %v and mean %v, want both unknown", ping.MinRTT, ping.MeanRTT)
	}
}

func TestNumbersThatAreNoRTTsAreLeftOutOrRefused(t *testing.T) {
	var ping measure.Ping
	ping.Summarize([]float64{math.NaN(), 4, -1, 2, math.Inf(1)})
	if ping.Received != 2 || ping.MinRTT != measure.Millis(2) || ping.MeanRTT != measure.Millis(3) {
		t.Errorf("got %+v", ping)
	}
	for _, text := range []string{"", "NaN", "Inf"} {
		if err := new(measure.RTT).UnmarshalJSON([]byte(text)); err == nil {
			t.Errorf("%q was taken for an RTT", text)
		}
	}
}

func TestANullRTTIsUnknown(t *testing.T) {
	var reply measure.Reply
	if err := json.Unmarshal([]byte(`{"addr":"192.0.2.1","rtt_ms":null}`), &reply); err != nil || !reply.RTT.IsZero() {
		t.Errorf("got %+v, %v", reply, err)
	}
}
