package saxons

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/sim"
)

// bare is a mesh with no hash table on it.
type bare struct{ *Mesh }

func (bare) NextHop(*overlay.Query) overlay.Peer              { return overlay.Peer{} }
func (bare) Heirs(overlay.Cluster, overlay.ID) []overlay.Peer { return nil }

// A fleet has hosts at four sites: 4 ms apart within one, and 40 to 80 between them.
type fleet struct {
	*sim.Sim
	t        *testing.T
	settings Settings
}

const hosts, sites = 64, 4

func rtt(a, b int) float64 {
	if a%sites == b%sites {
		return 4
	}
	return float64(20 + 20*(a%sites^b%sites))
}

func tiersAt(site int) []overlay.Tier {
	return []overlay.Tier{{}, {Cluster: overlay.Cluster(1 + site), Index: site}}
}

// grow returns a tuned mesh. Change, if set, adjusts the default settings.
func grow(t *testing.T, change func(*Settings)) fleet {
	t.Helper()
	f := fleet{t: t, settings: DefaultSettings()}
	if change != nil {
		change(&f.settings)
	}
	config := sim.Config{Hosts: hosts, RTT: rtt, Seed: 1}
	config.Design.New = func(n *overlay.Node) overlay.Protocol { return bare{New(n, f.settings)} }
	for host := range hosts {
		config.Tiers = append(config.Tiers, tiersAt(host%sites))
	}
	f.Sim = sim.New(config)
	if err := f.Grow(t.Context()); err != nil {
		t.Fatal(err)
	}
	f.run(f.settings.Tuning + 4)
	return f
}

func (f fleet) run(periods int) { f.Run(time.Duration(periods) * f.Timing().Period) }

func (f fleet) mesh(host int) *Mesh { return f.Node(host).Protocol().(bare).Mesh }

// local returns the share of near links that stay within a site.
func (f fleet) local() float64 {
	var within, all float64
	for _, host := range f.Live() {
		for _, l := range f.mesh(host).links {
			if l.role == near {
				if all++; f.Host(l.Peer)%sites == host%sites {
					within++
				}
			}
		}
	}
	return within / all
}

// reachable counts the hosts that links lead to from host 0.
func (f fleet) reachable() int {
	seen := []int{0}
	for i := 0; i < len(seen); i++ {
		for _, l := range f.mesh(seen[i]).Links() {
			if host := f.Host(l.Peer); !slices.Contains(seen, host) {
				seen = append(seen, host)
			}
		}
	}
	return len(seen)
}

func (f fleet) checkLinks() {
	f.t.Helper()
	for _, host := range f.Live() {
		m := f.mesh(host)
		if active := m.count(near) + m.count(random); active != f.settings.Active || len(m.links) > f.settings.MaxDegree {
			f.t.Errorf("host %d has %d links, of which it made %d", host, len(m.links), active)
		}
		for _, l := range m.links {
			other := f.Host(l.Peer)
			if f.Member(other) == nil {
				f.t.Fatalf("host %d has a link to the dead host %d", host, other)
			}
			if back := f.mesh(other).link(m.node.Self()); back == nil || (back.role == passive) == (l.role == passive) {
				f.t.Errorf("host %d has the link %+v, and host %d has %+v", host, l, other, back)
			}
		}
	}
}

func TestEachMethodFindsNearHostsWithinTheDegreeRange(t *testing.T) {
	for _, method := range []Method{ByCluster, ByLandmarks, ByProbe} {
		t.Run(string(method), func(t *testing.T) {
			f := grow(t, func(s *Settings) {
				if s.Near, s.MaxDegree = method, 10; method == ByLandmarks {
					s.Landmarks = []string{"0", "1", "2"}
				}
			})
			f.checkLinks()
			if local := f.local(); local < 0.9 {
				t.Errorf("%.2f of the near links are within a site; chance gives 0.25", local)
			}
		})
	}
}

func TestAGainBelowTheThresholdChangesNoLink(t *testing.T) {
	f := grow(t, func(s *Settings) { s.Near, s.Threshold = ByProbe, 80*time.Millisecond })
	if local := f.local(); local > 0.5 {
		t.Errorf("%.2f of the near links are within a site, though none was worth replacing", local)
	}
}

func TestOnlyAFrozenMeshStopsImproving(t *testing.T) {
	for _, freeze := range []bool{true, false} {
		f := grow(t, func(s *Settings) { s.Near, s.Tuning, s.Freeze = ByProbe, 0, freeze })
		before := f.local()
		f.run(tunedSearchPeriods)
		if improved := f.local() > before; improved == freeze {
			t.Errorf("with Freeze %v, the local share went from %.2f to %.2f", freeze, before, f.local())
		}
	}
}

func TestANearLinkDoesNotKeepTheRandomOnesPlace(t *testing.T) {
	f := grow(t, nil)
	m := f.mesh(0)
	m.oldest(random).role = near
	if f.run(3 * tunedSearchPeriods); m.count(random) != 1 {
		t.Errorf("the node has %d random links, want 1", m.count(random))
	}
	f.checkLinks()
}

