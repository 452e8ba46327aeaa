package scheduler

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
	"github.com/tracecluster/tracecluster/measure"
)

var histories = flag.Int("histories", 1, "how many random histories are replayed on each database")

// newCompany returns a harness on 2 regions of 2 sites of 2 pods of 2 racks of 4 hosts.
func newCompany(t *testing.T, database string, seed uint64) *harness {
	t.Helper()
	h := newHarness(t, database, Settings{})
	company := netsim.Company{Regions: 2, Sites: 2, Pods: 2, Racks: 2, Hosts: 4, Unnumbered: 0.5}
	var err error
	h.network, err = company.Generate(netsim.Config{Noise: netsim.DataCentre(), Seed: seed, ReplyTTLs: true})
	check(t, err)
	return h
}

// partition describes a tree by the hosts of each of its clusters, whatever their ids.
func partition(t tree.Tree) (clusters []string) {
	lookup := t.Lookup()
	for _, c := range t.Clusters {
		clusters = append(clusters, fmt.Sprint(c.Tier, c.Size, lookup.Cluster(c.ID).Members()))
	}
	slices.Sort(clusters)
	return clusters
}

// replayed clusters what the public API reads from the database, with no mirror and no earlier tree.
func (h *harness) replayed() tree.Tree {
	h.t.Helper()
	var hosts []clustering.Host
	for _, id := range h.agents {
		host, err := h.Store.Host(h.t.Context(), id)
		check(h.t, err)
		hosts = append(hosts, host.ForClustering(h.now))
	}
	var measurements []measure.Measurement
	for m, err := range h.Store.Measurements(h.t.Context()) {
		check(h.t, err)
		measurements = append(measurements, m)
	}
	evidence, err := evidenceOf(hosts, measurements)
	check(h.t, err)
	result, err := clustering.Run(h.t.Context(), evidence, clustering.Options{StaleBefore: ago(day)}, nil)
	check(h.t, err)
	return tree.Of(result)
}

// loaded is all that a mirror would give a run, in no particular order.
type loaded map[string]int

func (l loaded) AddHost(h clustering.Host) error { l[fmt.Sprint(h)]++; return nil }

func (l loaded) Add(m measure.Measurement) error { l[fmt.Sprint(m)]++; return nil }

func (h *harness) mirrored() loaded {
	h.t.Helper()
	p, err := h.Store.Progress(h.t.Context(), h.now)
	check(h.t, err)
	_, err = h.Store.BeginRun(h.t.Context(), fleet.Step{Number: p.Clustering.Steps + 1, Began: h.now})
	check(h.t, err)
	all := make(loaded)
	check(h.t, h.Store.Mirror.Load(h.Store.Mirror.Members(), h.Store.Mirror.Members(), all))
	return all
}

// A history is a random series of what can happen to a fleet and its two replicas.
type history struct {
	*harness // the worker
	other    *Scheduler
	database string
	random   *rand.Rand
	absent   []clustering.Host
	// spooled are answers that have yet to be uploaded, or that will be uploaded again.
	spooled [][]measure.Measurement
}

func (h *history) restart() *Scheduler { return h.replicaOn(h.database, Settings{}) }

func (h *history) happen() {
	ctx := h.t.Context()
	h.now = h.now.Add(100 * time.Millisecond)
	switch event := h.random.IntN(20); {
	case event == 0:
		h.Scheduler, h.other = h.other, h.Scheduler // with a mirror that is out of date
	case event == 1:
		h.Scheduler = h.restart()
	case event < 5 && len(h.absent) > 0:
		h.enrol(h.absent[0])
		h.absent = h.absent[1:]
	case event < 10:
		h.takeDue()
	case event < 15:
		for _, agent := range h.agents {
			if answers := h.probe(agent); len(answers) > 0 && h.random.IntN(4) > 0 {
				h.spooled = append(h.spooled, answers[:1+h.random.IntN(len(answers))])
			}
		}
	case event == 15:
		// A step that is begun and never finished, as in a crash.
		p, err := h.other.Store.Progress(ctx, h.now)
		check(h.t, err)
		_, err = h.other.Store.BeginPlacing(ctx, fleet.Step{Number: p.Placing.Steps + 1, Began: h.now})
		check(h.t, err)
	default:
		h.random.Shuffle(len(h.spooled), reflect.Swapper(h.spooled))
		sent := h.random.IntN(len(h.spooled) + 1)
		for _, answers := range h.spooled[:sent] {
			h.upload(answers[0].From().Source, answers)
		}
		h.spooled = h.spooled[sent-sent/8:]
	}
}

func TestAnyOrderOfUploadsRestartsAndLeaseChangesEndsInTheTreeThatReplayGives(t *testing.T) {
	for seed := range uint64(*histories) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			pgtest.AndSQLite(t, func(t *testing.T, database string) {
				if strings.HasPrefix(database, "postgres") {
					replayHistory(t, database, 2*seed)
				} else {
					replayHistory(t, database, 2*seed+1)
				}
			})
		})
	}
}

