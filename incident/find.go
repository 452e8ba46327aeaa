package incident

import (
	"cmp"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/internal/routergraph"
	"github.com/tracecluster/tracecluster/measure"
)

// shortestRound gathers pings that come every second into samples that can show a few per cent of loss.
const shortestRound = 10 * time.Second

// Find returns the incidents in some pings and traces, the earliest first. It leaves out
// those with no time, and fails if no pair of hosts was measured more than once.
func Find(measurements []measure.Measurement) ([]Incident, error) {
	samples := samplesOf(measurements)
	length, repeated := roundLength(samples)
	switch {
	case len(samples) == 0:
		return nil, errors.New("there is no ping or trace with a time and a target; incidents are found in measurements that are repeated over time")
	case !repeated:
		return nil, errors.New("no path was measured more than once; incidents are found in measurements that are repeated over time")
	}
	var d Detector
	found := map[string]Incident{}
	// Rounds begin half a round early, so that jitter leaves each sample of a steady series in its own.
	begin := samples[0].Time.Add(-length / 2)
	for len(samples) > 0 {
		end := begin.Add(samples[0].Time.Sub(begin).Truncate(length)).Add(length)
		for first := true; len(samples) > 0 && (first || samples[0].Time.Before(end)); samples, first = samples[1:], false {
			d.Observe(samples[0])
		}
		for _, in := range d.Judge(end.Add(-1)).Incidents {
			found[in.ID] = in
		}
		begin = end
	}
	return slices.SortedFunc(maps.Values(found), func(a, b Incident) int { return cmp.Or(a.Start.Compare(b.Start), cmp.Compare(a.ID, b.ID)) }), nil
}

// A directory knows the hosts' addresses, which join a trace to the pings of its path.
type directory struct {
	hosts map[networkAddr]string
	addrs map[string]netip.Addr
}

type networkAddr struct {
	network string
	addr    netip.Addr
}

func directoryOf(measurements []measure.Measurement) directory {
	dir := directory{map[networkAddr]string{}, map[string]netip.Addr{}}
	note := func(host, network string, addr netip.Addr) {
		if at := (networkAddr{network, addr}); host != "" && addr.IsValid() {
			dir.hosts[at] = min(host, cmp.Or(dir.hosts[at], host))
			if known, has := dir.addrs[host]; !has || addr.Less(known) {
				dir.addrs[host] = addr
			}
		}
	}
	for _, m := range measurements {
		from := m.From()
		note(from.Source, from.Network, from.SourceAddr)
		if ping, is := m.(measure.Ping); is {
			note(ping.TargetHost, from.Network, ping.Target)
		}
	}
	return dir
}

// sampleOf returns one with no target if m is of no use.
func (dir directory) sampleOf(m measure.Measurement) (s Sample) {
	s.Origin = m.From()
	name := ""
	switch m := m.(type) {
	case measure.Ping:
		if m.Error != "" && m.Received == 0 {
			return s // the host could not send
		}
		s.Target, s.Addr, s.Sent, s.Received, s.MinRTT = m.TargetHost, m.Target, m.Sent, m.Received, cmp.Or(m.MinRTT, m.MeanRTT)
	case measure.Trace:
		if !m.Reached {
			return s
		}
		name, s.Addr, s.Hops, s.MinRTT = m.TargetName, m.Target, routergraph.Hops(m), targetRTT(m)
	}
	if s.Target = cmp.Or(s.Target, dir.hosts[networkAddr{s.Network, s.Addr}]); s.Target == "" && s.Addr.IsValid() {
		s.Target = s.Addr.String()
	}
	s.Target = cmp.Or(s.Target, name)
	s.Addr = cmp.Or(s.Addr, dir.addrs[s.Target])
	return s
}

func targetRTT(trace measure.Trace) measure.RTT {
	least := trace.TargetRTT
	if least.IsZero() && len(trace.Hops) > 0 {
		for _, reply := range trace.Hops[len(trace.Hops)-1].Replies {
			ms, known := reply.RTT.Millis()
			if leastMS, has := least.Millis(); known && (!has || ms < leastMS) {
				least = reply.RTT
			}
		}
	}
	return least
}

// samplesOf returns samples by time. A trace gives its RTT only to a path that has no pings.
func samplesOf(measurements []measure.Measurement) (samples []Sample) {
	dir, pinged := directoryOf(measurements), map[Pair]bool{}
	for _, m := range measurements {
		if s := dir.sampleOf(m); s.Target != "" && s.Target != s.Source && !s.Time.IsZero() {
			samples, pinged[s.pair()] = append(samples, s), pinged[s.pair()] || s.Hops == nil
		}
	}
	for i, s := range samples {
		if s.Hops != nil && pinged[s.pair()] {
			samples[i].MinRTT = measure.RTT{}
		}
	}
	slices.SortStableFunc(samples, func(a, b Sample) int { return a.Time.Compare(b.Time) })
	// A file that was given twice counts once.
	type reading struct {
		Pair
		time   time.Time
		traced bool
		rtt    measure.RTT
	}
	seen := map[reading]bool{}
	return slices.DeleteFunc(samples, func(s Sample) bool {
		r := reading{s.pair(), s.Time.UTC(), s.Hops != nil, s.MinRTT}
		twice := seen[r] && !s.MinRTT.IsZero()
		seen[r] = true
		return twice
	})
}

// roundLength returns the median time between two samples of a path.
func roundLength(samples []Sample) (length time.Duration, repeated bool) {
	var gaps []time.Duration
	last := map[Pair]time.Time{}
	for _, s := range samples {
		if before, known := last[s.pair()]; s.Hops == nil || !s.MinRTT.IsZero() || !known {
			if known && s.Time.After(before) {
				gaps = append(gaps, s.Time.Sub(before))
			}
			last[s.pair()] = s.Time
		}
	}
	if len(gaps) == 0 {
		return 0, false
	}
	slices.Sort(gaps)
	return max(shortestRound, gaps[len(gaps)/2]), true
}
