package plan_test

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/evidence/evidencetest"
	"github.com/tracecluster/tracecluster/clustering/internal/plan"
	"github.com/tracecluster/tracecluster/clustering/internal/tree"
	"github.com/tracecluster/tracecluster/measure"
)

// onALine returns a session with hosts at random places of a line.
func onALine(t *testing.T, hosts int, known ...measure.Measurement) (*plan.Session, *evidencetest.Line) {
	t.Helper()
	line, random := &evidencetest.Line{}, rand.New(rand.NewPCG(1, 1))
	for range hosts {
		line.At = append(line.At, 100*random.Float64())
	}
	return plan.NewSession(evidencetest.Log(t, evidencetest.Hosts(hosts), known...), evidence.Config{}, nil, line.Probe), line
}

func TestASessionAsksOnlyForWhatIsMissingAndNotesWhoIsSilent(t *testing.T) {
	var asked [][]measure.Probe
	line := evidencetest.Line{At: []float64{0, 1, 2}}
	allButOne := func(ctx context.Context, round iter.Seq[measure.Probe], add func(measure.Measurement) error) error {
		asked = append(asked, slices.Collect(round))
		return line.Probe(ctx, slices.Values(asked[len(asked)-1][1:]), add)
	}
	s := plan.NewSession(evidencetest.Log(t, evidencetest.Hosts(3)), evidence.Config{}, nil, allButOne)
	for range 2 {
		requests := plan.ToLandmarks(s.Fleet, measure.ProbePing, s.Fleet.All(), plan.HostLandmarks([]evidence.HostID{0}))
		if err := s.Ask(t.Context(), requests); err != nil {
			t.Fatal(err)
		}
	}
	if len(asked) != 2 || len(asked[0]) != 2 || !slices.Equal(asked[1], asked[0][:1]) || !slices.Equal(s.Waiting, []bool{false, true, false}) {
		t.Errorf("asked for %v; waiting: %v", asked, s.Waiting)
	}
}

func TestEveryHostTracesTheFirstLandmarks(t *testing.T) {
	s, line := onALine(t, 20)
	if first, err := plan.TraceFirstLandmarks(t.Context(), s); err != nil || len(first) != 4 || len(line.Rounds[0]) != 19*4 {
		t.Errorf("got %d landmarks, %d traces and error %v", len(first), len(line.Rounds[0]), err)
	}
}

func TestNoHostIsAskedForMoreThanItsBudget(t *testing.T) {
	// Some of the first host's budget has gone on other targets.
	var known []measure.Measurement
	for i := range 10 {
		known = append(known, evidencetest.Trace("h0000", fmt.Sprintf("203.0.113.%d=500", i+1)))
	}
	s, line := onALine(t, 300, known...)
	_, errTrace := plan.TraceFirstLandmarks(t.Context(), s)
	err := plan.Verify(t.Context(), s)
	x := s.Estimator()
	if err := cmp.Or(errTrace, err); err != nil {
		t.Fatal(err)
	}
	for h := range s.Fleet.Hosts {
		if _, spent := s.Fleet.Hosts[h].Spent(); spent > 60 || h == 0 && spent < 60 {
			t.Errorf("host %d sent %d probes", h, spent)
		}
	}
	// With no path to go by, those few pings find each host's nearest of 300.
	byPlace := slices.SortedFunc(slices.Values(s.Fleet.All()), func(a, b evidence.HostID) int { return cmp.Compare(line.At[a], line.At[b]) })
	for i, b := range byPlace[1:] {
		if i, j := x.SiteOf[byPlace[i]], x.SiteOf[b]; !x.IsFresh(i, j) {
			t.Errorf("host %d never measured its neighbour", b)
		}
	}
}

func TestASiteSharesItsPings(t *testing.T) {
	const size = 40
	var known []measure.Measurement
	for _, host := range evidencetest.Hosts(size) {
		known = append(known, evidencetest.Trace(host.ID, "192.0.2.1=0.1 203.0.113.5=500"))
	}
	s, line := onALine(t, 400, known...)
	clear(line.At[:size])
	if err := plan.Verify(t.Context(), s); err != nil {
		t.Fatal(err)
	}
	outward, senders := 0, map[string]bool{}
	for _, p := range slices.Concat(line.Rounds[1:]...) {
		if evidencetest.Position(p.Source) < size {
			outward, senders[p.Source] = outward+1, true
		}
	}
	if within := len(line.Rounds[0]); within != 16 || outward != 7*8*3 || len(senders) != 6 || len(line.Rounds) != 1+7 {
		t.Errorf("the site sent %d pings within, and %d outward from %d hosts, in %d rounds", within, outward, len(senders), len(line.Rounds))
	}
}

func TestSplitDividesHostsAtTheRoutersWherePathsFork(t *testing.T) {
	var traces []measure.Measurement
	for h, host := range evidencetest.Hosts(9) {
		traces = append(traces, evidencetest.Trace(host.ID, fmt.Sprintf("192.0.2.%d=1 203.0.113.5=9", 1+h/3)))
	}
	s := plan.NewSession(evidencetest.Log(t, nil, traces...), evidence.Config{}, nil, nil)
	root, err := plan.Split(t.Context(), s, nil, s.Fleet.All(), tree.Granularity{MaxSize: 3})
	if err != nil {
		t.Fatal(err)
	}
	root.Simplify()
	var got []string
	for _, leaf := range root.Leaves() {
		got = append(got, fmt.Sprint(leaf.Landmark, leaf.Hosts))
	}
	if want := []string{"192.0.2.1 [0 1 2]", "192.0.2.2 [3 4 5]", "192.0.2.3 [6 7 8]"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
