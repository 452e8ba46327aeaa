package incident_test

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/incident"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/measure"
)

var smallCompany = netsim.Company{Regions: 1, Sites: 2, Pods: 2, Racks: 2, Hosts: 8, Unnumbered: 1}

func (f *fleet) rackOf(host int) (hosts []string) {
	for i, at := range f.network.Locations() {
		if at == f.network.Locations()[host] {
			hosts = append(hosts, f.network.Hosts()[i].ID)
		}
	}
	return hosts
}

func (f *fleet) only(t *testing.T) incident.Incident {
	t.Helper()
	if len(f.found) != 1 {
		for _, in := range f.incidents() {
			t.Log(in.Start, in.End, in.Evidence)
		}
		t.Fatalf("want one incident, got %d", len(f.found))
	}
	return f.incidents()[0]
}

func down(hosts []string) func(*incident.Sample) bool {
	return func(s *incident.Sample) bool {
		if slices.Contains(hosts, s.Target) {
			s.Received, s.MinRTT, s.Hops = 0, measure.RTT{}, nil
		}
		return !slices.Contains(hosts, s.Source)
	}
}

func TestTheTroubleOfHostsIsNoIncident(t *testing.T) {
	f := newFleet(t, smallCompany, 1)
	rack := f.rackOf(0)
	slow := func(isHit func(*incident.Sample) bool) func(*incident.Sample) bool {
		return func(s *incident.Sample) bool {
			if ms, known := s.MinRTT.Millis(); known && isHit(s) {
				s.MinRTT = measure.Millis(ms + 20*f.random.Float64())
			}
			return true
		}
	}
	for _, trouble := range []struct {
		name  string
		alter func(*incident.Sample) bool
	}{
		{"a dead agent", func(s *incident.Sample) bool { return s.Source != rack[0] }},
		{"a dead host", down(rack[:1])},
		{"most of a rack", down(rack[:6])},
		{"a busy host", slow(func(s *incident.Sample) bool { return s.Source == rack[1] || s.Target == rack[1] })},
		{"a busy agent", slow(func(s *incident.Sample) bool { return s.Source == rack[2] })},
		{"routers that limit their answers", func(s *incident.Sample) bool {
			if s.Hops = slices.Clone(s.Hops); len(s.Hops) > 0 {
				s.Hops[f.random.IntN(len(s.Hops))] = netip.Addr{}
			}
			return true
		}},
	} {
		f.alter = trouble.alter
		f.run(7 * time.Minute)
		f.alter = nil
		if f.run(7 * time.Minute); len(f.found) > 0 || len(f.moved) > 0 {
			t.Fatalf("%s: %+v, and %v have moved", trouble.name, f.incidents(), f.moved)
		}
	}
}

func TestARackThatFallsSilentNamesItsGateway(t *testing.T) {
	f := newFleet(t, smallCompany, 2)
	rack := f.rackOf(0)
	f.alter = down(rack)
	f.run(time.Minute)
	gateway := f.watches[slices.IndexFunc(f.watches, func(w watch) bool { return w.Source == rack[0] && len(w.flow.Hops) > 0 })].flow.Hops[0]
	if in := f.only(t); in.Kind != incident.Outage || !slices.Equal(in.Suspects[0].Addrs, []netip.Addr{gateway}) || !slices.Equal(in.Hosts, rack) {
		t.Errorf("got %+v, want an outage at %v of %v", in, gateway, rack)
	}
}

