package incident_test

import (
	"compress/gzip"
	"encoding/csv"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/incident"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile"
)

var epoch = time.Date(2026, time.January, 5, 10, 0, 0, 0, time.UTC)

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func TestTheCompanyFileHasItsOneIncident(t *testing.T) {
	var all []measure.Measurement
	_, err := tracefile.Read(t.Context(), []string{testenv.Shared(t, "data/company-fault.ndjson.gz")}, tracefile.Options{}, func(m measure.Measurement) error {
		all = append(all, m)
		return nil
	})
	check(t, err)
	found, err := incident.Find(all)
	check(t, err)
	for _, in := range found {
		t.Log(in.Kind, in.Start, in.End, in.Suspects, len(in.Hosts), in.Evidence)
	}
	if len(found) != 1 {
		t.Fatalf("%d incidents", len(found))
	}
	in, culprit := found[0], []netip.Addr{netip.MustParseAddr("172.16.0.40")}
	if in.Kind != incident.Loss || !slices.Equal(in.Suspects[0].Addrs, culprit) || in.Start.Sub(epoch.Add(10*time.Minute)).Abs() > 30*time.Second || !in.End.IsZero() {
		t.Errorf("got %+v", in)
	}
}

// An rttSeries has 0 for a ping that was lost.
type rttSeries struct {
	minutes, rtts []float64
	marks         []int
}

func readRTTSeries(t *testing.T) map[string]*rttSeries {
	t.Helper()
	file, err := os.Open(testenv.Shared(t, "data/rtt-changes.csv.gz"))
	check(t, err)
	defer file.Close() //nolint:errcheck // it is only read
	text, err := gzip.NewReader(file)
	check(t, err)
	rows, err := csv.NewReader(text).ReadAll()
	check(t, err)
	all := map[string]*rttSeries{}
	for _, row := range rows[1:] {
		if all[row[0]] == nil {
			all[row[0]] = &rttSeries{}
		}
		s := all[row[0]]
		if row[3] == "1" {
			s.marks = append(s.marks, len(s.rtts))
		}
		minute, _ := strconv.ParseFloat(row[1], 64)
		rtt, _ := strconv.ParseFloat(row[2], 64)
		s.minutes, s.rtts = append(s.minutes, minute), append(s.rtts, max(rtt, 0))
	}
	return all
}

// delayStarts returns the samples at which delay incidents begin.
func (s *rttSeries) delayStarts(t *testing.T) (starts []int) {
	t.Helper()
	var pings []measure.Measurement
	for i, rtt := range s.rtts {
		ping := measure.Ping{Origin: measure.Origin{Source: "a", Time: epoch.Add(time.Duration(s.minutes[i]) * time.Minute)}, TargetHost: "b", Sent: 3}
		if rtt > 0 {
			ping.Received, ping.MinRTT = 3, measure.Millis(rtt)
		}
		pings = append(pings, ping)
	}
	found, err := incident.Find(pings)
	check(t, err)
	for _, in := range found {
		if at, _ := slices.BinarySearch(s.minutes, in.Start.Sub(epoch).Minutes()); in.Kind == incident.Delay {
			starts = append(starts, at)
		}
	}
	return starts
}

// isRise reports whether the median rises by 10 ms and 20% at a mark, between two bounds.
func (s *rttSeries) isRise(from, mark, to int) bool {
	median := func(from, to int) float64 {
		answered := slices.DeleteFunc(slices.Sorted(slices.Values(s.rtts[max(0, from):min(to, len(s.rtts))])), func(ms float64) bool { return ms == 0 })
		return append(answered, 0)[len(answered)/2]
	}
	before := median(from, mark)
	return before > 0 && median(mark, to) >= max(before+10, 1.2*before)
}

// lastingRises has two readings of "lasting". By windows, it compares so many samples on each side
// of a mark. By marks, it compares the stretches to the marks on each side, of which the later has so many.
func (s *rttSeries) lastingRises(samples int) (byWindows, byMarks []int) {
	bounds := slices.Concat([]int{0}, s.marks, []int{len(s.rtts)})
	for i, mark := range s.marks {
		if s.isRise(mark-samples, mark, mark+samples) {
			byWindows = append(byWindows, mark)
		}
		if bounds[i+2]-mark >= samples && s.isRise(bounds[i], mark, bounds[i+2]) {
			byMarks = append(byMarks, mark)
		}
	}
	return byWindows, byMarks
}

func countNear(some, others []int) (near int) {
	for _, a := range some {
		if slices.ContainsFunc(others, func(b int) bool { return max(a-b, b-a) <= 5 }) {
			near++
		}
	}
	return near
}

// A share counts some of all.
type share struct{ some, all int }

func (s *share) add(all, near []int) { s.some, s.all = s.some+countNear(all, near), s.all+len(all) }

func TestRealRTTSeries(t *testing.T) {
	var marked share
	lasting := []int{10, 15, 30}
	byWindows, byMarks := make([]share, len(lasting)), make([]share, len(lasting))
	for _, s := range readRTTSeries(t) {
		starts := s.delayStarts(t)
		marked.add(starts, s.marks)
		for i, samples := range lasting {
			windows, marks := s.lastingRises(samples)
			byWindows[i].add(windows, starts)
			byMarks[i].add(marks, starts)
		}
	}
	t.Logf("incidents at a mark: %v; rises of %v samples that are caught: %v by windows, %v by marks", marked, lasting, byWindows, byMarks)
	if hours := byMarks[2]; 100*marked.some < 70*marked.all || 100*hours.some < 80*hours.all {
		t.Error("under 70% of the incidents are marked, or under 80% of the rises that last two hours are caught")
	}
}
