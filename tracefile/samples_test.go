package tracefile

import (
	"encoding/json"
	"fmt"
	"math"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
	"github.com/tracecluster/tracecluster/measure"
)

// The public samples come with what other projects' parsers make of them. Each
// check below reads one such schema, and says where and why we differ.

// eachSample runs check on the samples that match pattern and have a file of expected results.
func eachSample(t *testing.T, pattern string, check func(t *testing.T, got measure.Measurement, expected []byte)) {
	t.Helper()
	paths, _ := filepath.Glob(filepath.Join(testenv.Shared(t, "formats"), pattern))
	if len(paths) == 0 {
		t.Fatalf("nothing matches %s", pattern)
	}
	for _, path := range paths {
		stem, _, _ := strings.Cut(path, ".expected.")
		twins, _ := filepath.Glob(stem + ".*")
		sample := slices.DeleteFunc(twins, func(p string) bool { return p == path })[0]
		t.Run(filepath.Base(sample), func(t *testing.T) {
			expected, err := os.ReadFile(path)
			got := readPaths(t, Options{Strict: true}, "", sample)
			if err != nil || got.err != nil || len(got.measurements) != 1 {
				t.Fatal(err, got.messages())
			}
			check(t, got.measurements[0], expected)
		})
	}
}

func mustDecode[T any](t *testing.T, text []byte) T {
	t.Helper()
	var value T
	if err := json.Unmarshal(text, &value); err != nil {
		t.Fatal(err)
	}
	return value
}

func checkEqual[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got\n%v\nwant\n%v", what, got, want)
	}
}

func hopsText(hops []measure.Hop) string { return briefTrace(measure.Trace{Hops: hops}) }

func TestTracerouteSamples(t *testing.T) {
	eachSample(t, "traceroute-*/*.expected.json", func(t *testing.T, got measure.Measurement, expected []byte) {
		t.Helper()
		want := mustDecode[struct {
			Target netip.Addr `json:"destination_ip"`
			Hops   []struct {
				Hop    int
				Probes []struct {
					IP         netip.Addr
					RTT        measure.RTT
					Annotation string
				}
			}
		}](t, expected)
		var hops []measure.Hop
		for _, h := range want.Hops {
			hop := measure.Hop{TTL: h.Hop}
			for _, p := range h.Probes {
				// A reply without an address identifies no router. A lone "!" is
				// about the reply's TTL, and no refusal.
				if p.IP.IsValid() {
					hop.Replies = append(hop.Replies, measure.Reply{Addr: p.IP, RTT: p.RTT, Unreachable: len(p.Annotation) > 1})
				}
			}
			hops = append(hops, hop)
		}
		checkEqual(t, "target", got.(measure.Trace).Target, want.Target)
		checkEqual(t, "hops", hopsText(got.(measure.Trace).Hops), hopsText(hops))
	})
}

func TestTracepathSamples(t *testing.T) {
	eachSample(t, "tracepath/*.expected.json", func(t *testing.T, got measure.Measurement, expected []byte) {
		t.Helper()
		want := mustDecode[struct {
			Hops []struct {
				TTL     int
				Host    string
				RTT     measure.RTT `json:"reply_ms"`
				Reached bool
			}
		}](t, expected)
		last := want.Hops[len(want.Hops)-1]
		hops := make([]measure.Hop, last.TTL)
		for i := range hops {
			hops[i].TTL = i + 1
		}
		for _, h := range want.Hops {
			// Names identify no router, and a wait of 12 s is no latency.
			if h.RTT.Validate() != nil {
				h.RTT = measure.RTT{}
			}
			if addr, err := netip.ParseAddr(h.Host); err == nil {
				hops[h.TTL-1].Replies = append(hops[h.TTL-1].Replies, measure.Reply{Addr: addr, RTT: h.RTT})
			}
		}
		checkEqual(t, "reached", got.(measure.Trace).Reached, last.Reached)
		checkEqual(t, "hops", hopsText(got.(measure.Trace).Hops), hopsText(hops))
	})
}

