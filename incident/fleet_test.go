package incident_test

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/incident"
	"github.com/tracecluster/tracecluster/internal/addrscope"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/internal/scheduler/watch/plan"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/measure"
)

// As an agent has them by default.
const (
	roundLength    = 10 * time.Second
	echoesInARound = 21
)

// A fleet watches a simulated company by the server's own plan, on the tree that the clustering finds.
type fleet struct {
	network  *netsim.Network
	watches  []watch
	detector *incident.Detector
	random   *rand.Rand
	now      time.Time
	faults   []netsim.Fault
	// With staggered, the agents' periods are not aligned with the rounds, so that a change from the
	// former faults to the current ones reaches each within two rounds, in the middle of a sample.
	staggered       bool
	former, current []netsim.Fault
	changedAt       time.Time
	lag             *rand.Rand
	// alter may change a sample, and returns false to drop it.
	alter func(*incident.Sample) bool

	found map[string]incident.Incident
	// opened has the time at which each incident was first reported.
	opened  map[string]time.Time
	doubts  map[incident.Pair]bool
	moved   []string
	packets int
}

type watch struct {
	incident.Pair
	flow   netsim.Flow
	echoes int
	// phase is how long before a round its agent's period begins.
	phase time.Duration
}

func newFleet(tb testing.TB, company netsim.Company, seed uint64) *fleet {
	tb.Helper()
	network, err := company.Generate(netsim.Config{Noise: netsim.Noise{Jitter: 0.01, Loss: 1.0 / 2000}, Seed: seed, ReplyTTLs: true})
	check(tb, err)
	evidence, err := network.Evidence()
	check(tb, err)
	result, err := clustering.Run(tb.Context(), evidence, clustering.Options{}, network.Probe)
	check(tb, err)
	var hosts []plan.Host
	for _, h := range network.Hosts() {
		hosts = append(hosts, plan.Host{ID: h.ID, Host: addrscope.Host{Addr: h.Addr}, Live: true})
	}
	f := &fleet{network: network, detector: &incident.Detector{}, random: rand.New(rand.NewPCG(seed, 1)), now: epoch}
	f.lag = rand.New(rand.NewPCG(seed, 2))
	clusters := tree.Of(result)
	watches := plan.Next(nil, hosts, clusters, clusters.Lookup())
	for source, h := range hosts {
		phase := time.Duration(f.lag.Int64N(int64(roundLength)))
		for _, w := range watches[h.ID] {
			target, _ := network.Index(w.Target)
			pair := incident.Pair{Source: h.ID, Target: w.Target, Addr: w.Addr}
			f.watches = append(f.watches, watch{pair, network.Flow(source, target), echoesInARound / len(watches[h.ID]), phase})
		}
	}
	f.forget()
	f.run(3 * time.Minute)
	return f
}

func (f *fleet) forget() { f.found, f.opened = map[string]incident.Incident{}, map[string]time.Time{} }

func (f *fleet) run(length time.Duration) {
	const retraceEvery = 18
	if !slices.Equal(f.faults, f.current) {
		f.former, f.current, f.changedAt = f.current, slices.Clone(f.faults), f.now.Add(time.Duration(f.lag.Float64()*float64(roundLength)))
	}
	for range length / roundLength {
		for i, w := range f.watches {
			s := incident.Sample{Origin: measure.Origin{Source: w.Source, Time: f.now.Add(time.Second)}, Target: w.Target, Addr: w.Addr, Flow: 1, Sent: w.echoes}
			if len(f.doubts) > 0 && f.doubts[w.Pair] {
				s.Sent += w.echoes
			}
			s.Received, s.MinRTT = f.echoes(w, s.Sent)
			if round := int(f.now.Sub(epoch) / roundLength); (round == 0 || (round+i)%retraceEvery == 0) && s.Received > 0 {
				s.Hops, f.packets = w.flow.Hops, f.packets+len(w.flow.Hops)+1
			}
			if f.packets += s.Sent; f.alter == nil || f.alter(&s) {
				f.detector.Observe(s)
			}
		}
		f.now = f.now.Add(roundLength)
		verdict := f.detector.Judge(f.now)
		f.doubts, f.moved = map[incident.Pair]bool{}, append(f.moved, verdict.Moved...)
		for _, pair := range verdict.Doubts {
			f.doubts[pair] = true
		}
		for _, in := range verdict.Incidents {
			if f.found[in.ID] = in; f.opened[in.ID].IsZero() {
				f.opened[in.ID] = f.now
			}
		}
	}
}