func replayHistory(t *testing.T, database string, seed uint64) {
	h := &history{harness: newCompany(t, database, seed), database: database, random: rand.New(rand.NewPCG(seed, 0))}
	h.other, h.absent = h.restart(), h.network.Hosts()[48:]
	h.enrol(h.network.Hosts()[:48]...)
	for range 3 {
		for range 40 {
			h.happen()
		}
		for _, answers := range h.spooled {
			h.upload(answers[0].From().Source, answers)
		}
		h.spooled = nil
		h.work()

		if got, want := partition(h.published().Version.Tree), partition(h.replayed()); !slices.Equal(got, want) {
			t.Fatalf("the server has\n%s\nand replay gives\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
		}
		warm := h.mirrored()
		if h.Store.Mirror.Drop(); !reflect.DeepEqual(warm, h.mirrored()) {
			t.Fatal("the warm mirror differs from one that is loaded afresh")
		}
	}
}

// settledWithout has all hosts enrol and settle but for those that leaveOut picks, which it returns.
func (h *harness) settledWithout(leaveOut func(i int, at netsim.Location) bool) (absent []clustering.Host) {
	for i, host := range h.network.Hosts() {
		if leaveOut(i, h.network.Locations()[i]) {
			absent = append(absent, host)
		} else {
			h.enrol(host)
		}
	}
	h.work()
	return absent
}

// wantMovedSince also wants no run on the whole fleet, which would have made new estimates.
func (h *harness) wantMovedSince(before fleet.Published, hosts ...string) {
	h.t.Helper()
	after := h.published()
	if moved := tree.Moved(before.Version.Lookup(), after.Version.Lookup()); !slices.Equal(moved, hosts) || after.Epoch != before.Epoch {
		h.t.Errorf("%v have moved, want %v; the estimates went from %d to %d", moved, hosts, before.Epoch, after.Epoch)
	}
	if got, want := partition(after.Version.Tree), partition(h.replayed()); !slices.Equal(got, want) {
		h.t.Errorf("the server has %v, and replay gives %v", got, want)
	}
}

func TestAHostComesAndGoesWithoutARun(t *testing.T) {
	t.Parallel()
	h := newCompany(t, pgtest.URL(t), 1)
	newcomer := h.settledWithout(func(i int, _ netsim.Location) bool { return i == 0 })[0]
	before := h.published()
	h.enrol(newcomer)
	taken := h.work()
	h.wantMovedSince(before, newcomer.ID)

	before, leaver := h.published(), h.agents[0]
	_, err := h.Store.DeleteHost(t.Context(), leaver, h.now)
	check(t, err)
	h.agents = h.agents[1:]
	if taken = append(taken, h.work()...); slices.Contains(taken, Clustering) {
		t.Errorf("it took %v", taken)
	}
	h.wantMovedSince(before, leaver)
	read := h.Store.DB.Read(t.Context())
	if whole := database.Collect(read, database.Value[int], "SELECT number FROM versions WHERE number >= $1 AND tree <> ''", before.Version.Number); len(whole) > 0 {
		t.Errorf("the versions %v are stored whole", whole)
	}
	check(t, read.Err())
}

func TestANewRackRelinksItsBuildingAlone(t *testing.T) {
	t.Parallel()
	h := newCompany(t, pgtest.URL(t), 1)
	rack := h.settledWithout(func(_ int, at netsim.Location) bool { return at[3] == "rack-1-0-1-0" })[:2]
	before := h.published()
	h.asked = nil
	h.enrol(rack...)
	h.work()
	h.wantMovedSince(before, rack[0].ID, rack[1].ID)
	for _, probe := range h.asked {
		if i, _ := h.network.Index(probe.Source); h.network.Locations()[i][1] != "site-1-0" {
			t.Errorf("a host of another site was asked for %+v", probe)
		}
	}
}

func TestANewSiteDoesNotPassForAPartOfAnother(t *testing.T) {
	t.Parallel()
	h := newCompany(t, pgtest.URL(t), 1)
	h.enrol(h.settledWithout(func(_ int, at netsim.Location) bool { return at[1] == "site-1-0" })[0])
	h.work()
	if got, want := partition(h.published().Version.Tree), partition(h.replayed()); !slices.Equal(got, want) {
		t.Errorf("the server has %v, and replay gives %v", got, want)
	}
}

func TestALargeFleetComparesItsBaselinesOnASample(t *testing.T) {
	var state auditState
	served := tree.Tree{Clusters: []tree.Cluster{{ID: "root", Size: 1000}}}
	for leaf := range 50 {
		c := tree.Cluster{ID: fmt.Sprint(leaf), Parent: "root", Tier: 1, Size: 20}
		for i := range c.Size {
			c.Hosts = append(c.Hosts, fmt.Sprintf("%02d-%02d", leaf, i))
			state.Hosts = append(state.Hosts, clustering.Host{ID: c.Hosts[i], Live: i > 0})
		}
		served.Clusters = append(served.Clusters, c)
	}
	state.Contenders, state.Seed = []contender{{Tree: served}}, 40
	if state.sampleIfLarge(); state.OfSample {
		t.Error("with no baselines there is nothing to sample for")
	}
	state.Pending = []clustering.Algorithm{clustering.GNP}
	state.sampleIfLarge()
	sample := state.Contenders[0].Tree
	if !state.OfSample || len(state.Hosts) != sampleHosts || sample.Placed() != sampleHosts || len(sample.Clusters) != 1+sampleHosts/hostsPerLeaf ||
		slices.ContainsFunc(state.Hosts, func(h clustering.Host) bool { return !h.Live }) || sample.Lookup().Cluster("20") != nil {
		t.Errorf("got %d hosts in %+v", len(state.Hosts), sample)
	}
}
