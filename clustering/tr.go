package clustering

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"

	"github.com/tracecluster/tracecluster/internal/compute/parallel"
	"github.com/tracecluster/tracecluster/measure"
)

const (
	// lambda is the number of landmarks that a cluster elects at a time.
	lambda = 4
	// maxElections bounds the elections that fail to split one cluster.
	maxElections = 6
	// defaultDensity is the thesis's density threshold, as a share of all hosts.
	defaultDensity = 0.3
)

// published is TR-Clustering as in sections 5.4 and 5.5 of the thesis.
func (s *survey) published(ctx context.Context) (outcome, error) {
	first, err := s.traceFirstLandmarks(ctx)
	if err != nil {
		return outcome{}, err
	}
	hosts := slices.DeleteFunc(upTo(len(s.hosts)), func(h hostID) bool {
		return !slices.ContainsFunc(s.hosts[h].soundings, func(sd sounding) bool { return len(sd.steps) > 0 })
	})
	t := splitter{
		survey: s, first: first, clusters: s.options.Clusters, maxSize: s.options.MaxSize,
		rounds: math.MaxInt, voters: math.MaxInt,
	}
	if t.clusters == 0 && t.maxSize == 0 {
		t.maxSize = max(1, int(defaultDensity*float64(len(hosts))))
	}
	root, err := t.run(ctx, hosts)
	return outcome{root: root, lack: "no router answered its traces", model: s.lazyChart()}, err
}

func (s *survey) traceFirstLandmarks(ctx context.Context) ([]landmark, error) {
	first := s.firstLandmarks(lambda, measure.ProbeTrace)
	return first, s.ask(ctx, s.toLandmarks(nil, measure.ProbeTrace, upTo(len(s.hosts)), first))
}

// A splitter runs TR-Clustering's rounds.
type splitter struct {
	*survey
	first []landmark
	// It splits until there are so many clusters, and none is over maxSize.
	clusters, maxSize int
	// rounds bounds the rounds, and voters the hosts whose paths an election reads.
	rounds, voters int
	// mayTrace, if set, holds a host to its budget.
	mayTrace func(hostID) bool

	leaves int
}

// A region is a cluster that may be split yet.
type region struct {
	*group
	// traced are the landmarks that its hosts traced last.
	traced []landmark
	// setAside are the landmarks of its ancestors and of its failed elections.
	setAside  []landmark
	elections int
}

// run splits hosts, who have traced the first landmarks.
func (t *splitter) run(ctx context.Context, hosts []hostID) (*group, error) {
	root := newGroup(t.byLot(hosts))
	t.leaves = 1
	open := t.split(&region{group: root}, t.firstRouters())
	for range t.rounds {
		var due []*region
		if due, open = t.due(open); len(due) == 0 {
			break
		}
		elected, err := t.electAll(ctx, due)
		if err != nil {
			return nil, err
		}
		if err := t.traceAll(ctx, due, elected); err != nil {
			return nil, err
		}
		for i, r := range due {
			if len(elected[i]) > 0 {
				open = append(open, t.split(r, elected[i])...)
			}
		}
	}
	return root, nil
}

// firstRouters returns the first landmarks, with the router of each that is one.
func (t *splitter) firstRouters() []landmark {
	landmarks := slices.Clone(t.first)
	for i, l := range landmarks {
		if l.host == none {
			landmarks[i].router = t.routers.named(l.addr)
		}
	}
	return landmarks
}

// due picks the regions to split in this round: those over the size limit and,
// while clusters are wanted, the largest.
func (t *splitter) due(open []*region) (due, waiting []*region) {
	slices.SortStableFunc(open, func(a, b *region) int { return cmp.Compare(len(b.hosts), len(a.hosts)) })
	for _, r := range open {
		wanted := t.leaves+len(due) < t.clusters && 2*len(r.hosts) > len(open[0].hosts)
		if len(r.hosts) > 1 && (wanted || t.isDense(r)) {
			due = append(due, r)
		} else {
			waiting = append(waiting, r)
		}
	}
	return due, waiting
}

func (t *splitter) isDense(r *region) bool { return t.maxSize > 0 && len(r.hosts) > t.maxSize }