func TestLinksShowTheirRTT(t *testing.T) {
	f := grow(t, nil)
	for _, host := range f.Live() {
		for _, l := range f.mesh(host).Links() {
			if want := 2 * f.Delay(host, f.Host(l.Peer)); (l.RTT - want).Abs() > want/100 {
				t.Errorf("host %d gives %v for a link of %v", host, l.RTT, want)
			}
		}
	}
}

func TestTheDeadAreReplacedAndForgotten(t *testing.T) {
	f := grow(t, nil)
	for host := range hosts / 4 {
		if host%2 == 0 {
			f.Kill(host)
		} else {
			f.Leave(host)
		}
	}
	f.run(20)
	f.checkLinks()

	f.run(2 * subsetSize * tunedShufflePeriods)
	known := make(map[int]int)
	for _, host := range f.Live() {
		for _, other := range f.mesh(host).everyone {
			known[f.Host(other.Peer)]++
		}
	}
	for host := range hosts {
		if dead := f.Member(host) == nil; dead && known[host] > 0 || !dead && (known[host] < subsetSize/3 || known[host] > 2*subsetSize) {
			t.Errorf("host %d (dead: %v) is in %d subsets", host, dead, known[host])
		}
	}
}

func TestALongPartitionIsRepaired(t *testing.T) {
	f := grow(t, nil)
	f.Partition(func(host int) bool { return host%sites == 0 })
	f.run(2 * subsetSize * tunedShufflePeriods) // until the sides have forgotten each other
	if n := f.reachable(); n != hosts/sites {
		t.Fatalf("the site that is cut off is a part of %d hosts", n)
	}
	f.Partition(nil)
	f.run(6)
	if n := f.reachable(); n != hosts {
		t.Errorf("%d of %d hosts are connected", n, hosts)
	}
	f.run(20)
	f.checkLinks()
}

func TestShortLinksAloneDoNotKeepSitesApart(t *testing.T) {
	f := grow(t, func(s *Settings) { s.Random = 0 })
	if !f.RunUntil(time.Minute, func() bool { return f.reachable() == hosts }) {
		t.Errorf("%d of %d hosts are connected", f.reachable(), hosts)
	}
}

func TestANodeTunesAgainInANewCluster(t *testing.T) {
	f := grow(t, func(s *Settings) { s.Freeze = true })
	f.Move(0, tiersAt(1))
	f.run(8)
	m := f.mesh(0)
	if len(m.probed) == 0 || len(m.fellows) == 0 {
		t.Fatalf("the node has probed %d members, and knows %d fellows", len(m.probed), len(m.fellows))
	}
	for _, fellow := range m.fellows {
		if host := f.Host(fellow.Peer); host%sites != 1 {
			t.Errorf("host %d is taken for a fellow", host)
		}
	}
}

func TestANodeWhoseContactsAreGoneFoundsAMesh(t *testing.T) {
	f := grow(t, nil)
	f.Kill(5)
	f.Partition(func(host int) bool { return host == 5 })
	f.Start(5)
	if f.run(2); f.mesh(5).Ready() {
		t.Error("the node did not wait for its contacts")
	}
	if f.run(6); !f.mesh(5).Ready() {
		t.Error("the node is still waiting")
	}
}

func TestAnRTTIgnoresOutliersAndOldSamples(t *testing.T) {
	var s samples
	for _, ms := range []int{70, 70, 70, 900, 12, 1, 12, 12, 12, 300, 12, 12, 2} {
		s.add(time.Duration(ms) * time.Millisecond)
	}
	if s.rtt != 12*time.Millisecond {
		t.Errorf("the RTT is %v, want 12ms", s.rtt)
	}
}

func TestVectorsAreComparedOnTheLandmarksThatBothHave(t *testing.T) {
	if d := (vector{10, 0, 50, 9}).distance(vector{11, 99, 43}); d != 5 {
		t.Errorf("the distance is %d, want 5", d)
	}
	if d := (vector{10, 0}).distance(vector{0, 10}); d != unknownDistance {
		t.Errorf("with no landmark in common, the distance is %d", d)
	}
}

func TestBadSettingsAreNamed(t *testing.T) {
	if err := DefaultSettings().Validate(); err != nil {
		t.Error(err)
	}
	for want, change := range map[string]func(*Settings){
		"at least 2":      func(s *Settings) { s.Active = 1 },
		"greatest degree": func(s *Settings) { s.MaxDegree = 8 },
		"can be random":   func(s *Settings) { s.Random = 5 },
		`not by "guess"`:  func(s *Settings) { s.Near = "guess" },
		"name some nodes": func(s *Settings) { s.Near = ByLandmarks },
		"of no use":       func(s *Settings) { s.Landmarks = []string{"0"} },
		"negative":        func(s *Settings) { s.Threshold = -1 },
	} {
		settings := DefaultSettings()
		change(&settings)
		if err := settings.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", settings, err, want)
		}
	}
}