// detour sends the paths through an aggregation switch by two other routers, until the returned function is called.
func (f *fleet) detour() (from netip.Addr, undo func()) {
	before := slices.Clone(f.watches)
	from = f.watches[slices.IndexFunc(f.watches, func(w watch) bool { return len(w.flow.Hops) > 1 })].flow.Hops[1]
	for i, w := range f.watches {
		if at := slices.Index(w.flow.Hops, from); at >= 0 {
			f.watches[i].flow.Hops = slices.Concat(w.flow.Hops[:at], []netip.Addr{netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")}, w.flow.Hops[at+1:])
		}
	}
	return from, func() { f.watches = before }
}

func TestALastingRerouteIsOneIncidentAndMovesHosts(t *testing.T) {
	f := newFleet(t, smallCompany, 3)
	from, undo := f.detour()
	if f.run(time.Minute); len(f.moved) > 0 {
		t.Errorf("%v have moved at once", f.moved)
	}
	f.run(3 * time.Minute)
	if in := f.only(t); in.Kind != incident.Reroute || !slices.Equal(in.Suspects[0].Addrs, []netip.Addr{from}) || !in.End.IsZero() || len(f.moved) == 0 {
		t.Errorf("got %+v, and %d moves", in, len(f.moved))
	}
	undo()
	if f.run(4 * time.Minute); f.only(t).End.IsZero() {
		t.Error("it has not ended")
	}
}

func TestGoingRoundADeadSwitchIsNoSecondIncident(t *testing.T) {
	f := newFleet(t, smallCompany, 4)
	dead := f.watches[slices.IndexFunc(f.watches, func(w watch) bool { return len(w.flow.Hops) > 1 })].flow.There[1]
	f.faults = []netsim.Fault{{Switch: dead, Peer: dead, Loss: 1}}
	f.run(time.Minute)
	f.faults = nil
	f.detour()
	f.run(5 * time.Minute)
	if in := f.only(t); in.Kind != incident.Outage || in.End.IsZero() {
		t.Errorf("got %+v", in)
	}
}

func TestAnIncidentOutlastsARestart(t *testing.T) {
	f := newFleet(t, smallCompany, 5)
	for range 4 {
		fault, kind := f.randomFault()
		f.forget()
		f.faults = []netsim.Fault{fault}
		f.run(90 * time.Second)
		state, err := f.detector.MarshalBinary()
		check(t, err)
		f.detector = &incident.Detector{}
		check(t, f.detector.UnmarshalBinary(state))
		if f.run(8 * time.Minute); f.only(t).Kind != kind || !f.only(t).End.IsZero() {
			t.Errorf("%v is %+v", fault, f.only(t))
		}
		f.faults = nil
		if f.run(5 * time.Minute); f.only(t).End.IsZero() {
			t.Errorf("%v has not ended", fault)
		}
	}
	if err := f.detector.UnmarshalBinary([]byte("nonsense")); err == nil {
		t.Error("it read nonsense")
	}
}

func TestASinglePair(t *testing.T) {
	var pings []measure.Measurement
	for minute := range 300 {
		ping := measure.Ping{Origin: measure.Origin{Source: "a", Time: epoch.Add(time.Duration(minute) * time.Minute)}, TargetHost: "b", Sent: 20, Received: 20}
		ms := 30 + float64(minute%3)/10
		if minute%5 == 0 {
			ping.Received-- // 1% is its normal
		}
		switch {
		case minute >= 60 && minute < 100:
			ms += 15
		case minute >= 150 && minute < 170:
			ping.Received = 15
		case minute >= 250:
			ping.Received = 0
		}
		if ping.Received > 0 {
			ping.MinRTT = measure.Millis(ms)
		}
		pings = append(pings, ping)
	}
	slices.Reverse(pings)
	found, err := incident.Find(pings)
	check(t, err)
	var got []string
	for _, in := range found {
		got = append(got, string(in.Kind)+" "+in.Start.Format("15:04")+" "+in.End.Format("15:04")+" "+strings.Join(in.Hosts, ""))
	}
	if want := []string{"delay 11:00 11:40 ab", "loss 12:30 12:50 ab", "outage 14:10 00:00 ab"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	if _, err := incident.Find(pings[:1]); err == nil || !strings.Contains(err.Error(), "more than once") {
		t.Errorf("one ping: %v", err)
	}
}

// In a file, each trace may take another flow than the last, and than the pings.
func TestLoadBalancingIsNoReroute(t *testing.T) {
	network, err := smallCompany.Generate(netsim.Config{Noise: netsim.DataCentre()})
	check(t, err)
	var all []measure.Measurement
	for minute := range 40 {
		now, hosts := network.At(epoch.Add(time.Duration(minute)*time.Minute)), network.Hosts()
		for i, host := range hosts {
			for _, target := range []int{i + 1, i + 7, i + 20} {
				all = append(all, now.Answer(measure.Probe{Kind: measure.ProbeTrace, Source: host.ID, Target: hosts[target%len(hosts)].Addr}))
			}
		}
	}
	if found, err := incident.Find(all); err != nil || len(found) > 0 {
		t.Errorf("got %+v, %v", found, err)
	}
}
