package incident

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
)

const (
	// outageRate is the loss from which a fault is an outage.
	outageRate = 0.9
	// A delay that only lonePaths paths show must add loneRise of their RTT for loneRounds, and
	// loneSum of it in all. Real paths often shift by less, each on its own (TestRealRTTSeries).
	lonePaths, loneRise, loneRounds, loneSum = 2, 0.1, 6, 1.2
	// A rival is listed if it has leastLikelihood, among at most maxSuspects.
	leastLikelihood, maxSuspects = 0.01, 5
	shownPaths                   = 8
)

// equals returns a fault's element, and those of its rivals that have the same paths.
func (f fault) equals() []*element {
	equals := []*element{f.element}
	for _, rival := range f.rivals {
		if samePaths(rival.element, f.element) {
			equals = append(equals, rival.element)
		}
	}
	return equals
}

func samePaths(a, b *element) bool {
	return slices.EqualFunc(a.crossings, b.crossings, func(x, y crossing) bool { return x.path == y.path })
}

func (d *Detector) kindOf(f fault) Kind {
	if f.signal == delaySignal {
		return Delay
	}
	// The last two rounds are the surest, unless the repair came in them.
	for _, end := range [...]int{f.lastBad, f.lastBad - 2} {
		var last tally
		for _, c := range f.crossings {
			last = last.plus(d.index.paths[c.path].series[lossSignal].between(max(f.onset, end-1), end))
		}
		if last.All > 0 && last.rate() >= outageRate {
			return Outage
		}
	}
	return Loss
}

// isInNetwork tells a fault from the trouble of one host, and from a slight shift of one path.
func (d *Detector) isInNetwork(f fault) bool {
	if f.signal == delaySignal && len(f.crossings) <= lonePaths {
		if riseMS, normalMS := d.riseOf(f); riseMS < loneRise*normalMS || f.badRounds < loneRounds || float64(f.badRounds)*riseMS < loneSum*normalMS {
			return false
		}
	}
	equals := f.equals()
	i := slices.IndexFunc(equals, func(e *element) bool { return e.kind.isHost() })
	if i < 0 {
		return true
	}
	h, x := equals[i].a, d.index
	hasOwnRouter := slices.ContainsFunc(equals, func(e *element) bool { return e.kind.isNetwork() })
	switch {
	case f.partial:
		return slices.ContainsFunc(f.crossings, func(c crossing) bool { return !x.paths[c.path].route.isWhole() })
	case !hasOwnRouter && len(f.crossings) > 1:
		return false
	case d.kindOf(f) != Outage || len(x.hosts) == 2:
		return true
	}
	// Nothing tells the host from the way to it, but one that still measures is not down.
	return slices.ContainsFunc(x.pathsOf(h), func(c crossing) bool { return c.position == 0 && x.paths[c.path].seen >= f.lastBad })
}

// riseOf returns the median of how far a fault's paths are above their normal RTTs, and of those.
func (d *Detector) riseOf(f fault) (riseMS, normalMS float64) {
	var rises, normals []float32
	for _, c := range spread(f.crossings, maxDoubts) {
		p := d.index.paths[c.path]
		if rtts := p.rttsBetween(nil, f.onset, f.lastBad); len(rtts) > 0 && p.normalMS > 0 {
			normal := p.normalBefore(f.onset, d.round())
			rises, normals = append(rises, median(rtts)-normal), append(normals, normal)
		}
	}
	if len(rises) == 0 {
		return 0, 0
	}
	return float64(median(rises)), float64(median(normals))
}

// A finding is what an incident says of one fault.
type finding struct {
	Kind     Kind
	Suspects []Suspect
	Hosts    []string
	Evidence string
	Paths    []Path
	// Vague says that the traces show nothing that all the bad paths cross, and no good one.
	Vague   bool
	Passage passage
}

func (d *Detector) describe(f fault) finding {
	x := d.index
	found := finding{Kind: d.kindOf(f), Suspects: x.suspects(f), Hosts: x.hostsBehind(f.element)}
	found.Passage = x.passage(slices.MinFunc(f.equals(), func(a, b *element) int { return int(a.kind) - int(b.kind) }))
	found.Vague = f.partial || len(found.Suspects) == 0
	for _, c := range spread(f.crossings, shownPaths) {
		found.Paths = append(found.Paths, Path{Pair: x.paths[c.path].Pair, Hops: x.paths[c.path].route.Hops})
	}
	found.Evidence = d.symptom(f, found) + doubt(f, found)
	return found
}

