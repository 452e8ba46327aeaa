package plan

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/clustering/internal/tree"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
	"github.com/tracecluster/tracecluster/measure"
)

const (
	// lambda is the thesis's λ, the number of landmarks that are traced at a time. More
	// split a cluster in fewer rounds, for more traces (TestEveryHostTracesTheFirstLandmarks).
	lambda = 4
	// maxElections bounds the elections that fail to split one cluster. More split a few
	// stubborn clusters, for lambda traces a host each (BenchmarkThesis).
	maxElections = 6
)

// TraceFirstLandmarks has every host trace the operator's landmarks, or else a
// few hosts, and returns them.
func TraceFirstLandmarks(ctx context.Context, s *Session) ([]Landmark, error) {
	first := s.Landmarks
	if len(first) == 0 {
		first = HostLandmarks(FirstHosts(s.Fleet, lambda, measure.ProbeTrace))
	}
	return first, s.Ask(ctx, ToLandmarks(s.Fleet, measure.ProbeTrace, s.Fleet.All(), first))
}

// Split runs TR-Clustering's rounds on hosts that have traced the first landmarks,
// until the clusters are fine enough or no landmark splits them.
func Split(ctx context.Context, s *Session, first []Landmark, hosts []evidence.HostID, until tree.Granularity) (*tree.Node, error) {
	t := splitter{Session: s, first: first, until: until, rounds: math.MaxInt, voters: math.MaxInt}
	return t.run(ctx, hosts)
}

// A splitter runs TR-Clustering's rounds.
type splitter struct {
	*Session
	first []Landmark
	until tree.Granularity
	// rounds bounds the rounds, and voters the hosts whose paths an election reads.
	rounds, voters int
	// mayTrace, if set, holds a host to its budget.
	mayTrace func(evidence.HostID) bool

	leaves int
}

// An openCluster may be split yet.
type openCluster struct {
	*tree.Node
	// traced are the landmarks that its hosts traced last.
	traced []Landmark
	// excluded are the landmarks of its ancestors and of its failed elections.
	excluded  []Landmark
	elections int
}

func (t *splitter) run(ctx context.Context, hosts []evidence.HostID) (*tree.Node, error) {
	root := tree.New(t.Fleet.Shuffle(hosts))
	t.leaves = 1
	open := t.split(&openCluster{Node: root}, t.firstRouters())
	for range t.rounds {
		var due []*openCluster
		if due, open = t.due(open); len(due) == 0 {
			break
		}
		elected, err := t.electAll(ctx, due)
		if err != nil {
			return nil, err
		}
		if err := t.Ask(ctx, t.traces(due, elected)); err != nil {
			return nil, err
		}
		for i, c := range due {
			if len(elected[i]) > 0 {
				open = append(open, t.split(c, elected[i])...)
			}
		}
	}
	return root, nil
}

// firstRouters returns the first landmarks, with the router of each that is one.
func (t *splitter) firstRouters() []Landmark {
	landmarks := slices.Clone(t.first)
	for i, l := range landmarks {
		if l.Host == index.None {
			landmarks[i].router = t.Fleet.Routers.Named(l.addr)
		}
	}
	return landmarks
}

// due picks the clusters to split in this round: those over the size limit and,
// while more are wanted, those over half the size of the largest.
func (t *splitter) due(open []*openCluster) (due, waiting []*openCluster) {
	slices.SortStableFunc(open, func(a, b *openCluster) int { return tree.ByMostHosts(a.Node, b.Node) })
	for _, c := range open {
		wanted := t.leaves+len(due) < t.until.Clusters && 2*len(c.Hosts) > len(open[0].Hosts)
		if len(c.Hosts) > 1 && (wanted || t.isDense(c)) {
			due = append(due, c)
		} else {
			waiting = append(waiting, c)
		}
	}
	return due, waiting
}

func (t *splitter) isDense(c *openCluster) bool {
	return t.until.MaxSize > 0 && len(c.Hosts) > t.until.MaxSize
}