func (f *fleet) echoes(w watch, sent int) (received int, least measure.RTT) {
	early := 0
	if wait := f.changedAt.Sub(f.now) + w.phase; f.staggered && wait > 0 {
		early = min(sent, int(math.Round(float64(sent)*float64(wait)/float64(roundLength))))
	}
	received, least = f.network.Echoes(w.flow, sent-early, f.faults, f.random)
	if early > 0 {
		more, rtt := f.network.Echoes(w.flow, early, f.former, f.random)
		ms, _ := rtt.Millis()
		if leastMS, known := least.Millis(); more > 0 && (!known || ms < leastMS) {
			least = rtt
		}
		received += more
	}
	return received, least
}

func (f *fleet) incidents() []incident.Incident {
	return slices.SortedFunc(maps.Values(f.found), func(a, b incident.Incident) int { return a.Start.Compare(b.Start) })
}

// randomFault takes any switch that a watch crosses, each as likely as the next. One
// in four is only on a link. Its loss is from 1% to 50%, or its delay from 1 to 50 ms, or it is dead.
func (f *fleet) randomFault() (netsim.Fault, incident.Kind) {
	peers := map[int]int{}
	for _, w := range f.watches {
		for i := 1; i < len(w.flow.There); i++ {
			peers[w.flow.There[i]] = w.flow.There[i-1]
		}
	}
	switches := slices.Sorted(maps.Keys(peers))
	fault := netsim.Fault{Switch: switches[f.random.IntN(len(switches))]}
	if fault.Peer = fault.Switch; f.random.IntN(4) == 0 {
		fault.Peer = peers[fault.Switch]
	}
	size := math.Pow(50, f.random.Float64())
	switch f.random.IntN(3) {
	case 0:
		fault.Loss = size / 100
		return fault, incident.Loss
	case 1:
		fault.DelayMS = size
		return fault, incident.Delay
	default:
		fault.Loss = 1
		return fault, incident.Outage
	}
}

// names reports whether an incident's first suspect has an address of the fault, and
// otherwise only those of switches that no watch tells from it.
func (f *fleet) names(in incident.Incident, fault netsim.Fault) bool {
	if len(in.Suspects) == 0 {
		return false
	}
	isAtFault := func(addr netip.Addr) bool {
		number, _ := f.network.SwitchAt(addr)
		return number == fault.Switch || number == fault.Peer
	}
	isClear := func(addr netip.Addr) bool {
		number, _ := f.network.SwitchAt(addr)
		return !isAtFault(addr) && slices.ContainsFunc(f.watches, func(w watch) bool {
			return slices.Contains(w.flow.Hops, addr) && !fault.IsOn(w.flow.There) && slices.Contains(w.flow.There, number)
		})
	}
	return slices.ContainsFunc(in.Suspects[0].Addrs, isAtFault) && !slices.ContainsFunc(in.Suspects[0].Addrs, isClear)
}

// A score counts trials. One is right if each of its faults is one incident of the right kind
// with the right first suspect, which ends after the repair, and there is no other.
type score struct{ trials, right, withinAMinute int }

