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

// lastingRises returns the marks at which the median rises by 10 ms and 20%, from the
// stretch since the mark before to one of at least so many samples until the next.
func (s *rttSeries) lastingRises(samples int) (rises []int) {
	median := func(from, to int) float64 {
		answered := slices.DeleteFunc(slices.Sorted(slices.Values(s.rtts[from:to])), func(ms float64) bool { return ms == 0 })
		return append(answered, 0)[len(answered)/2]
	}
	bounds := slices.Concat([]int{0}, s.marks, []int{len(s.rtts)})
	for i, mark := range s.marks {
		before, after := median(bounds[i], mark), median(mark, bounds[i+2])
		if bounds[i+2]-mark >= samples && before > 0 && after >= max(before+10, 1.2*before) {
			rises = append(rises, mark)
		}
	}
	return rises
}

func countNear(some, others []int) (near int) {
	for _, a := range some {
		if slices.ContainsFunc(others, func(b int) bool { return max(a-b, b-a) <= 5 }) {
			near++
		}
	}
	return near
}

func TestRealRTTSeries(t *testing.T) {
	var incidents, marked int
	lasting := []int{5, 10, 15, 30}
	rises, caught := make([]int, len(lasting)), make([]int, len(lasting))
	for _, s := range readRTTSeries(t) {
		starts := s.delayStarts(t)
		incidents, marked = incidents+len(starts), marked+countNear(starts, s.marks)
		for i, samples := range lasting {
			rises[i], caught[i] = rises[i]+len(s.lastingRises(samples)), caught[i]+countNear(s.lastingRises(samples), starts)
		}
	}
	t.Logf("%d of %d incidents begin at a mark; of the rises that last %v samples, %v of %v are caught", marked, incidents, lasting, caught, rises)
	if 100*marked < 70*incidents || 100*caught[1] < 80*rises[1] || 100*caught[3] < 80*rises[3] {
		t.Error("under 70% of the incidents are marked, or under 80% of the rises are caught")
	}
}