// atlasFacts returns what m has of the facts in Sagan's schema, by their names there.
func atlasFacts(m measure.Measurement) map[string]string {
	origin := m.From()
	facts := map[string]string{
		"probe_id": origin.Source, "origin": origin.PublicAddr.String(), "packets[0].source_address": origin.SourceAddr.String(),
		"created.isoformat()": origin.Time.Format("2006-01-02T15:04:05-07:00"),
	}
	rounded := func(rtt measure.RTT) string {
		if ms, known := rtt.Millis(); known {
			return fmt.Sprint(math.Round(ms*1000) / 1000)
		}
		return "null"
	}
	if p, ok := m.(measure.Ping); ok {
		facts["destination_address"], facts["rtt_min"], facts["rtt_average"] = p.Target.String(), rounded(p.MinRTT), rounded(p.MeanRTT)
		facts["packets_sent"], facts["packets_received"] = strconv.Itoa(p.Sent), strconv.Itoa(p.Received)
		return facts
	}
	trace := m.(measure.Trace)
	facts["destination_address"] = strings.Replace(trace.Target.String(), "invalid IP", "null", 1)
	facts["is_success"], facts["hops[0].is_error"] = fmt.Sprint(trace.Reached), fmt.Sprint(trace.Stop == measure.StopError)
	facts["total_hops"] = strconv.Itoa(len(trace.Hops))
	for i, hop := range trace.Hops {
		facts[fmt.Sprintf("hops[%d].index", i)] = strconv.Itoa(hop.TTL)
		for j := range 3 {
			addr, rtt := "null", "null"
			if j < len(hop.Replies) {
				addr, rtt = hop.Replies[j].Addr.String(), rounded(hop.Replies[j].RTT)
			}
			facts[fmt.Sprintf("hops[%d].packets[%d].origin", i, j)], facts[fmt.Sprintf("hops[%d].packets[%d].rtt", i, j)] = addr, rtt
		}
	}
	return facts
}

func TestAtlasSamples(t *testing.T) {
	compared := 0
	eachSample(t, "atlas-*/*.expected.json", func(t *testing.T, got measure.Measurement, expected []byte) {
		t.Helper()
		want := mustDecode[map[string]json.RawMessage](t, expected)
		// Sagan counts the closing probe, and a failure to send, as hops. Neither is a distance.
		if string(want["hops[-1].index"]) == "255" || string(want["hops[0].is_error"]) == "true" {
			want["total_hops"] = fmt.Append(nil, mustDecode[int](t, want["total_hops"])-1)
		}
		for name, value := range atlasFacts(got) {
			if stated, ok := want[name]; ok {
				checkEqual(t, name, value, strings.Trim(string(stated), `"`))
				compared++
			}
		}
	})
	if compared < 60 {
		t.Errorf("only %d facts were compared", compared)
	}
}

func TestWartsSamples(t *testing.T) {
	ends := regexp.MustCompile(`(?m)^\w+ from (\S+) to (\S+)`)
	// These give the hop, the address and the seconds of each reply in a dump.
	replyPatterns := []*regexp.Regexp{
		regexp.MustCompile(`(?m)^hop +(\d+) +(\S+)\n.* rtt: ([\d.]+)s`),
		regexp.MustCompile(`probe flowid.* ttl: (\d+),.*\n\s*reply from: (\S+), rtt: ([\d.]+)`),
		regexp.MustCompile(`(?m)^()reply from (\S+), .* rtt: ([\d.]+)s`),
	}
	eachSample(t, "scamper-warts/*.expected.txt", func(t *testing.T, got measure.Measurement, expected []byte) {
		t.Helper()
		least, replies := make(map[string]float64), 0 // by hop and address
		for _, pattern := range replyPatterns {
			for _, match := range pattern.FindAllStringSubmatch(string(expected), -1) {
				ms, _ := strconv.ParseFloat(match[3]+"e3", 64)
				if old, seen := least[match[1]+":"+match[2]]; !seen || ms < old {
					least[match[1]+":"+match[2]] = ms
				}
				replies++
			}
		}
		from, found := ends.FindStringSubmatch(string(expected)), make(map[string]float64)
		checkEqual(t, "source", got.From().SourceAddr.String(), from[1])
		if ping, ok := got.(measure.Ping); ok {
			found[":"+ping.Target.String()], _ = ping.MinRTT.Millis()
			checkEqual(t, "replies", ping.Received, replies)
		} else {
			checkEqual(t, "target", got.(measure.Trace).Target.String(), from[2])
			found = timedReplies(got.(measure.Trace))
		}
		checkEqual(t, "least RTTs", fmt.Sprint(found), fmt.Sprint(least))
	})
}