// trial breaks one switch or, one time in four, two, for five minutes.
func (f *fleet) trial(tb testing.TB, s *score) {
	tb.Helper()
	f.forget()
	f.staggered = true
	var kinds []incident.Kind
	for n := 1 + f.random.IntN(4)/3; len(f.faults) < n; {
		if fault, kind := f.randomFault(); len(f.faults) == 0 || fault.Switch != f.faults[0].Switch {
			f.faults, kinds = append(f.faults, fault), append(kinds, kind)
		}
	}
	faults, began := f.faults, f.now
	f.run(5 * time.Minute)
	repaired := f.now
	f.faults = nil
	f.run(2 * time.Minute)
	for range 10 {
		if slices.ContainsFunc(f.incidents(), func(in incident.Incident) bool { return in.End.IsZero() }) {
			f.run(time.Minute)
		}
	}
	right, soon := len(f.found) == len(faults), true
	for i, fault := range faults {
		j := slices.IndexFunc(f.incidents(), func(in incident.Incident) bool {
			return in.Kind == kinds[i] && f.names(in, fault) && in.End.After(repaired.Add(-time.Minute))
		})
		right, soon = right && j >= 0, soon && j >= 0 && f.opened[f.incidents()[j].ID].Sub(began) <= time.Minute
	}
	if s.trials++; right {
		s.right++
	} else {
		text := fmt.Sprintf("%v:", faults)
		for _, in := range f.incidents() {
			text += fmt.Sprintf("\n\t%v to %v: %s", in.Start.Sub(began), max(0, in.End.Sub(began)), in.Evidence)
		}
		tb.Log(text)
	}
	if right && soon {
		s.withinAMinute++
	}
}

func TestRandomFaultsAreNamed(t *testing.T) {
	var s score
	f := newFleet(t, netsim.CompanyOf(300), 99)
	for range 20 {
		f.trial(t, &s)
	}
	if s.right < 18 {
		t.Errorf("%+v", s)
	}
}

func cpuSeconds(tb testing.TB) float64 {
	tb.Helper()
	var usage syscall.Rusage
	check(tb, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return float64(usage.Utime.Nano()+usage.Stime.Nano()) / 1e9
}

// BenchmarkRandomFaults is run with -benchtime 1x. Every other network has twin switches and detours.
func BenchmarkRandomFaults(b *testing.B) {
	for _, size := range []struct{ hosts, networks, trials int }{{300, 6, 25}, {2000, 3, 14}, {20_000, 1, 8}} {
		b.Run(fmt.Sprint(size.hosts), func(b *testing.B) {
			var s score
			began := cpuSeconds(b)
			for seed := range size.networks {
				company := netsim.CompanyOf(size.hosts)
				if seed%2 == 1 {
					company.TwinSwitches, company.Detours = true, 0.1
				}
				f := newFleet(b, company, uint64(seed+1))
				for range size.trials {
					f.trial(b, &s)
				}
			}
			b.ReportMetric(float64(s.trials), "trials")
			b.ReportMetric(float64(s.right), "right")
			b.ReportMetric(float64(s.withinAMinute), "within-a-minute")
			b.ReportMetric(cpuSeconds(b)-began, "cpu-s")
		})
	}
}

// BenchmarkHealthyWeek is run with -benchtime 1x.
func BenchmarkHealthyWeek(b *testing.B) {
	const hosts, week = 300, 7 * 24 * time.Hour
	f := newFleet(b, netsim.CompanyOf(hosts), 1)
	f.run(week)
	for _, in := range f.incidents() {
		b.Error(in.Start, in.Evidence)
	}
	b.ReportMetric(float64(len(f.found)), "incidents")
	b.ReportMetric(float64(f.packets)/hosts/week.Seconds(), "packets/s/host")
}

// The first round's loss is partial and uneven, which must not pass for a second fault on the replies' way.
func TestASwitchThatDiesInTheMiddleOfAPeriodIsOneOutage(t *testing.T) {
	for seed := range uint64(40) {
		f := newFleet(t, netsim.Company{Regions: 1, Sites: 1, Pods: 2, Racks: 2, Hosts: 4, Aggregation: 2, Spines: 2, Unnumbered: 1}, seed)
		far := f.watches[slices.IndexFunc(f.watches, func(w watch) bool { return len(w.flow.There) > 1 })]
		dead := netsim.Fault{Switch: far.flow.There[1], Peer: far.flow.There[1], Loss: 1}
		f.staggered, f.faults = true, []netsim.Fault{dead}
		f.run(100 * time.Second)
		f.faults = nil
		f.run(2 * time.Minute)
		if found := f.incidents(); len(found) != 1 || found[0].Kind != incident.Outage || !f.names(found[0], dead) {
			t.Errorf("seed %d: %d incidents", seed, len(found))
			for _, in := range found {
				t.Log(in.Kind, in.Evidence)
			}
		}
	}
}
