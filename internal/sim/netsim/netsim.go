// Package netsim simulates networks that answer pings and traces, for the real
// algorithms to run on. It sends no packet. Its public addresses come from
// 240.0.0.0/4, which is not routed.
package netsim

import (
	"context"
	"encoding/binary"
	"iter"
	"math"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
	"github.com/tracecluster/tracecluster/measure"
)

// Config holds a network's settings.
type Config struct {
	Noise Noise
	Seed  uint64
	// Private takes every address from 10.0.0.0/8, as in a company's network.
	Private bool
	// ReplyTTLs has pings report the TTL of their replies, which older agents do not.
	ReplyTTLs bool
}

// A Network is a fleet of hosts and what lies between them. Its methods may be
// called from several goroutines at once.
type Network struct {
	config Config
	fabric fabric
	hosts  []clustering.Host
	byID   map[string]int
	// locations has each host's, in a [Company].
	locations []Location

	// now is the time of its measurements, if they have one.
	now     time.Time
	packets atomic.Int64
}

// A fabric is what lies between the hosts: routers, or a table of RTTs.
type fabric interface {
	// rtt returns the true RTT between two hosts: infinite if there is no
	// path, and NaN if it is not known.
	rtt(a, b int) float64
	// path appends the responders of one flow from a host to an address, the target
	// last. It appends none if there is no way there.
	path(responders []responder, source int, target netip.Addr, d *probeRandom) []responder
}

// A responder is what answers at one hop of a path.
type responder struct {
	addr netip.Addr
	// jitterMS is the mean of a delay that it adds to the RTT.
	rttMS, jitterMS float64
	silent, slow    bool
}

func newNetwork(ids []string, config Config) *Network {
	n := &Network{config: config, hosts: make([]clustering.Host, len(ids)), byID: make(map[string]int, len(ids))}
	for i, id := range ids {
		n.hosts[i] = clustering.Host{ID: id, Addr: config.addr(blockHosts, i), Live: true}
		if !config.Private {
			n.hosts[i].PublicAddr = n.hosts[i].Addr
		}
		n.byID[id] = i
	}
	return n
}

// At returns the same network at some time. Its measurements bear that time,
// and their jitter, losses and flows differ from those of any other second.
func (n *Network) At(now time.Time) *Network {
	return &Network{config: n.config, fabric: n.fabric, hosts: n.hosts, byID: n.byID, locations: n.locations, now: now}
}

// Hosts returns the fleet. The caller must not change it.
func (n *Network) Hosts() []clustering.Host { return n.hosts }

// Locations returns the true place of each of [Network.Hosts], or nil unless the
// network is that of a [Company]. It is for scoring alone.
func (n *Network) Locations() []Location { return n.locations }

// Index returns a host's position in [Network.Hosts].
func (n *Network) Index(id string) (int, bool) {
	i, ok := n.byID[id]
	return i, ok
}

// RTT returns the true RTT in milliseconds between two positions in
// [Network.Hosts]. Hosts with no path between them are [measure.MaxRTT] apart,
// and a pair that a table leaves out is NaN. It is for scoring alone.
func (n *Network) RTT(a, b int) float64 {
	if a == b {
		return 0
	}
	return math.Min(n.fabric.rtt(a, b), maxRTTMS)
}

var maxRTTMS = float64(measure.MaxRTT.Milliseconds())

// Packets counts the packets that the hosts have sent so far.
func (n *Network) Packets() int64 { return n.packets.Load() }

// Evidence returns new evidence that lists the fleet and nothing else.
func (n *Network) Evidence() (*clustering.Evidence, error) { return evidenceOf(n.hosts) }

func evidenceOf(hosts []clustering.Host) (*clustering.Evidence, error) {
	evidence := clustering.NewEvidence()
	for _, host := range hosts {
		if err := evidence.AddHost(host); err != nil {
			return nil, err
		}
	}
	return evidence, nil
}

// Probe is a [clustering.Prober].
func (n *Network) Probe(ctx context.Context, round iter.Seq[measure.Probe], add func(measure.Measurement) error) error {
	const batchSize = 4096
	batch := make([]measure.Probe, 0, batchSize)
	for probe := range round {
		if batch = append(batch, probe); len(batch) == batchSize {
			if err := n.answerAll(ctx, batch, add); err != nil {
				return err
			}
			batch = batch[:0]
		}
	}
	return n.answerAll(ctx, batch, add)
}

func (n *Network) answerAll(ctx context.Context, probes []measure.Probe, add func(measure.Measurement) error) error {
	answers := make([]measure.Measurement, len(probes))
	parallel.For(len(probes), func(i int) { answers[i] = n.Answer(probes[i]) })
	for _, answer := range answers {
		if err := add(answer); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// Addresses are numbered within blocks of 2²².
const (
	blockHosts   = iota
	blockRouters // the address that a router's own hosts see
	blockLinkEnds

	blockBits = 22
)

// MaxHosts is the size of the largest fleet that has an address for each host.
const MaxHosts = 1<<blockBits - 1

func (c Config) base() uint32 {
	if c.Private {
		return 10<<24 + 1
	}
	return 240<<24 + 1
}

func (c Config) addr(block, index int) netip.Addr {
	var bytes [4]byte
	binary.BigEndian.PutUint32(bytes[:], c.base()+uint32(block<<blockBits+index))
	return netip.AddrFrom4(bytes)
}

// locate undoes addr. The block of a foreign address is none of the known ones.
func (c Config) locate(addr netip.Addr) (block, index int) {
	if !addr.Is4() {
		return -1, 0
	}
	bytes := addr.As4()
	offset := binary.BigEndian.Uint32(bytes[:]) - c.base()
	return int(offset >> blockBits), int(offset & (1<<blockBits - 1))
}
