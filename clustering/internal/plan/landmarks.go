package plan

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/internal/addrscope"
	"github.com/tracecluster/tracecluster/measure"
)

// A Landmark is a target that several hosts probe: a host of the fleet, an
// address from the operator, or an elected router.
type Landmark struct {
	Host   evidence.HostID
	addr   netip.Addr // zero for a router that must not be probed
	router evidence.RouterID
	// seenBy is a live host that has the router on its paths. A private
	// address means that router only within this host's address space.
	seenBy evidence.HostID
}

// HostLandmarks makes landmarks of hosts.
func HostLandmarks(hosts []evidence.HostID) (landmarks []Landmark) {
	for _, h := range hosts {
		landmarks = append(landmarks, Landmark{Host: h, router: index.None, seenBy: index.None})
	}
	return landmarks
}

// FirstHosts chooses n hosts to be the first landmarks for probes of some kind.
func FirstHosts(f *evidence.Fleet, n int, kind measure.ProbeKind) []evidence.HostID {
	hosts := f.TargetsAmong(f.Shuffled)
	if f.Continued {
		// Those that are landmarks already stay: a new one costs every host a probe.
		votes := votesFor(f, kind)
		slices.SortStableFunc(hosts, func(a, b evidence.HostID) int { return cmp.Compare(votes[b], votes[a]) })
	}
	return f.Shuffle(index.Head(hosts, n))
}

// votesFor counts, for each host, the live hosts that have sent it a probe of some
// kind, and a fresh probe double. One host's word counts for nothing.
func votesFor(f *evidence.Fleet, kind measure.ProbeKind) []int {
	votes, lastVoter := make([]int, len(f.Hosts)), slices.Repeat([]evidence.HostID{index.None}, len(f.Hosts))
	for _, h := range f.LiveAmong(f.Shuffled) {
		for _, o := range slices.Backward(f.Hosts[h].Observations) {
			if o.Peer == index.None || o.Peer == h || o.Traced != (kind == measure.ProbeTrace) || lastVoter[o.Peer] == h {
				continue
			}
			switch {
			case lastVoter[o.Peer] == index.None:
			case o.Stale:
				votes[o.Peer]++
			default:
				votes[o.Peer] += 2
			}
			lastVoter[o.Peer] = h
		}
	}
	return votes
}

// request returns the request from a host to the landmark, if it can be made.
func (l Landmark) request(f *evidence.Fleet, kind measure.ProbeKind, source evidence.HostID) (Request, bool) {
	if l.Host != index.None {
		return ToPeer(f, kind, source, l.Host)
	}
	inScope := l.seenBy == index.None || addrscope.IsPublic(l.addr) || f.SameSpace(source, l.seenBy)
	return Request{kind: kind, source: source, target: l.addr, peer: index.None}, f.Hosts[source].Live && l.addr.IsValid() && inScope
}

// ToLandmarks returns the requests from each of hosts to each of landmarks.
func ToLandmarks(f *evidence.Fleet, kind measure.ProbeKind, hosts []evidence.HostID, landmarks []Landmark) (requests []Request) {
	for _, h := range hosts {
		for _, l := range landmarks {
			if r, ok := l.request(f, kind, h); ok {
				requests = append(requests, r)
			}
		}
	}
	return requests
}

// pathsTo returns a live host's traces to the landmarks. Any other host cannot
// be sent there, so all its traces stand in for them.
func pathsTo(f *evidence.Fleet, h evidence.HostID, landmarks []Landmark) (paths []*evidence.Observation) {
	if host := &f.Hosts[h]; !host.Live {
		for i := range host.Observations {
			paths = append(paths, &host.Observations[i])
		}
		return paths
	}
	for _, l := range landmarks {
		if r, ok := l.request(f, measure.ProbeTrace, h); ok {
			if o := r.Latest(f); o != nil {
				paths = append(paths, o)
			}
		}
	}
	return paths
}