func timedReplies(trace measure.Trace) map[string]float64 {
	found := make(map[string]float64)
	for _, hop := range trace.Hops {
		for _, reply := range hop.Replies {
			if ms, known := reply.RTT.Millis(); known {
				found[fmt.Sprint(hop.TTL, ":", reply.Addr)] = ms
			}
		}
	}
	return found
}

func TestWartsSamplesEqualTheirJSONTwins(t *testing.T) {
	folder := testenv.Shared(t, "formats")
	for _, name := range []string{"trace-v4", "trace-v6", "ping-v4", "tracelb-v4"} {
		warts := readPaths(t, Options{}, "", filepath.Join(folder, "scamper-warts", name+".warts"))
		twin := readPaths(t, Options{}, "", filepath.Join(folder, "scamper-json", name+".jsonl"))
		if warts.err != nil {
			t.Error(warts.err)
		}
		checkEqual(t, name, warts.json(t), twin.json(t))
	}
	for _, name := range []string{"ping-v6", "1000-traces"} {
		checkTwins(t, filepath.Join(folder, "scamper-warts", name+".warts"))
	}
}

// The figures were counted in the files by a separate script.
func TestSamplesWithoutAnExpectedFile(t *testing.T) {
	type counts struct{ measurements, replies int }
	for name, want := range map[string]counts{
		"atlas-ping/fw5020-lines.jsonl":            {10, 0},
		"atlas-traceroute/fw4730-array.json":       {2, 72},
		"atlas-traceroute/fw49xx-late-lines.jsonl": {2, 69},
		"atlas-traceroute/fw5020-lines.jsonl":      {14, 287},
		"mtr-json/new-empty-hubs.json":             {1, 0},
		"mtr-json/new-ten-hops.json":               {1, 10},
		"scamper-json/mlab-no-hops.jsonl":          {1, 0},
		"scamper-json/mlab-star.jsonl":             {1, 0},
		"scamper-json/mlab-trace-v4.jsonl":         {1, 12},
		"scamper-json/mlab-trace-v6.jsonl":         {1, 5},
		"traceroute-busybox/flag-N.txt":            {1, 2},
		"traceroute-busybox/source-stars.txt":      {1, 3},
		"tracert-windows/fr-cp1252-incomplete.txt": {1, 75},
		"tracert-windows/fr-cp1252.txt":            {1, 81},
	} {
		got := readPaths(t, Options{Strict: true}, "", testenv.Shared(t, "formats/"+name))
		found := counts{measurements: len(got.measurements)}
		for _, m := range got.measurements {
			trace, _ := m.(measure.Trace)
			for _, hop := range trace.Hops {
				found.replies += len(hop.Replies)
			}
		}
		if got.err != nil || found != want {
			t.Errorf("%s: got %+v, want %+v; %s", name, found, want, got.messages())
		}
	}
}

// The file has 8,010 rows, of which 42 are between two tiers of one region.
func TestPingsBetweenCloudsAreReadAsPublished(t *testing.T) {
	got := readPaths(t, Options{Strict: true}, "", testenv.Shared(t, "data/clouds-2022.rtt.csv"))
	if got.err != nil || len(got.measurements) != 7968 || !strings.HasPrefix(got.brief(), "aws:eu-north-1>azure:eastus/105.897\n") {
		t.Errorf("got %d pings; told %s", len(got.measurements), got.messages())
	}
}
