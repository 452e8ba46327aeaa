package netsim

import (
	"errors"
	"maps"
	"math"
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/measure"
)

// A Matrix is a table of RTTs between hosts. The zero value is empty.
type Matrix struct {
	rows map[string]row
}

// A row has the RTTs in milliseconds from one host, by the other's id.
type row map[string]float64

// Add enters a ping between two hosts, for both directions. Of several RTTs
// for one pair, the least counts.
func (m *Matrix) Add(measurement measure.Measurement) error {
	ping, ok := measurement.(measure.Ping)
	if !ok || ping.TargetHost == "" {
		return errors.New("not an RTT between two hosts; give a table of source,target,rtt_ms")
	}
	if ms, known := ping.MinRTT.Millis(); known {
		m.set(ping.Source, ping.TargetHost, ms)
		m.set(ping.TargetHost, ping.Source, ms)
	}
	return nil
}

func (m *Matrix) set(a, b string, ms float64) {
	if m.rows == nil {
		m.rows = map[string]row{}
	}
	if m.rows[a] == nil {
		m.rows[a] = row{}
	}
	if old, ok := m.rows[a][b]; !ok || ms < old {
		m.rows[a][b] = ms
	}
}

// Network returns a network with these RTTs and no routers: a trace finds the
// target one hop away. A pair that the table leaves out gets no answer.
func (m *Matrix) Network(config Config) (*Network, error) {
	if len(m.rows) < 2 {
		return nil, errors.New("the table has no RTT between two hosts")
	}
	ids := slices.Sorted(maps.Keys(m.rows))
	n := newNetwork(ids, config)
	f := &tabled{config: config, rtts: make([]map[int]float64, len(ids))}
	for i, id := range ids {
		f.rtts[i] = make(map[int]float64, len(m.rows[id]))
		for other, ms := range m.rows[id] {
			f.rtts[i][n.byID[other]] = ms
		}
	}
	n.fabric = f
	return n, nil
}

// tabled is the fabric of a [Matrix].
type tabled struct {
	config Config
	rtts   []map[int]float64
}

func (t *tabled) rtt(a, b int) float64 {
	if ms, ok := t.rtts[a][b]; ok {
		return ms
	}
	return math.NaN()
}

func (t *tabled) path(responders []responder, source int, target netip.Addr, _ *probeRandom) []responder {
	if block, host := t.config.locate(target); block == blockHosts && !math.IsNaN(t.rtt(source, host)) {
		return append(responders, responder{addr: target, rttMS: t.rtt(source, host)})
	}
	return responders
}
