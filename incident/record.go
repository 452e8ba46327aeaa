package incident

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"net/netip"
	"slices"
)

// kinds are in the order in which they name an incident.
var kinds = []Kind{Outage, Loss, Reroute, Delay}

// A record is the tracks of one incident: a fault may show in several signals, and a
// router whose aliases are unknown as several elements.
type record struct {
	ID     string
	Tracks []*track
	// Reported says that a verdict has told of its end, and Quiet counts the rounds since.
	Reported bool
	Quiet    int
}

func (r *record) hasEnded() bool { return !slices.ContainsFunc(r.Tracks, (*track).isOpen) }

// isOver counts a round. A record outlasts its end by a window, in which the trace may
// come that shows the detour by which its fault ended.
func (r *record) isOver() bool {
	if r.Reported {
		r.Quiet++
	}
	return r.Quiet > window
}

// file adds a new track to the incident that it is a part of, or else opens one.
func (d *Detector) file(t *track) {
	for _, r := range d.records {
		// A vague track joins any other, so it must not be the tie between two faults.
		if !slices.ContainsFunc(r.Tracks, func(earlier *track) bool {
			return (!earlier.Finding.Vague || earlier == r.lead()) && t.goesWith(earlier, d.round())
		}) {
			continue
		}
		if t.Signal == routeSignal && r.lead().Signal == lossSignal {
			return // the network has gone round the fault
		}
		if !r.Reported {
			r.Tracks = append(r.Tracks, t)
			return
		}
	}
	first := t.Finding.Paths[0]
	name := crc32.ChecksumIEEE(fmt.Append(nil, t.Signal, first.Pair, t.Finding.Suspects))
	d.records = append(d.records, &record{ID: fmt.Sprintf("%s-%08x", t.Start.UTC().Format("20060102-150405"), name), Tracks: []*track{t}})
}

// goesWith reports whether a new track and an earlier one have the same cause.
func (t *track) goesWith(earlier *track, now int) bool {
	common, near := t.overlap(earlier)
	together := earlier.mayHaveBegun(t.Onset, now)
	switch {
	case t.Signal == routeSignal:
		return 2*(common+near) > len(t.Members)
	case !earlier.isOpen():
		return false
	case earlier.Signal == routeSignal:
		return together && 2*common > len(earlier.Members)
	case t.Signal != earlier.Signal:
		return 2*common > len(t.Members)+len(earlier.Members)-common
	case t.Finding.Vague || earlier.Finding.Vague:
		return together || t.Finding.Vague && 2*(common+near) > len(t.Members)
	default:
		return together && (t.Finding.Passage.mayJoin(earlier.Finding.Passage) || t.isWithin(earlier) || earlier.isWithin(t) || t.Finding.sharesRouter(earlier.Finding))
	}
}

// overlap counts t's members that are another's too, and those whose replies may cross its suspect.
func (t *track) overlap(other *track) (common, near int) {
	for pair := range t.Members {
		if _, is := other.Members[pair]; is {
			common++
		} else if other.Returns[pair] {
			near++
		}
	}
	return common, near
}

func (t *track) isWithin(other *track) bool {
	common, _ := t.overlap(other)
	return common == len(t.Members)
}

// sharesRouter reports whether two links meet. If they fail together, it is their router that does.
func (f finding) sharesRouter(other finding) bool {
	ends := func(p passage) []netip.Addr { return slices.Concat(p.Before, p.After) }
	return f.Suspects[0].Link && other.Suspects[0].Link && shareAddr(ends(f.Passage), ends(other.Passage))
}

// lead returns the track that speaks for the incident.
func (r *record) lead() *track {
	return slices.MinFunc(r.Tracks, func(a, b *track) int {
		if a.Signal == b.Signal {
			return cmp.Compare(b.Gain, a.Gain)
		}
		return slices.Index(kinds, a.Finding.Kind) - slices.Index(kinds, b.Finding.Kind)
	})
}

func (r *record) incident() Incident {
	lead := r.lead()
	found := lead.Finding
	in := Incident{
		ID: r.ID, Kind: found.Kind, Start: lead.Start, Suspects: append([]Suspect{}, found.Suspects...), Hosts: found.Hosts,
		Evidence: found.Evidence, Paths: found.Paths, Series: lead.Series.points(),
	}
	for _, t := range r.Tracks {
		if t.Start.Before(in.Start) {
			in.Start = t.Start
		}
		if r.hasEnded() && t.End.After(in.End) {
			in.End = t.End
		}
		if t != lead {
			in.addPart(t.Finding, t.Signal == lead.Signal && !t.Finding.Vague && !found.Vague && !t.isWithin(lead))
		}
	}
	if lead.Accepted {
		in.Evidence += " It was not seen to end: its paths are no longer watched, or it has become their normal."
	}
	return in
}

// addPart adds what another track says. An alias is another side of the first suspect.
func (in *Incident) addPart(part finding, isAlias bool) {
	in.Hosts = distinctHosts(slices.Concat(in.Hosts, part.Hosts))
	if isAlias {
		in.Suspects[0].Addrs = distinctAddrs(slices.Concat(in.Suspects[0].Addrs, part.Suspects[0].Addrs))
	} else if part.Kind != in.Kind && !part.Vague {
		in.Evidence += " " + part.Evidence
	}
}
