package evidence

import (
	"math"
	"slices"
	"time"
)

// Never is earlier than any measurement.
const Never = math.MinInt64

// undated is the time of a measurement that has none. It never goes stale.
var undated = time.Time{}.Unix()

// GatewayDepth is the highest TTL of a gateway: a host may have a container's bridge
// and a home router before it. More would make one site of a provider's customers
// (TestASiteIsTheHostsBehindOneGateway).
const GatewayDepth = 3

// Laxer values miss a host's move; stricter ones void good measurements when a
// target moves or a queue fills (TestAHostHasMovedWhenItsRepeatsSaySo).
const (
	// A host has moved if so many of a refresh's repeats, and one in so many of
	// them, contradict what they repeat.
	minContradictions, contradictionsIn = 2, 3
	// A repeat contradicts if one RTT is over so many times the other, plus so many ms,
	changeFactor, changeSlack = 2, 1
	// or if there is a new router among so many first hops.
	exitDepth = GatewayDepth + 1
)

// maxStale bounds the memory for stale measurements that are never repeated. It is
// a host's probe budget and two sets of landmarks (TestStaleMeasurementsAreBounded).
const maxStale = 68

// Ages reports whether measurements go stale.
func (f *Fleet) Ages() bool { return f.staleBefore != Never }

func (f *Fleet) isStale(time int64) bool { return time < f.staleBefore && time != undated }

// HasMoved reports whether a host's latest refresh contradicted the one before.
func (f *Fleet) HasMoved(h HostID) bool {
	return f.Hosts[h].MovedAt != Never && !f.isStale(f.Hosts[h].MovedAt)
}

// IsNew reports whether a host has never had a measurement go stale.
func (f *Fleet) IsNew(h HostID) bool {
	return len(f.Hosts[h].history) == 0 || !f.isStale(f.Hosts[h].history[0].time)
}

// Predates reports whether the observation is known to be older than a time.
func (o *Observation) Predates(time int64) bool { return o.time < time && o.time != undated }

// A subject is what is measured. Measurements of one host with the same subject
// are repeats of each other.
type subject struct {
	target, name int32
	traced       bool
}

func (m *measurement) subject() subject {
	if m.target == 0 {
		return subject{name: m.targetName, traced: m.traced}
	}
	return subject{target: m.target, traced: m.traced}
}

func (m *measurement) isBlank() bool { return m.rtt == Unknown && len(m.hops) == 0 }

// A refresh is one pass in which a host repeats its measurements.
type refresh struct {
	began                   int64
	repeats, contradictions int
}

// review returns those of a host's measurements, oldest first, that still describe
// it, and the time at which it was last found to have moved.
//
// A measurement is out of date once it has been repeated, once the host has moved,
// or once a whole refresh has passed it over and gone stale in its turn.
func (f *Fleet) review(history []*measurement) (current []*measurement, movedAt int64) {
	var pass refresh
	var exits exitLog
	movedAt = Never
	oldest, latest := int64(Never), make(map[subject]*measurement, min(len(history), maxStale))
	for _, m := range history {
		exits.note(m)
		before := latest[m.subject()]
		if before == nil || !m.isBlank() {
			latest[m.subject()] = m
		}
		if before == nil || m.isBlank() || before.time == m.time || before.time == undated {
			continue
		}
		if pass.repeats == 0 || before.time >= pass.began {
			pass = refresh{began: m.time}
		}
		if pass.repeats++; m.differsInRTT(before) || exits.leavesAnotherWay(m, before, pass.began) {
			pass.contradictions++
		}
		if pass.contradictions >= minContradictions && contradictionsIn*pass.contradictions >= pass.repeats {
			movedAt, oldest = pass.began, pass.began
		} else if f.isStale(pass.began) {
			oldest = pass.began
		}
	}
	stale := 0
	for _, m := range slices.Backward(history) {
		switch {
		case f.isStale(m.time):
			if latest[m.subject()] == m && m.time >= oldest && stale < maxStale {
				current, stale = append(current, m), stale+1
			}
		case m.isBlank(): // an answer, but it takes no evidence away
			current = append(current, m)
		case latest[m.subject()] != m:
		case m.time < movedAt && m.time != undated: // an answer still, or replays might not end
			blank := *m
			blank.rtt, blank.hops, blank.targetTTL = Unknown, nil, 0
			current = append(current, &blank)
		default:
			current = append(current, m)
		}
	}
	slices.Reverse(current)
	return current, movedAt
}

// differsInRTT reports whether two RTTs are farther apart than queues explain.
func (m *measurement) differsInRTT(other *measurement) bool {
	longer := max(m.rtt, other.rtt)
	return longer < Unknown && longer > changeFactor*min(m.rtt, other.rtt)+changeSlack
}

// An exitLog has the addresses on a host's ways out, and when each was first seen.
type exitLog struct {
	addrs []int32
	since []int64
}

func (l *exitLog) note(m *measurement) {
	for _, hop := range m.hops {
		if hop.TTL <= exitDepth && !slices.Contains(l.addrs, hop.At) {
			l.addrs, l.since = append(l.addrs, hop.At), append(l.since, m.time)
		}
	}
}

// leavesAnotherWay reports whether one of a trace's first hops has changed, to
// an address that is new since some time. Load balancers switch among old ones.
func (l *exitLog) leavesAnotherWay(m, before *measurement, since int64) bool {
	return slices.ContainsFunc(m.hops, func(hop Hop) bool {
		return hop.TTL <= exitDepth && l.since[slices.Index(l.addrs, hop.At)] >= since &&
			slices.ContainsFunc(before.hops, func(old Hop) bool { return old.TTL == hop.TTL && old.At != hop.At })
	})
}
