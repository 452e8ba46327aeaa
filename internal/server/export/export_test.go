package export

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/input/linkgraph"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
	"github.com/tracecluster/tracecluster/internal/topology"
	"github.com/tracecluster/tracecluster/internal/topology/label"
	"github.com/tracecluster/tracecluster/internal/topology/naming"
	"github.com/tracecluster/tracecluster/measure"
)

// hostile ids mean something to one consumer or another. They fill the leaf c5.
var hostile = []string{
	`<script>alert(1)</script>`, `{{ 7*7 }}`, `n[1-3]`, `n[1:3]`, `a,b`, `a b # c`, `x:22`, `-oProxyCommand=x`, `all`, `$(id)`,
	`"]; a -- b; //`, `\N\`, `&amp;`, `--> ]]>`, "x\u2028y: z", "\uffff", `*a: &b !c`,
}

// A fixture is what a model is made of. Any part may be missing.
type fixture struct {
	Result  *clustering.Result
	Hosts   []clustering.Host
	Labels  map[string]label.Set
	RTT     func(from, to string) (clustering.Estimate, error)
	Routers Routers
}

func (f fixture) model() *Model {
	var estimate topology.Estimator
	if f.RTT != nil {
		estimate = naming.RTTs(f.RTT)
	}
	names := naming.Of(cmp.Or(f.Result, &clustering.Result{}), f.Labels, naming.Given{})
	tree, err := topology.New(names.Describe(f.Hosts, nil), estimate)
	if err != nil {
		panic(err)
	}
	return New(tree, f.Routers)
}

// sample has leaves at two tiers, an unplaced host, and ids that YAML would
// take for a number or a truth value.
func sample() fixture {
	addr := netip.MustParseAddr
	return fixture{
		Result: &clustering.Result{
			Clusters: []clustering.Cluster{
				{ID: "c0"},
				{ID: "c1", Parent: "c0", Tier: 1},
				{ID: "c2", Parent: "c1", Tier: 2, Hosts: []string{"ams-1", "ams-2"}, RTT: measure.Millis(0.5)},
				{ID: "c3", Parent: "c1", Tier: 2, Hosts: []string{"no"}},
				{ID: "c4", Parent: "c0", Tier: 1, Hosts: []string{"0123", "rome.example"}},
				{ID: "c5", Parent: "c0", Tier: 1, Hosts: hostile},
			},
			Unplaced: []clustering.Unplaced{{Host: "lost"}},
		},
		Hosts: []clustering.Host{
			{ID: "ams-1", Addr: addr("192.0.2.1"), PublicAddr: addr("192.0.2.1")},
			{ID: "ams-2", Addr: addr("10.0.0.2"), PublicAddr: addr("192.0.2.1")}, // as 0123 has, in another place
			{ID: "no", Addr: addr("2001:db8::3")},
			{ID: "0123", Addr: addr("10.0.0.2"), PublicAddr: addr("192.0.2.1")},
			{ID: hostile[0], PublicAddr: addr("198.51.100.5")},
			{ID: "lost", Addr: addr("192.0.2.99")},
		},
		RTT: func(_, to string) (clustering.Estimate, error) {
			if slices.Contains(hostile, to) {
				return clustering.Estimate{}, nil
			}
			return clustering.Estimate{RTT: measure.Millis(map[bool]float64{true: 5, false: 40}[to == "no"])}, nil
		},
		Routers: func(context.Context) (*linkgraph.Graph, error) {
			graph := &linkgraph.Graph{}
			for _, id := range append([]string{"ams-1", "203.0.113.2"}, hostile...) {
				graph.AddLink(id, "203.0.113.1", 0)
			}
			return graph, nil
		},
	}
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func write(t *testing.T, source fixture, name string) (text string, notes []string) {
	t.Helper()
	format, err := Lookup(name)
	check(t, err)
	var out strings.Builder
	check(t, source.model().Write(t.Context(), &out, format, Options{Port: 9115, Note: func(n string) { notes = append(notes, n) }}))
	for _, note := range notes {
		if !strings.Contains(out.String(), note) && name != "prometheus" {
			t.Errorf("the output lacks the note %q", note)
		}
	}
	return out.String(), notes
}

func save(t *testing.T, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// consume runs a real consumer, which must succeed without a complaint.
func consume(t *testing.T, program string, args ...string) []byte {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), testenv.Program(t, program), args...)
	var complaints strings.Builder
	cmd.Stderr, cmd.Env = &complaints, []string{"HOME=" + t.TempDir(), "LC_ALL=C.UTF-8", "PATH=" + os.Getenv("PATH")}
	out, err := cmd.Output()
	if err != nil || complaints.Len() > 0 {
		t.Fatalf("%s: %v\n%s%s", program, err, out, &complaints)
	}
	return out
}

func checkLeftOut(t *testing.T, notes, ids []string) {
	t.Helper()
	for _, id := range ids {
		if !slices.ContainsFunc(notes, func(n string) bool { return strings.Contains(n, fmt.Sprintf("%+q is left out", id)) }) {
			t.Errorf("no note tells of %q", id)
		}
	}
	if len(notes) != len(ids) {
		t.Errorf("%d notes for %d hosts: %q", len(notes), len(ids), notes)
	}
}

func TestBadRequestsAreRefusedBeforeAnyOutput(t *testing.T) {
	if _, err := Lookup("yaml"); err == nil || !strings.Contains(err.Error(), "kubernetes, slurm") {
		t.Errorf("an unknown format gives %v", err)
	}
	odd := sample()
	odd.Result.Clusters[5].ID = "c5\nSwitchName=x"
	var out strings.Builder
	if odd.model().Write(t.Context(), &out, ALTOCostMap, Options{}) == nil ||
		sample().model().Write(t.Context(), &out, ALTOCostMap, Options{Port: 65536}) == nil || out.Len() > 0 {
		t.Errorf("an odd cluster id or port was let through: %q", &out)
	}
}

func TestRouterGraphIsFetchedOnDemandUntilItSucceeds(t *testing.T) {
	source, calls, down := sample(), 0, errors.New("the database is down")
	routers := source.Routers
	source.Routers = func(ctx context.Context) (*linkgraph.Graph, error) {
		if calls++; calls == 1 {
			return nil, down
		}
		return routers(ctx)
	}
	model := source.model()
	for _, format := range slices.Concat(Formats(), Formats()) {
		before := calls
		err := model.Write(t.Context(), io.Discard, format, Options{})
		if first := before == 0 && format.NeedsRouters(); errors.Is(err, down) != first || calls > before && !format.NeedsRouters() {
			t.Errorf("%s: %v, after %d calls", format.Name, err, calls)
		}
	}
	if calls != 2 {
		t.Errorf("the graph was fetched %d times", calls)
	}
}

type counter int

func (c *counter) Write(p []byte) (int, error) {
	*c += counter(len(p))
	return len(p), nil
}

// BenchmarkLargeFleet has 100,000 hosts in 2,000 leaves, and an RTT that costs nothing.
func BenchmarkLargeFleet(b *testing.B) {
	graph := &linkgraph.Graph{}
	source := fixture{
		Result: &clustering.Result{Clusters: []clustering.Cluster{{ID: "c0"}}},
		RTT: func(string, string) (clustering.Estimate, error) {
			return clustering.Estimate{RTT: measure.Millis(12.5)}, nil
		},
		Routers: func(context.Context) (*linkgraph.Graph, error) { return graph, nil },
	}
	for i := range 2000 {
		leaf := clustering.Cluster{ID: fmt.Sprint("c", i+1), Parent: "c0"}
		for j := range 50 {
			id := fmt.Sprint("host-", i, "-", j)
			leaf.Hosts = append(leaf.Hosts, id)
			source.Hosts = append(source.Hosts, clustering.Host{ID: id, Addr: netip.AddrFrom4([4]byte{10, byte(i >> 8), byte(i), byte(j)})})
			graph.AddLink(id, fmt.Sprint("r", i), 0)
		}
		graph.AddLink(fmt.Sprint("r", i), fmt.Sprint("r", i/2), 0)
		graph.AddLink(fmt.Sprint("r", i), fmt.Sprint("r", i/3), 0)
		source.Result.Clusters = append(source.Result.Clusters, leaf)
	}
	for _, format := range Formats() {
		if format.NeedsOptions() {
			continue
		}
		b.Run(format.Name, func(b *testing.B) {
			var size counter
			for b.Loop() {
				size = 0
				check(b, source.model().Write(b.Context(), &size, format, Options{}))
			}
			b.ReportMetric(float64(size)/1e6, "MB")
		})
	}
}
