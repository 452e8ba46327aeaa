package netsim

import (
	"encoding/binary"
	"net/netip"

	"github.com/tracecluster/tracecluster/measure"
)

const (
	triesPerHop = 2 // a trace asks a hop again only if it got no answer
	gapLimit    = 5 // silent hops in a row that end a trace
	slowReplyMS = 1.0
	initialTTL  = 64
	// jitterBaseMS is added to an RTT before its share of jitter is taken, so
	// that the shortest paths jitter too.
	jitterBaseMS = 0.1
)

// Answer runs one probe. The same probe always gets the same answer.
func (n *Network) Answer(probe measure.Probe) measure.Measurement {
	origin := measure.Origin{Source: probe.Source, Time: n.now}
	source, known := n.byID[probe.Source]
	if probe.Kind == measure.ProbeTrace {
		trace := measure.Trace{Origin: origin, Target: probe.Target, Stop: measure.StopError}
		if known {
			n.trace(&trace, source)
		}
		return trace
	}
	ping := measure.Ping{Origin: origin, Target: probe.Target, TargetHost: probe.TargetHost}
	if known {
		n.ping(&ping, source, probe.Kind.Echoes())
	} else {
		ping.Error = "the host is not in the simulated network"
	}
	return ping
}

// trace keeps to one flow, as Paris traceroute does.
func (n *Network) trace(trace *measure.Trace, source int) {
	d := n.randomFor(source, trace.Target, 0)
	responders := n.fabric.path(make([]responder, 0, 16), source, trace.Target, d)
	replies := make([]measure.Reply, len(responders))
	trace.Hops, trace.Stop = make([]measure.Hop, 0, len(responders)), measure.StopGap
	packets := 0
	for i, gap := 0, 0; gap < gapLimit && !trace.Reached && i < measure.MaxTTL; i++ {
		hop := measure.Hop{TTL: i + 1}
		for try := 0; try < triesPerHop && hop.Replies == nil; try++ {
			packets++
			if i >= len(responders) {
				continue
			}
			if ms, ok := n.echo(responders[i], d); ok {
				replies[i] = measure.Reply{Addr: responders[i].addr, RTT: measure.Millis(ms)}
				hop.Replies = replies[i : i+1 : i+1]
			}
		}
		trace.Hops = append(trace.Hops, hop)
		if gap++; hop.Replies != nil {
			gap, trace.Reached = 0, i == len(responders)-1
		}
	}
	if !trace.Reached && len(responders) > len(trace.Hops) {
		// As an agent does, it asks the target once more with the highest TTL.
		packets++
		if ms, ok := n.echo(responders[len(responders)-1], d); ok {
			trace.Reached, trace.TargetRTT = true, measure.Millis(ms)
		}
	}
	if trace.Reached {
		trace.Stop = measure.StopReached
	}
	n.packets.Add(int64(packets))
}

// ping sends each echo request as a flow of its own: the checksum, which load
// balancers hash, changes with the sequence number.
func (n *Network) ping(ping *measure.Ping, source, echoes int) {
	d := n.randomFor(source, ping.Target, echoes)
	responders := make([]responder, 0, 16)
	rtts := make([]float64, 0, 10)
	for range echoes {
		if responders = n.fabric.path(responders[:0], source, ping.Target, d); len(responders) == 0 {
			continue
		}
		if ms, ok := n.echo(responders[len(responders)-1], d); ok {
			if rtts = append(rtts, ms); n.config.ReplyTTLs {
				ping.ReplyTTL = max(ping.ReplyTTL, initialTTL+1-len(responders))
			}
		}
	}
	ping.Sent = echoes
	ping.Summarize(rtts)
	n.packets.Add(int64(echoes))
}

// echo sends one packet to a responder and returns the RTT, if an answer comes.
func (n *Network) echo(s responder, d *probeRandom) (ms float64, answered bool) {
	noise := &n.config.Noise
	if s.silent || d.chance(noise.Loss) {
		return 0, false
	}
	ms = s.rttMS
	if noise.Jitter > 0 {
		ms += d.exponential(noise.Jitter * (s.rttMS + jitterBaseMS))
	}
	if s.jitterMS > 0 {
		ms += d.exponential(s.jitterMS)
	}
	if s.slow {
		ms += d.exponential(slowReplyMS)
	}
	return ms, ms <= maxRTTMS
}

func (n *Network) randomFor(source int, target netip.Addr, echoes int) *probeRandom {
	const spread = 0x9e3779b97f4a7c15 // 2⁶⁴ over the golden ratio
	bytes := target.As16()
	var d probeRandom
	d.Seed((n.config.Seed<<32+uint64(source))*spread, (binary.BigEndian.Uint64(bytes[8:])<<8+uint64(echoes))*spread)
	if !n.now.IsZero() {
		d.Seed(d.Uint64(), d.Uint64()+uint64(n.now.Unix())*spread)
	}
	return &d
}
