package web

import (
	"context"

	"github.com/tracecluster/tracecluster/api"
)

const shownInTrouble = 8

// A condition is a [Condition] in words. Only a trouble has a remedy.
type condition struct {
	Condition
	Name            string
	Meaning, Remedy prose
}

var conditions = []condition{
	{Condition(api.HostLive), "Live", "The agent has called in the last minute.", ""},
	{
		Condition(api.HostSilent), "Silent",
		"The agent has not called for a minute. The host keeps its cluster, but is asked for no probes.",
		"See that `probe-agent run` is running on the host. `probe-agent check` tests its way to this server, and its token.",
	},
	{
		Condition(api.HostDeparted), "Departed",
		"The agent has been silent for longer than `--depart-after`, so the host is in no cluster.",
		"Start the agent again, and the host is placed again. If it is gone for good, run `tracecluster forget HOST`.",
	},
	{
		PathsHidden, "Hidden paths",
		"The agent's traces show no routers, so only pings can place the host.",
		"Let ICMP time-exceeded messages in, and run the agent outside any VPN or Docker Desktop. `probe-agent check` tells whether that worked.",
	},
	{
		Unvouched, "Unvouched",
		"Only the agent says that the host has its address, so no other host probes it there.",
		"Name the fleet's prefixes in the server's `--fleet-networks`. If agents call through a proxy, name that in `--trusted-proxies`.",
	},
	{
		Cloned, "Cloned",
		"Another machine calls with the identity of the host's agent, and is refused.",
		"`tracecluster host HOST` has the clone's address. Start its agent with a `--host` of its own and an enrolment token.",
	},
	{
		unplaced, "Unplaced",
		"The measurements say too little about the host to put it in a cluster.",
		"Run `probe-agent check` on the host, or import traces from it that have RTTs and share a router or a target with other hosts.",
	},
	{Condition(api.HostImported), "Imported", "The host has no agent. It is known from files, and never probed.", ""},
}

// A conditionCount is the hosts in one condition.
type conditionCount struct {
	condition
	Known bool
	Count int
	// InSilentRacks says that the hosts are all in whole racks that are silent, so the remedy is not for them.
	InSilentRacks bool
	Hosts         []api.Host // the first few, if they are in trouble
}

func (t conditionCount) NeedsRemedy() bool { return t.Count > 0 && t.Remedy != "" }

func (v *visit) counts(ctx context.Context) (counts []conditionCount) {
	byCondition, _ := fromDatabase(v, func(r Database) (HostCounts, error) { return r.CountHosts(ctx) })
	for _, c := range conditions {
		t := conditionCount{condition: c}
		if c.Condition == unplaced {
			t.Known, t.Count = true, len(v.Tree.Unplaced)
		} else if byCondition != nil {
			t.Known, t.Count = true, (*byCondition)[c.Condition]
		}
		counts = append(counts, t)
	}
	return counts
}

type agentsPage struct {
	Fleet
	Counts []conditionCount
	Racks  []silentRack
}

func (agentsPage) Title() string { return "Agents" }

func (v *visit) agents(ctx context.Context) (content, error) {
	p := agentsPage{v.Fleet, v.counts(ctx), v.silentRacks()}
	inRacks := 0
	for _, rack := range p.Racks {
		inRacks += rack.Size
	}
	p.Racks = head(p.Racks, shownInTrouble)
	for i, t := range p.Counts {
		p.Counts[i].InSilentRacks = t.Condition == Condition(api.HostSilent) && t.Count <= inRacks
		if t.NeedsRemedy() {
			p.Counts[i].Hosts, _ = v.findHosts(ctx, HostQuery{Condition: t.Condition, Limit: shownInTrouble})
		}
	}
	return p, nil
}

func (r silentRack) condition() condition {
	remedy := prose("Look at the switch and the power that they share.")
	if r.Gateway.IsValid() {
		remedy = prose("Look at their gateway, `" + r.Gateway.String() + "`, and at their power.")
	}
	return condition{Condition(api.HostSilent), "Silent", "All the hosts of its cluster have stopped calling.", remedy}
}

// troublesOf lists what is wrong with one host.
func (f Fleet) troublesOf(host api.Host) (troubles []condition) {
	has := map[Condition]bool{
		Condition(host.State): true, PathsHidden: host.PathsHidden, Unvouched: host.Unvouched, Cloned: host.CloneAddr.IsValid(),
		unplaced: f.Reason(host.ID) != "",
	}
	for _, rack := range f.silentRacks() {
		if rack.Node == f.Lookup.Leaf(host.ID) && host.State == api.HostSilent {
			troubles, has[Condition(host.State)] = append(troubles, rack.condition()), false
		}
	}
	for _, c := range conditions {
		if has[c.Condition] && c.Remedy != "" {
			troubles = append(troubles, c)
		}
	}
	return troubles
}
