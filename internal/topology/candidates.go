package topology

import (
	"fmt"
	"maps"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/topology/label"
	"github.com/tracecluster/tracecluster/internal/topology/treeapi"
	"github.com/tracecluster/tracecluster/measure"
)

// A Location is what is known of the place of a host or an address.
type Location struct {
	// Name is what the caller called it.
	Name string
	// Host is nil for an address that is not one host's.
	Host *Host
	// Cluster is the lowest that it is known to be in, or nil.
	Cluster *Cluster
	// Silent says that the host's agent has stopped calling.
	Silent bool
	// Basis says how an address that is not one host's was placed, or why there is no cluster.
	Basis string
	// near is the host whose RTTs stand for its own.
	near *Host
}

// Locate places a host id or an address. A private address may be written as
// ADDRESS@NETWORK, with the name that its agents were given.
func (t *Tree) Locate(name string) Location {
	l := t.locate(name)
	l.Name, l.Silent = name, t.silent[l.Host]
	return l
}

func (t *Tree) locate(name string) Location {
	if h := t.byID[name]; h != nil {
		return h.location()
	}
	addr, network, ok := parseAddress(name)
	if !ok {
		return Location{Basis: "no host has this id, and it is not an address"}
	}
	if index := t.addresses()[network]; index != nil {
		return index.locateAddr(addr)
	}
	return Location{Basis: "no host is in a network of that name"}
}

func parseAddress(name string) (addr netip.Addr, network string, ok bool) {
	text, network, _ := strings.Cut(name, "@")
	if !strings.ContainsAny(text, ".:") { // which spares most ids the making of an error
		return addr, "", false
	}
	addr, err := netip.ParseAddr(text)
	return measure.Canonical(addr), network, err == nil
}

// IsAddress reports whether [Tree.Locate] could take a name for an address.
func IsAddress(name string) bool {
	_, _, ok := parseAddress(name)
	return ok
}

func (h *Host) location() Location {
	l := Location{Name: h.ID, Host: h, Cluster: h.Leaf, near: h}
	if h.Leaf == nil {
		l.Basis = "the host is in no cluster"
	}
	return l
}

// place gives the reason for a choice after the basis of the location.
func (l Location) place(reason string) treeapi.Place {
	if l.Cluster == nil {
		return treeapi.Place{Host: l.Name, Reason: "unknown: " + l.Basis}
	}
	if l.Basis != "" {
		reason += "; " + l.Basis
	} else if l.Name != l.Host.ID {
		reason += "; it is the address of " + l.Host.ID
	}
	if l.Silent {
		reason += "; its agent is silent"
	}
	return treeapi.Place{Host: l.Name, Cluster: l.Cluster.ID, Path: l.Cluster.titles, Reason: reason}
}

// Labelled returns the hosts by their value of a key. For a key that names a level, that is the
// name of the host's cluster, if it has one: where the host is, whatever its own label says.
func (t *Tree) Labelled(key string) map[string][]*Host {
	if known, ok := t.labelled.Load(key); ok {
		return known.(map[string][]*Host)
	}
	if _, exists := slices.BinarySearch(t.Keys(), key); !exists {
		return nil
	}
	byValue, valueOf := map[string][]*Host{}, t.valuesOf(key)
	for _, h := range t.Hosts {
		if value := valueOf(h); value != "" {
			byValue[value] = append(byValue[value], h)
		}
	}
	t.labelled.Store(key, byValue)
	return byValue
}

// Keys lists, in order, those of the hosts' labels and of the levels.
func (t *Tree) Keys() []string { return t.keys() }

func (t *Tree) listKeys() []string {
	keys := map[string]bool{}
	for tier, level := range t.Levels {
		keys[strings.ToLower(level)], keys[unnamedLevel(tier)] = true, true
	}
	for _, h := range t.Hosts {
		for key := range h.Labels {
			keys[key] = true
		}
	}
	delete(keys, "")
	return slices.Sorted(maps.Keys(keys))
}

func (t *Tree) valuesOf(key string) func(*Host) string {
	tier := t.TierOf(key)
	return func(h *Host) string {
		if tier >= 0 && h.Leaf != nil && h.Leaf.At(tier).Name != "" {
			return h.Leaf.At(tier).Name
		}
		return h.Labels[key]
	}
}

