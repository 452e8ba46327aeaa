package web

import (
	"context"
	"net/netip"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
)

// A Condition is a state that a host is in, or a trouble that it has.
type Condition string

// The conditions beyond the states of [api.HostState].
const (
	// These hold only for live agents.
	PathsHidden Condition = "hidden"
	Unvouched   Condition = "unvouched"
	Cloned      Condition = "cloned"
	// unplaced is the tree's to say, and not the database's.
	unplaced Condition = "unplaced"
)

// HostCounts count the hosts in each condition.
type HostCounts map[Condition]int

// A HostQuery asks for up to Limit hosts that follow After in byte order. Text
// is part of an id or address, and Condition may be empty.
type HostQuery struct {
	Text, After string
	Condition   Condition
	Limit       int
}

const shownMatches = 10

type hostList struct {
	Fleet
	HostQuery
	Conditions []condition
	Clusters   []clusterRow // that the text finds
	Hosts      []api.Host
	Next       string
}

func (l hostList) Title() string {
	if l.Text != "" {
		return "Search"
	}
	return "Hosts"
}

// Reason says why the tree leaves a host out, if it does.
func (f Fleet) Reason(host string) string {
	reason, _ := f.Lookup.WhyUnplaced(host)
	return reason
}

func (v *visit) hosts(ctx context.Context) (content, error) {
	q := HostQuery{Text: strings.TrimSpace(v.query.Get("q")), After: v.query.Get("after"), Condition: Condition(v.query.Get("only")), Limit: rowsPerPage + 1}
	if q.Condition != "" && !slices.ContainsFunc(conditions, func(c condition) bool { return c.Condition == q.Condition }) {
		return nil, problem.NotFound("there is no list of %.40q hosts", q.Condition)
	}
	found, refusal := v.findHosts(ctx, q)
	if refusal != nil {
		return nil, refusal
	}
	l := hostList{Fleet: v.Fleet, HostQuery: q, Conditions: conditions, Hosts: head(found, rowsPerPage)}
	if len(found) > rowsPerPage {
		l.Next = with(v.query, "after", found[rowsPerPage-1].ID)
	}
	if q.Text != "" && q.After == "" && q.Condition == "" {
		l.Clusters = rowsOf(v.findClusters(q.Text), nil)
	}
	return l, nil
}

func (v *visit) findHosts(ctx context.Context, q HostQuery) ([]api.Host, *api.Problem) {
	if q.Condition != unplaced {
		switch found, refusal := fromDatabase(v, func(r Database) ([]api.Host, error) { return r.Hosts(ctx, q) }); {
		case found != nil:
			return *found, nil
		case refusal != nil || q.Condition != "":
			return nil, refusal
		}
	}
	return v.hostsInVersion(q), nil
}

// hostsInVersion knows the hosts' ids and clusters, but no addresses or states.
func (f Fleet) hostsInVersion(q HostQuery) (found []api.Host) {
	var ids []string
	text := strings.ToLower(q.Text)
	consider := func(id string) {
		if id > q.After && strings.Contains(strings.ToLower(id), text) {
			ids = append(ids, id)
		}
	}
	for _, u := range f.Tree.Unplaced {
		consider(u.Host)
	}
	if root := f.root(); root != nil && q.Condition == "" {
		for _, id := range root.Members() {
			consider(id)
		}
	}
	slices.Sort(ids)
	for _, id := range head(ids, q.Limit) {
		found = append(found, api.Host{ID: id, Cluster: f.Lookup.LeafID(id)})
	}
	return found
}

// findClusters returns the cluster with an id, or those that have a name or list a router or landmark.
func (f Fleet) findClusters(text string) (found []*tree.Node) {
	addr, _ := netip.ParseAddr(text) // no cluster lists the zero address
	for _, c := range f.Tree.Clusters {
		isNamed := text != "" && strings.EqualFold(f.Names.Name(c.ID), text)
		if isNamed || strings.EqualFold(c.ID, text) || slices.Contains(c.Routers, addr) || slices.Contains(c.Landmarks, addr) {
			found = append(found, f.Lookup.Cluster(c.ID))
		}
	}
	return head(found, shownMatches)
}
