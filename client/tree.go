package client

import (
	"context"
	"iter"
	"slices"

	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/topology"
	"github.com/tracecluster/tracecluster/internal/topology/mirror"
	"github.com/tracecluster/tracecluster/internal/topology/treeapi"
	"github.com/tracecluster/tracecluster/measure"
)

// A Question is about where some hosts are.
type Question struct {
	// Among has the candidates: host ids, addresses, and KEY=VALUE for all the hosts with a
	// label. Nil means all placed hosts. Of two that are as good, the earlier is chosen.
	Among []string
	// Labels leaves out the candidates that do not have all of these.
	Labels map[string]string
	// Count is how many hosts to choose. For Rank it is the most, and 0 means all.
	Count int
	// From is the host id or address that Rank measures from.
	From string
}

// A Choice answers a question.
type Choice struct {
	Places []Place
	// LeftOut has the candidates that Pack or Spread could not use.
	LeftOut []Place
	Reason  string
}

// A Place says where a candidate is, and why it was chosen.
type Place struct {
	// Host is as the question wrote it.
	Host string
	// Cluster is the id of the lowest that it is known to be in, or "".
	Cluster string
	// Path has the names of its clusters below the root, or their ids where they have none.
	Path []string
	// RTT is set by Rank, where it is known.
	RTT    measure.RTT
	Reason string
}

// A Tree is a copy of the server's named tree, which answers without a request. Its errors are
// those that the server would give, of type *[api.Problem]. It is safe for concurrent use.
type Tree struct{ mirror *mirror.Mirror }

// KeepTree gets the tree, and keeps it up to date until ctx ends. While the server is away, the answers are stale.
//
// If file is not "", the tree is kept there too, so that a program can start without the server.
func (c *Client) KeepTree(ctx context.Context, file string) (*Tree, error) {
	m, err := mirror.Open(ctx, c.server, file)
	if err != nil {
		return nil, err
	}
	go m.Follow(ctx)
	return &Tree{m}, nil
}

// Pack chooses hosts within the lowest cluster that has enough candidates.
func (t *Tree) Pack(q Question) (Answer[Choice], error) {
	return decide(t.mirror.Current(), (*topology.Tree).Pack, q)
}

// Spread chooses hosts that are as far apart in the tree as can be.
func (t *Tree) Spread(q Question) (Answer[Choice], error) {
	return decide(t.mirror.Current(), (*topology.Tree).Spread, q)
}

// Rank orders the candidates by the lowest cluster that they share with From, and then by
// the RTT that the clusters' coordinates predict. Those whose place is unknown come last.
func (t *Tree) Rank(q Question) (Answer[Choice], error) {
	return decide(t.mirror.Current(), (*topology.Tree).Rank, q)
}

// Locate says where each candidate is.
func (t *Tree) Locate(q Question) (Answer[Choice], error) {
	return decide(t.mirror.Current(), (*topology.Tree).LookUp, q)
}

func (q Question) served() treeapi.Question {
	return treeapi.Question{Among: q.Among, Labels: q.Labels, Count: q.Count, From: q.From}
}

func decide(from *mirror.Copy, answer func(*topology.Tree, treeapi.Question) (treeapi.Choice, error), q Question) (Answer[Choice], error) {
	choice, err := answer(from.Tree, q.served())
	if err != nil {
		return Answer[Choice]{}, err
	}
	places := func(served []treeapi.Place) []Place {
		converted := make([]Place, len(served))
		for i, p := range served {
			converted[i] = Place{p.Host, p.Cluster, p.Path, p.RTT, p.Reason}
		}
		return converted
	}
	return Answer[Choice]{Choice{places(choice.Places), places(choice.LeftOut), choice.Reason}, from.Version, from.Err != nil}, nil
}

// WatchNearest yields the nearest of a question's candidates to its From, and again whenever
// another is clearly nearer or it is a candidate no more, until ctx ends.
//
// An error says that no candidate's place, or that of From, is known. It is yielded once,
// and a loop that goes on is told when there is a nearest again.
func (t *Tree) WatchNearest(ctx context.Context, q Question) iter.Seq2[Answer[Place], error] {
	q.Count = 0
	return func(yield func(Answer[Place], error) bool) {
		told, failing := "", false
		for ctx.Err() == nil {
			current := t.mirror.Current()
			nearest, err := nearestIn(current, q, told)
			if (err != nil) != failing || nearest.Value.Host != told {
				if told, failing = nearest.Value.Host, err != nil; !yield(nearest, err) {
					return
				}
			}
			select {
			case <-ctx.Done():
			case <-current.Replaced:
			}
		}
	}
}

// nearestIn stays with the former nearest if it can, so that noise in the RTTs moves no one.
func nearestIn(from *mirror.Copy, q Question, former string) (Answer[Place], error) {
	ranked, err := decide(from, (*topology.Tree).Rank, q)
	if err != nil {
		return Answer[Place]{}, err
	}
	places := ranked.Value.Places
	if len(places) == 0 || places[0].Cluster == "" {
		return Answer[Place]{}, problem.NotFound("no candidate has a known place in version %d", from.Version)
	}
	origin, chosen := from.Locate(q.From), places[0]
	if i := slices.IndexFunc(places, func(p Place) bool { return p.Host == former }); i > 0 {
		seen := from.Nearest(origin, []topology.Location{from.Locate(chosen.Host), from.Locate(former)}, 2)
		if seen[1].IsAsNearAs(seen[0]) {
			chosen = places[i]
		}
	}
	return Answer[Place]{chosen, ranked.Version, ranked.Stale}, nil
}