// suspects makes one of the elements that have the same paths. It leaves out hosts and
// paths, and has none if one of those is the better explanation.
func (x *index) suspects(f fault) (suspects []Suspect) {
	var groups [][]*element
	total := 0.0
	for _, c := range append([]candidate{f.candidate}, f.rivals...) {
		i := slices.IndexFunc(groups, func(group []*element) bool { return samePaths(group[0], c.element) })
		if i < 0 {
			weight := math.Exp(c.gain - f.gain)
			i, groups, suspects, total = len(groups), append(groups, nil), append(suspects, Suspect{Likelihood: weight}), total+weight
		}
		groups[i] = append(groups[i], c.element)
	}
	for i, group := range groups {
		// A router's only link has its paths, but the router at the other end is clear.
		suspects[i].Link = !slices.ContainsFunc(group, func(e *element) bool { return e.kind == routerElement })
		for _, e := range group {
			if suspects[i].Link || e.kind <= addressElement {
				suspects[i].Addrs = distinctAddrs(slices.Concat(suspects[i].Addrs, x.addrs(e)))
			}
		}
	}
	if len(suspects[0].Addrs) == 0 {
		return nil
	}
	for i := range suspects {
		suspects[i].Likelihood = roundShare(suspects[i].Likelihood / total)
	}
	suspects = slices.DeleteFunc(suspects, func(s Suspect) bool { return len(s.Addrs) == 0 || s.Likelihood < leastLikelihood })
	return suspects[:min(len(suspects), maxSuspects)]
}

func roundShare(share float64) float64 { return math.Round(1000*share) / 1000 }

// hostsBehind returns the ends of an element's paths that it is no farther from than
// from the other. If it is all that is known of them, that is both.
func (x *index) hostsBehind(e *element) (hosts []string) {
	racks, _ := x.behind(e)
	for _, c := range e.crossings {
		for _, h := range x.ends[c.path] {
			if racks[x.hosts[h].rack] || len(e.crossings) == 1 {
				hosts = append(hosts, x.hosts[h].id)
			}
		}
	}
	return distinctHosts(hosts)
}

func distinctHosts(hosts []string) []string {
	slices.Sort(hosts)
	return slices.Clone(slices.Compact(hosts))
}

func (d *Detector) symptom(f fault, found finding) string {
	first := found.Paths[0]
	subject := fmt.Sprintf("the path from %s to %s", first.Source, first.Target)
	switch n := len(f.crossings); {
	case n > 1 && len(found.Suspects) > 0:
		subject = fmt.Sprintf("the %d paths through %s", n, found.Suspects[0])
	case n > 1:
		subject = fmt.Sprintf("%d paths of %s", n, d.index.hosts[f.a].id)
	}
	switch found.Kind {
	case Delay:
		riseMS, normalMS := d.riseOf(f)
		return fmt.Sprintf("On %s, the RTT rose by %s ms from a normal of %s ms.", subject, digits(riseMS), digits(normalMS))
	default:
		return fmt.Sprintf("On %s, %.0f of %.0f echoes were lost (%s%%), against %s%% before.",
			subject, f.after.Bad, f.after.All, digits(100*f.after.rate()), digits(100*f.before.rate()))
	}
}

// doubt says what the evidence cannot tell.
func doubt(f fault, found finding) string {
	equals, routers := f.equals(), 0
	for _, e := range equals {
		if e.kind == routerElement {
			routers++
		}
	}
	switch {
	case len(found.Suspects) == 0:
		return " No router that the traces show explains it."
	case f.partial:
		return " Many of those paths are fine, so the cause may be something that the traces do not show."
	case slices.ContainsFunc(equals, func(e *element) bool { return e.kind.isHost() }):
		return " No path tells the suspect from the host behind it."
	case routers > 1:
		return " No path tells these routers apart."
	case len(found.Suspects) > 1:
		return fmt.Sprintf(" It may also be %s.", found.Suspects[1])
	default:
		return ""
	}
}

// String names the suspect by its first addresses, as in "the router 10.0.0.1".
func (s Suspect) String() string {
	const most = 3
	noun := "the router "
	if s.Link {
		noun = "the link at "
	}
	if len(s.Addrs) > most {
		return fmt.Sprintf("%s%s (and %d more addresses)", noun, s.Addrs[0], len(s.Addrs)-1)
	}
	return noun + joinAddrs(s.Addrs)
}

func joinAddrs(addrs []netip.Addr) string {
	texts := make([]string, len(addrs))
	for i, addr := range addrs {
		texts[i] = addr.String()
	}
	return strings.Join(texts, " / ")
}

// digits keeps two or three of them.
func digits(value float64) string {
	switch size := math.Abs(value); {
	case size == 0 || size >= 100:
		return fmt.Sprintf("%.0f", value)
	case size >= 1:
		return fmt.Sprintf("%.1f", value)
	default:
		return fmt.Sprintf("%.2g", value)
	}
}
