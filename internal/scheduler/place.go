package scheduler

import (
	"context"
	"maps"
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/measure"
)

const (
	// A run on the whole fleet follows once one host in editsOneIn has come, gone or fallen silent.
	// Each then bears a fixed share of its cost. More edits leave more estimates secondhand.
	editsOneIn = 20
	// A newcomer is shown contactsPerLeaf hosts of a leaf, in case some are out of its reach. Among
	// racks, it is shown only those that it may be in, and spreadLeaves others to trace first.
	// More of either cost time for each newcomer (BenchmarkLiveFleets).
	contactsPerLeaf, spreadLeaves = 4, 16
)

// place edits the tree without clustering anyone. It takes out the hosts that have gone,
// takes each newcomer one round further, and publishes those that have arrived.
func (s *Scheduler) place(ctx context.Context, step fleet.Step) error {
	p, err := s.Store.BeginPlacing(ctx, step)
	if err != nil {
		return err
	}
	found, placed := fleet.Placement{Done: p.Newcomers}, p.Base.Tree().Placed()
	// Too many newcomers would outgrow the tree, and the next run starts afresh anyway.
	if p.Stability.Hosts == 0 || hasOutgrown(placed+p.Waiting, placed) {
		found.Recluster = true
	} else if found, err = s.walk(ctx, p); err != nil {
		return err
	}
	for _, id := range p.Edited {
		if host, present := s.Store.Mirror.Host(id); !present {
			found.Edit.Leaving = append(found.Edit.Leaving, id)
		} else if host.Live && p.Base.Leaf(id) == nil {
			found.Recluster = true // it has another chance
		}
	}
	if editsOneIn*(p.Edits+len(found.Done)+len(p.Edited)) > placed || s.overfills(p.Base, found.Edit) {
		found.Recluster = true
	}
	return s.Store.FinishPlacing(ctx, p, found, s.Now())
}

func (s Settings) overfills(base *tree.Lookup, edit tree.Edit) bool {
	joining := make(map[string]int)
	for _, leaf := range edit.Joining {
		if joining[leaf]++; s.Options.MaxSize > 0 && base.Cluster(leaf).Size+joining[leaf] > s.Options.MaxSize {
			return true
		}
	}
	return false
}

// walk replays the newcomers' way down the tree. It reads no other host's measurements.
func (s *Scheduler) walk(ctx context.Context, p *fleet.Placing) (found fleet.Placement, err error) {
	var walking []string
	for _, id := range p.Newcomers {
		if _, present := s.Store.Mirror.Host(id); present && p.Base.Leaf(id) == nil {
			walking = append(walking, id)
			continue
		}
		// One that is in the tree already is an imported host, which can now be asked to probe.
		found.Done, found.Recluster = append(found.Done, id), true
	}
	if len(walking) == 0 {
		return found, nil
	}
	contacts, evidence := s.contactsFor(p.Base, walking), clustering.NewEvidence()
	if err := s.Store.Mirror.Load(slices.Concat(contacts, walking), walking, evidence); err != nil {
		return found, err
	}
	next := round{skip: givenUp(p.Step), waitsFor: nobody}
	result, err := clustering.Place(ctx, evidence, s.optionsAt(p.Began, p.Base.Restricted(contacts)), next.collect)
	if err != nil {
		return found, err
	}
	grown := tree.Of(result).Lookup()
	found.Round, found.Edit.Joining = next.probes, make(map[string]string)
	for _, id := range slices.DeleteFunc(walking, func(id string) bool { return next.asked[id] }) {
		if found.Done = append(found.Done, id); grown.Leaf(id) != nil {
			found.Edit.Joining[id] = grown.LeafID(id)
		} else {
			found.Strays = append(found.Strays, id)
		}
	}
	return found, nil
}

// contactsFor returns the hosts of the tree that newcomers may be asked to probe. Those are
// their neighbours by address, and a few of each leaf that matters.
func (s *Scheduler) contactsFor(base *tree.Lookup, newcomers []string) []string {
	contacts, onPaths := make(map[string]bool), routersOn(s.Store.Mirror.Traces(newcomers...))
	for _, id := range newcomers {
		for _, neighbour := range s.Store.Mirror.Neighbours(id) {
			contacts[neighbour] = true
		}
	}
	t := base.Tree()
	areRacks, every := len(t.Levels) > 0 && t.Levels[len(t.Levels)-1].ByStructure > 0, 1
	if areRacks {
		every = max(1, t.Levels[len(t.Levels)-1].Clusters/spreadLeaves)
	}
	leaves := 0
	for _, c := range t.Clusters {
		if len(c.Hosts) == 0 {
			continue
		}
		if leaves++; leaves%every == 0 || slices.ContainsFunc(c.Routers, func(addr netip.Addr) bool { return onPaths[addr] > 0 }) {
			for _, id := range s.liveAmong(c.Hosts, contactsPerLeaf) {
				contacts[id] = true
			}
		}
	}
	return slices.Sorted(maps.Keys(contacts))
}

// liveAmong returns the first few of some hosts that can probe and be probed.
func (s *Scheduler) liveAmong(ids []string, few int) (live []string) {
	for i := 0; i < len(ids) && len(live) < few; i++ {
		if host, _ := s.Store.Mirror.Host(ids[i]); host.Live && (host.Addr.IsValid() || host.PublicAddr.IsValid()) {
			live = append(live, ids[i])
		}
	}
	return live
}

// routersOn returns the least TTL at which each address has answered.
func routersOn(traces []measure.Trace) map[netip.Addr]int {
	ttls := make(map[netip.Addr]int)
	for _, trace := range traces {
		for _, hop := range trace.Hops {
			for _, reply := range hop.Replies {
				if ttl, seen := ttls[reply.Addr]; !seen || hop.TTL < ttl {
					ttls[reply.Addr] = hop.TTL
				}
			}
		}
	}
	return ttls
}