func (t *splitter) electAll(ctx context.Context, clusters []*openCluster) ([][]Landmark, error) {
	elected, errs := make([][]Landmark, len(clusters)), make([]error, len(clusters))
	parallel.For(len(clusters), func(i int) {
		c := clusters[i]
		excluded := func(router evidence.RouterID) bool { return t.indexOf(c.excluded, router) >= 0 }
		// Paths to a landmark close by may be too short to hold a candidate.
		for _, landmarks := range [][]Landmark{c.traced, t.first} {
			if len(elected[i]) == 0 && errs[i] == nil {
				elected[i], errs[i] = graphOf(t.Fleet, index.Head(c.Hosts, t.voters), landmarks).elect(ctx, lambda, excluded)
			}
		}
	})
	return elected, cmp.Or(ctx.Err(), errors.Join(errs...))
}

func (t *splitter) traces(clusters []*openCluster, elected [][]Landmark) (requests []Request) {
	for i, c := range clusters {
		requests = append(requests, ToLandmarks(t.Fleet, measure.ProbeTrace, c.Hosts, elected[i])...)
	}
	return slices.DeleteFunc(requests, func(r Request) bool { return t.mayTrace != nil && !t.mayTrace(r.source) })
}

// split divides a cluster by landmarks that its hosts have traced, and returns
// the clusters that are open afterwards.
func (t *splitter) split(c *openCluster, landmarks []Landmark) []*openCluster {
	room := math.MaxInt
	if !t.isDense(c) {
		room = t.until.Clusters - t.leaves + 1
	}
	parts := t.partition(c.Hosts, landmarks, room)
	excluded := slices.Concat(c.excluded, landmarks)
	if len(parts) < 2 {
		if c.traced, c.excluded, c.elections = landmarks, excluded, c.elections+1; c.elections > maxElections {
			return nil
		}
		return []*openCluster{c}
	}
	c.Hosts, c.Children = nil, parts
	t.leaves += len(parts) - 1
	open := make([]*openCluster, len(parts))
	for i, part := range parts {
		open[i] = &openCluster{Node: part, traced: landmarks, excluded: excluded}
	}
	return open
}

// partition returns a cluster for each landmark that some host chooses, and
// cluster Zero for the other hosts. If there is no room for so many, the
// smallest stay in Zero.
func (t *splitter) partition(hosts []evidence.HostID, landmarks []Landmark, room int) []*tree.Node {
	zero := tree.New(nil)
	parts := make([]*tree.Node, len(landmarks))
	for _, h := range hosts {
		i := t.nearestLandmark(h, landmarks)
		if i < 0 {
			zero.Hosts = append(zero.Hosts, h)
			continue
		}
		if parts[i] == nil {
			parts[i] = tree.New(nil)
			parts[i].Landmark = t.Fleet.Routers.Addr(landmarks[i].router)
		}
		parts[i].Hosts = append(parts[i].Hosts, h)
	}
	parts = slices.DeleteFunc(parts, func(part *tree.Node) bool { return part == nil })
	slices.SortStableFunc(parts, tree.ByMostHosts)
	for len(parts) > 0 && len(parts)+min(1, len(zero.Hosts)) > room {
		zero.Hosts = t.Fleet.Shuffle(append(zero.Hosts, parts[len(parts)-1].Hosts...))
		parts = parts[:len(parts)-1]
	}
	if len(zero.Hosts) > 0 {
		parts = append(parts, zero)
	}
	return parts
}

// nearestLandmark is the thesis's algorithm 2, getChildCluster. Of the landmarks
// that come first on the way to another, it returns the nearest, or -1.
func (t *splitter) nearestLandmark(h evidence.HostID, landmarks []Landmark) int {
	nearest, least := -1, evidence.Unknown
	for _, o := range pathsTo(t.Fleet, h, landmarks) {
		for _, hop := range o.Hops {
			if i := t.indexOf(landmarks, hop.At); i >= 0 {
				if nearest < 0 || hop.RTT < least {
					nearest, least = i, hop.RTT
				}
				break
			}
		}
	}
	return nearest
}

// indexOf returns the position of the landmark that is a router, or -1.
func (t *splitter) indexOf(landmarks []Landmark, router evidence.RouterID) int {
	routers := t.Fleet.Routers
	router = routers.Find(router)
	return slices.IndexFunc(landmarks, func(l Landmark) bool { return l.router != index.None && routers.Find(l.router) == router })
}
