package evidence

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/internal/addrscope"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
	"github.com/tracecluster/tracecluster/measure"
)

// A Resolver keeps a [Fleet] up to date with a log that grows.
type Resolver struct {
	*Fleet
	owners  map[netip.Addr]HostID // None where several hosts claim an address
	aliases int                   // how many have been read from the log
}

// Resolve reads all of a log. Hosts that the log gains later are left out.
func Resolve(log *Log, config Config) *Resolver {
	f := &Fleet{Config: config, log: log, hostOf: slices.Repeat([]HostID{index.None}, len(log.listings)), staleBefore: Never, timed: true}
	r := &Resolver{Fleet: f, owners: make(map[netip.Addr]HostID, len(log.listings))}
	if !config.StaleBefore.IsZero() {
		f.staleBefore = config.StaleBefore.Unix()
	}
	order := index.UpTo(len(log.listings))
	if config.Continued {
		departed := log.departed()
		order = slices.DeleteFunc(order, func(number int32) bool { return departed[number] })
	}
	slices.SortFunc(order, func(a, b int32) int { return cmp.Compare(log.ids.Values[a], log.ids.Values[b]) })
	f.Hosts = make([]Member, len(order))
	for h, number := range order {
		l := log.listings[number]
		l.Live = l.Live && config.Probing
		f.Hosts[h] = Member{Host: l.Host, Rank: rankOf(l.ID, config.Seed), ages: l.declared && f.Ages(), MovedAt: Never}
		f.hostOf[number] = HostID(h)
		r.claimAddresses(HostID(h))
	}
	f.Shuffled = f.Shuffle(f.All())
	f.Routers = &Routers{log: log, own: make([][]local, len(f.Hosts)), scoped: map[scope]RouterID{}}
	r.Update()
	return r
}

func rankOf(id string, seed uint64) uint64 {
	sum := sha256.Sum256(binary.BigEndian.AppendUint64([]byte(id), seed))
	return binary.BigEndian.Uint64(sum[:])
}

func (r *Resolver) claimAddresses(h HostID) {
	host := r.Hosts[h]
	named, _ := netip.ParseAddr(host.ID) // a file may name a host by its address
	for _, addr := range []netip.Addr{host.Addr, host.PublicAddr, measure.Canonical(named)} {
		if owner, claimed := r.owners[addr]; claimed && owner != h {
			r.owners[addr] = index.None
		} else if addr.IsValid() {
			r.owners[addr] = h
		}
	}
}

// Add adds a measurement to the log. The fleet has it after the next Update.
func (r *Resolver) Add(m measure.Measurement) error { return r.log.Add(m) }

// Update reads what the log has gained.
func (r *Resolver) Update() {
	if r.Measurements == len(r.log.measurements) && r.aliases == len(r.log.aliases) {
		return
	}
	added := make([][]*measurement, len(r.Hosts))
	for _, m := range r.log.measurements[r.Measurements:] {
		if h := r.hostAt(m.source); h != index.None && !r.pingsDeparted(m) {
			added[h] = append(added[h], m)
		}
	}
	parallel.For(len(added), func(h int) {
		if host := &r.Hosts[h]; host.ages && len(added[h]) > 0 {
			host.history, host.Observations = append(host.history, added[h]...), nil
			slices.SortFunc(host.history, r.log.compare)
			added[h], host.MovedAt = r.review(host.history)
		} else {
			slices.SortFunc(added[h], r.log.compare)
		}
	})
	for h, measurements := range added {
		r.observe(HostID(h), measurements)
	}
	if r.Ages() {
		r.forgetOldPlaces()
	}
	for _, a := range r.log.aliases[r.aliases:] {
		if h := r.hostAt(a.source); h != index.None {
			r.Routers.joinAliases(h, a.addrs)
		}
	}
	index.Flatten(r.Routers.parents)
	r.timed = r.mostHostsAreTimed()
	r.Measurements, r.aliases = len(r.log.measurements), len(r.log.aliases)
}

// pingsDeparted reports whether m is a ping to a host that has left. Its address
// may be another's by now.
func (r *Resolver) pingsDeparted(m *measurement) bool {
	return r.Continued && !m.traced && m.targetName != 0 && r.Find(r.log.names.Values[m.targetName]) == index.None
}

// observe resolves paths before targets, so that a private target is known for
// the host's own router if it is one.
func (r *Resolver) observe(h HostID, measurements []*measurement) {
	host := &r.Hosts[h]
	first := len(host.Observations)
	host.Observations = slices.Grow(host.Observations, len(measurements))
	for _, m := range measurements {
		host.Observations = append(host.Observations, Observation{
			Hops:   r.Routers.along(h, r.spaceOf(h, m), m),
			target: m.target, Peer: r.peerOf(h, m), End: index.None, RTT: m.rtt, TargetTTL: m.targetTTL, Traced: m.traced, Confirmed: m.confirmed,
			time: m.time, Stale: host.ages && r.isStale(m.time),
		})
	}
	for i, m := range measurements {
		if o := &host.Observations[first+i]; o.Peer == index.None && m.target != 0 {
			o.End = r.Routers.target(h, r.spaceOf(h, m), m.target)
		}
	}
}

// spaceOf returns the private address space in which m was measured.
func (r *Resolver) spaceOf(h HostID, m *measurement) addrscope.Space {
	host := &r.Hosts[h]
	return addrscope.Host{
		Network: cmp.Or(r.log.names.Values[m.network], host.Network), PublicAddr: cmp.Or(r.log.addrs.Values[m.public], host.PublicAddr),
	}.Space()
}

// peerOf returns the host of the fleet that m was aimed at, or None.
func (r *Resolver) peerOf(h HostID, m *measurement) HostID {
	if peer := r.Find(r.log.names.Values[m.targetName]); peer != index.None {
		return peer
	}
	addr := r.log.addrs.Values[m.target]
	if peer, ok := r.owners[addr]; ok && peer != index.None && (addrscope.IsPublic(addr) || r.SameSpace(h, peer)) {
		return peer
	}
	return index.None
}

// forgetOldPlaces voids the RTTs to hosts that have moved since. The observations
// still count as answers, or one host's word could set the others probing.
func (r *Resolver) forgetOldPlaces() {
	for _, host := range r.Hosts {
		for i := range host.Observations {
			if o := &host.Observations[i]; o.Peer != index.None && o.Predates(r.Hosts[o.Peer].MovedAt) {
				o.RTT, o.TargetTTL = Unknown, 0
			}
		}
	}
}
