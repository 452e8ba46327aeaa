package web

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/measure"
)

const (
	shownNearest, unfoldedPaths = 10, 5
	// searchedNearest hosts are looked through for fellows, and for measured RTTs.
	searchedNearest = 200
)

// A hostPage says where a host is, and why.
type hostPage struct {
	Fleet
	Host   api.Host
	Labels map[string]string
	// Detailed says that the database has given the host's addresses and measurements.
	Detailed bool
	Troubles []condition
	// Leaf is nil if the host is in no cluster, and Absence then says why.
	Leaf    *tree.Node
	Absence string

	Sharing sharing
	// Fellows and Others are those to which an RTT was measured.
	Fellows, Others neighbours
	Nearest         neighbours
	Paths           []shownPath
	// Audit is set if the newest has the host among the worst placed.
	Audit *api.HostScore
}

func (p hostPage) Title() string { return "Host " + p.Host.ID }

func (v *visit) host(ctx context.Context) (content, error) {
	id := v.query.Get("id")
	detail, refusal := v.detail(ctx, id)
	switch {
	case v.Lookup.Has(id) && detail == nil:
		detail = &api.HostDetail{Host: api.Host{ID: id}, Reason: v.Reason(id)}
	case refusal != nil:
		return nil, problem.NotFound("the host %.300q is unknown", id)
	case detail == nil:
		return nil, problem.NotFound("the host %.300q is not in version %d, and the database does not answer", id, v.Version)
	}
	p := hostPage{
		Fleet: v.Fleet, Host: detail.Host, Labels: detail.Labels, Detailed: detail.Host.State != "", Troubles: v.troublesOf(detail.Host),
		Leaf: v.Lookup.Leaf(id), Absence: detail.Reason,
	}
	estimates, _ := v.Estimates.Nearest(id, searchedNearest) // a host that was placed since the last run has none
	near := v.neighboursOf(id, estimates)
	p.Nearest = head(near, shownNearest)
	p.Fellows, p.Others = v.neighboursOf(id, v.measured(*detail, estimates)).split()
	p.Paths = pathsOf(detail.Traces, v.routersSettingApart(p.Leaf))
	if p.Leaf == nil {
		return p, nil
	}
	p.Sharing = v.sharingOf(ctx, *detail, near)
	if report := v.latestReport(ctx); report != nil {
		if i := slices.IndexFunc(report.WorstHosts, func(h api.HostScore) bool { return h.Host == id && h.Cluster == p.Leaf.ID }); i >= 0 {
			p.Audit = &report.WorstHosts[i]
		}
	}
	return p, nil
}

func (v *visit) detail(ctx context.Context, id string) (*api.HostDetail, *api.Problem) {
	return fromDatabase(v, func(r Database) (api.HostDetail, error) { return r.Host(ctx, id) })
}

// measured returns the RTTs that a host has measured, and those that near hosts
// have measured to it, with the least for each other host.
func (f Fleet) measured(detail api.HostDetail, near []clustering.Estimate) []clustering.Estimate {
	all := slices.DeleteFunc(slices.Clone(near), func(e clustering.Estimate) bool { return !e.Measured })
	for _, ping := range detail.Pings {
		if ping.TargetHost != detail.Host.ID && f.Lookup.Has(ping.TargetHost) && !ping.MinRTT.IsZero() {
			all = append(all, clustering.Estimate{Host: ping.TargetHost, RTT: ping.MinRTT, Measured: true})
		}
	}
	slices.SortStableFunc(all, func(a, b clustering.Estimate) int { return compareRTTs(a.RTT, b.RTT) })
	seen := make(map[string]bool)
	return slices.DeleteFunc(all, func(e clustering.Estimate) bool {
		repeated := seen[e.Host]
		seen[e.Host] = true
		return repeated
	})
}

// compareRTTs puts the unknown last.
func compareRTTs(a, b measure.RTT) int { return cmp.Compare(millisOrInf(a), millisOrInf(b)) }

func millisOrInf(r measure.RTT) float64 {
	if ms, known := r.Millis(); known {
		return ms
	}
	return math.Inf(1)
}

// neighbours are other hosts by rising RTT.
type neighbours []neighbour

type neighbour struct {
	clustering.Estimate
	Cluster string
	Fellow  bool
}

func (f Fleet) neighboursOf(host string, estimates []clustering.Estimate) (near neighbours) {
	for _, e := range estimates {
		cluster := f.Lookup.LeafID(e.Host)
		near = append(near, neighbour{e, cluster, cluster != "" && cluster == f.Lookup.LeafID(host)})
	}
	return near
}

func (near neighbours) split() (fellows, others neighbours) {
	for _, n := range near {
		if n.Fellow {
			fellows = append(fellows, n)
		} else {
			others = append(others, n)
		}
	}
	return fellows, others
}

func (near neighbours) First() neighbour { return near[0] }

func (near neighbours) Last() neighbour { return near[len(near)-1] }

// FirstPaths are in view at once, and MorePaths are folded away.
func (p hostPage) FirstPaths() []shownPath { return head(p.Paths, unfoldedPaths) }

func (p hostPage) MorePaths() []shownPath { return p.Paths[len(p.FirstPaths()):] }

// FellowCount is the number of the host's fellows.
func (p hostPage) FellowCount() int { return p.Leaf.Size - 1 }

// NearerOutsiders counts the measured hosts outside the cluster that are nearer than a fellow.
func (p hostPage) NearerOutsiders() int {
	if len(p.Fellows) == 0 {
		return 0
	}
	n, _ := slices.BinarySearchFunc(p.Others, p.Fellows.Last(), func(a, b neighbour) int { return compareRTTs(a.RTT, b.RTT) })
	return n
}