func (t *splitter) electAll(ctx context.Context, regions []*region) ([][]landmark, error) {
	elected, errs := make([][]landmark, len(regions)), make([]error, len(regions))
	parallel.For(len(regions), func(i int) {
		r := regions[i]
		setAside := func(router routerID) bool { return t.indexOf(r.setAside, router) >= 0 }
		// Paths to a landmark close by may be too short to hold a candidate.
		for _, landmarks := range [][]landmark{r.traced, t.first} {
			if len(elected[i]) == 0 && errs[i] == nil {
				elected[i], errs[i] = t.graphOf(head(r.hosts, t.voters), landmarks).elect(ctx, lambda, setAside)
			}
		}
	})
	return elected, cmp.Or(ctx.Err(), errors.Join(errs...))
}

func (t *splitter) traceAll(ctx context.Context, regions []*region, elected [][]landmark) error {
	var requests []request
	for i, r := range regions {
		requests = t.toLandmarks(requests, measure.ProbeTrace, r.hosts, elected[i])
	}
	if t.mayTrace != nil {
		requests = slices.DeleteFunc(requests, func(r request) bool { return !t.mayTrace(r.source) })
	}
	return t.ask(ctx, requests)
}

// split divides a region by landmarks that its hosts have traced, and returns
// the regions that are open afterwards.
func (t *splitter) split(r *region, landmarks []landmark) []*region {
	room := math.MaxInt
	if !t.isDense(r) {
		room = t.clusters - t.leaves + 1
	}
	parts := t.partition(r.hosts, landmarks, room)
	setAside := slices.Concat(r.setAside, landmarks)
	if len(parts) < 2 {
		if r.traced, r.setAside, r.elections = landmarks, setAside, r.elections+1; r.elections > maxElections {
			return nil
		}
		return []*region{r}
	}
	r.hosts, r.children = nil, parts
	t.leaves += len(parts) - 1
	open := make([]*region, len(parts))
	for i, part := range parts {
		open[i] = &region{group: part, traced: landmarks, setAside: setAside}
	}
	return open
}

// partition returns a cluster for each landmark that some host chooses, and
// cluster Zero for the other hosts. If there is no room for so many, the
// smallest stay in Zero.
func (t *splitter) partition(hosts []hostID, landmarks []landmark, room int) []*group {
	zero := newGroup(nil)
	parts := make([]*group, len(landmarks))
	for _, h := range hosts {
		i := t.nearestLandmark(h, landmarks)
		if i < 0 {
			zero.hosts = append(zero.hosts, h)
			continue
		}
		if parts[i] == nil {
			parts[i] = newGroup(nil)
			parts[i].landmark = t.routers.addrOf(landmarks[i].router)
		}
		parts[i].hosts = append(parts[i].hosts, h)
	}
	parts = slices.DeleteFunc(parts, func(part *group) bool { return part == nil })
	slices.SortStableFunc(parts, func(a, b *group) int { return cmp.Compare(len(b.hosts), len(a.hosts)) })
	for len(parts) > 0 && len(parts)+min(1, len(zero.hosts)) > room {
		zero.hosts = t.byLot(append(zero.hosts, parts[len(parts)-1].hosts...))
		parts = parts[:len(parts)-1]
	}
	if len(zero.hosts) > 0 {
		parts = append(parts, zero)
	}
	return parts
}

// nearestLandmark is the thesis's algorithm 2, getChildCluster. Of the landmarks
// that come first on the way to another, it returns the nearest, or -1.
func (t *splitter) nearestLandmark(h hostID, landmarks []landmark) int {
	nearest, least := -1, unknown
	for _, sd := range t.pathsTo(h, landmarks) {
		for _, st := range sd.steps {
			if i := t.indexOf(landmarks, st.at); i >= 0 {
				if nearest < 0 || st.rtt < least {
					nearest, least = i, st.rtt
				}
				break
			}
		}
	}
	return nearest
}

// indexOf returns the position of the landmark that is a router, or -1.
func (t *splitter) indexOf(landmarks []landmark, router routerID) int {
	router = t.routers.find(router)
	return slices.IndexFunc(landmarks, func(l landmark) bool {
		return l.router != none && t.routers.find(l.router) == router
	})
}