// Select returns the candidates of a question in its order, each once.
func (t *Tree) Select(q treeapi.Question) ([]Location, error) {
	wanted, err := q.Labels.Clean()
	if err != nil {
		return nil, problem.BadRequest("labels: %v", err)
	}
	s := selection{silent: t.silent, chosen: make([]Location, 0, len(q.Among)), hosts: make([]bool, len(t.Hosts)), others: map[string]bool{}}
	everyone := t.Hosts
	for key, value := range wanted {
		valueOf := t.valuesOf(key)
		s.tests = append(s.tests, func(h *Host) bool { return h != nil && valueOf(h) == value })
		if having := t.Labelled(key)[value]; len(having) < len(everyone) && value != "" {
			everyone = having
		}
	}
	if q.Among == nil {
		s.addPlaced(everyone)
	}
	for _, term := range q.Among {
		if !strings.Contains(term, "=") || t.byID[term] != nil {
			s.add(t.Locate(term))
			continue
		}
		if s.others[term] {
			continue
		}
		s.others[term] = true
		labels, err := label.Parse(term)
		if err != nil {
			return nil, problem.BadRequest("among: %v", err)
		}
		for key, value := range labels {
			s.addPlaced(t.Labelled(key)[value])
		}
	}
	return s.chosen, nil
}

// Everyone returns all the placed hosts.
func (t *Tree) Everyone() []Location {
	everyone, _ := t.Select(treeapi.Question{}) // it has nothing that could be wrong
	return everyone
}

type selection struct {
	chosen []Location
	silent map[*Host]bool
	tests  []func(*Host) bool
	// These say who has been met.
	hosts  []bool
	others map[string]bool
}

func (s *selection) addPlaced(hosts []*Host) {
	s.chosen = slices.Grow(s.chosen, len(hosts))
	for _, h := range hosts {
		if h.Leaf != nil {
			l := h.location()
			l.Silent = s.silent[h]
			s.add(l)
		}
	}
}

func (s *selection) add(l Location) {
	var met bool
	if l.Host != nil {
		met, s.hosts[l.Host.index] = s.hosts[l.Host.index], true
	} else {
		met, s.others[l.Name] = s.others[l.Name], true
	}
	if !met && !slices.ContainsFunc(s.tests, func(passes func(*Host) bool) bool { return !passes(l.Host) }) {
		s.chosen = append(s.chosen, l)
	}
}

// choiceOf returns an answer that has room for so many hosts.
func (t *Tree) choiceOf(hosts int) treeapi.Choice {
	return treeapi.Choice{Version: t.Version, Hosts: make([]string, 0, hosts), Places: make([]treeapi.Place, 0, hosts)}
}

func choose(c *treeapi.Choice, p treeapi.Place) {
	c.Hosts, c.Places = append(c.Hosts, p.Host), append(c.Places, p)
}

// LookUp says where each candidate is.
func (t *Tree) LookUp(q treeapi.Question) (treeapi.Choice, error) {
	candidates, err := t.Select(q)
	choice, known := t.choiceOf(len(candidates)), 0
	for _, l := range candidates {
		if l.Cluster == nil {
			choose(&choice, l.place(""))
		} else {
			known++
			choose(&choice, l.place("in "+l.Cluster.phrase))
		}
	}
	choice.Reason = fmt.Sprintf("the places of %d of the %d are known", known, len(candidates))
	return choice, err
}

// inLeaves returns the candidates of a question whose leaves are known, if there are enough,
// and an answer that lists the others.
func (t *Tree) inLeaves(q treeapi.Question) (usable []Location, choice treeapi.Choice, err error) {
	if q.Count < 1 {
		return nil, choice, problem.BadRequest("count: ask for at least 1 host, not %d", q.Count)
	}
	candidates, err := t.Select(q)
	if err != nil {
		return nil, choice, err
	}
	choice, usable = t.choiceOf(min(q.Count, len(candidates))), candidates[:0]
	for _, l := range candidates {
		switch {
		case l.Cluster == nil:
			choice.LeftOut = append(choice.LeftOut, l.place(""))
		case len(l.Cluster.Children) > 0:
			choice.LeftOut = append(choice.LeftOut, l.place("only known to be in "+l.Cluster.phrase))
		default:
			usable = append(usable, l)
		}
	}
	if len(usable) >= q.Count {
		return withoutSilent(usable, q.Count, &choice), choice, nil
	}
	var example string
	if len(choice.LeftOut) > 0 {
		example = fmt.Sprintf("; %.100q is %s", choice.LeftOut[0].Host, choice.LeftOut[0].Reason)
	}
	return nil, choice, problem.New(http.StatusUnprocessableEntity, "count: %d is more than the %d candidates whose places are known%s", q.Count, len(usable), example)
}

// withoutSilent leaves out all the silent candidates that can be spared, the last first.
func withoutSilent(candidates []Location, needed int, choice *treeapi.Choice) []Location {
	for _, l := range candidates {
		if !l.Silent {
			needed--
		}
	}
	return slices.DeleteFunc(candidates, func(l Location) bool {
		if !l.Silent {
			return false
		}
		if needed--; needed >= 0 {
			return false
		}
		choice.LeftOut = append(choice.LeftOut, l.place("in "+l.Cluster.phrase))
		return true
	})
}
