package server

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/server/auth"
	"github.com/tracecluster/tracecluster/internal/server/budget"
	"github.com/tracecluster/tracecluster/internal/topology"
	"github.com/tracecluster/tracecluster/internal/topology/naming"
	"github.com/tracecluster/tracecluster/internal/topology/treeapi"
)

// topologies are a snapshot's named tree. Only the hosts' addresses need the database.
type topologies struct {
	addressed, unaddressed lazy[*topology.Tree]
	document               lazy[encodedJSON]
}

func (snap *snapshot) revision() string { return snap.tag + "-" + strconv.FormatInt(snap.epoch, 10) }

func (snap *snapshot) topologyWith(hosts []clustering.Host) (*topology.Tree, error) {
	doc := snap.names().Describe(hosts, snap.estimates.Coordinates)
	doc.Version, doc.Revision = snap.Number, snap.revision()
	return topology.New(doc, naming.RTTs(snap.estimates.RTT))
}

// topologyOf returns a snapshot's named tree, with the hosts' addresses.
func (s *Server) topologyOf(ctx context.Context, snap *snapshot) (*topology.Tree, error) {
	return snap.addressed.get(func() (*topology.Tree, error) {
		stored, err := s.allHosts(ctx)
		if err != nil {
			return nil, err
		}
		hosts := make([]clustering.Host, len(stored))
		for i, h := range stored {
			if hosts[i] = (clustering.Host{ID: h.ID, Addr: h.Addr, PublicAddr: h.PublicAddr, Network: h.Network}); h.IsAgent() {
				hosts[i] = h.ForClustering(s.Now()) // other systems would call an address that is only claimed
			}
		}
		return snap.topologyWith(hosts)
	})
}

func (s routes) GetTopology(w http.ResponseWriter, r *http.Request) {
	read(s.allow(auth.Readers, w, r), byEstimates, func(from reading) (encodedJSON, error) {
		return from.document.get(func() (encodedJSON, error) {
			tree, err := s.topologyOf(r.Context(), from.snapshot)
			if err != nil {
				return nil, err
			}
			return json.Marshal(tree.Document())
		})
	})
}

func (s routes) AwaitRevision(w http.ResponseWriter, r *http.Request, params treeapi.AwaitRevisionParams) {
	answer(s.allow(auth.Readers, w, r), func(*auth.Caller) (treeapi.Revision, error) {
		wait, badWait := waitOf(params.Wait)
		v, err := s.viewFor(r)
		if err := cmp.Or(badWait, err); err != nil {
			return treeapi.Revision{}, err
		}
		if v.revision() == valueOr(params.After, "") {
			select {
			case <-v.replaced:
			case <-time.After(wait):
			case <-s.stopping:
			case <-r.Context().Done():
			}
		}
		return treeapi.Revision{Revision: s.view.Load().revision(), Silent: s.silentNow()}, nil
	})
}

func (s routes) Pack(w http.ResponseWriter, r *http.Request) { s.ask(w, r, (*topology.Tree).Pack) }

func (s routes) Spread(w http.ResponseWriter, r *http.Request) { s.ask(w, r, (*topology.Tree).Spread) }

func (s routes) Rank(w http.ResponseWriter, r *http.Request) { s.ask(w, r, (*topology.Tree).Rank) }

func (s routes) Locate(w http.ResponseWriter, r *http.Request) { s.ask(w, r, (*topology.Tree).LookUp) }

func (s routes) ask(w http.ResponseWriter, r *http.Request, decide func(*topology.Tree, treeapi.Question) (treeapi.Choice, error)) {
	read(s.allow(auth.Readers, w, r), nil, func(from reading) (choice treeapi.Choice, err error) {
		err = withLargeBody(s.questions, r, func(q treeapi.Question) error {
			tree, err := s.topologyFor(r.Context(), from.snapshot, q)
			if err == nil {
				choice, err = decide(tree.WithSilent(s.silentNow()), q)
			}
			return err
		})
		return choice, err
	})
}

func (s *Server) topologyFor(ctx context.Context, snap *snapshot, q treeapi.Question) (*topology.Tree, error) {
	if topology.IsAddress(q.From) || slices.ContainsFunc(q.Among, topology.IsAddress) {
		return s.topologyOf(ctx, snap)
	}
	return snap.unaddressed.get(func() (*topology.Tree, error) { return snap.topologyWith(nil) })
}

// silentNow returns the hosts whose agents are silent.
func (s *Server) silentNow() []string { return s.watching.States().Silent }

// withLargeBody is decodeBody for a body that takes its turn in a budget.
func withLargeBody[T any](bodies *budget.Bodies, r *http.Request, use func(T) error) error {
	return bodies.Use(r, func(body []byte) error {
		var value T
		if err := json.Unmarshal(body, &value); err != nil {
			return problem.BadRequest("the body is not what /openapi.yaml describes: %.200v", err)
		}
		return use(value)
	})
}

// nearestTo is the route of a host's nearest hosts, which takes an address too.
func (s *Server) nearestTo(ctx context.Context, from reading, name string, params api.ListNearestParams) (api.Nearest, error) {
	if from.lookup.Has(name) || !topology.IsAddress(name) {
		return from.nearest(name, params)
	}
	limit, err := positiveParam("limit", params.Limit, defaultFew, maxFew)
	if err := cmp.Or(from.caller.MayRead(name), err); err != nil {
		return api.Nearest{}, err
	}
	tree, err := s.topologyOf(ctx, from.snapshot)
	if err != nil {
		return api.Nearest{}, err
	}
	origin, err := tree.Origin(name)
	if err != nil {
		return api.Nearest{}, err
	}
	if origin.Host != nil {
		return from.nearest(origin.Host.ID, params)
	}
	nearest := api.Nearest{Host: name, Version: from.Number, Hosts: []api.Neighbour{}}
	for _, n := range tree.Nearest(origin, tree.WithSilent(s.silentNow()).Everyone(), limit) {
		if !n.RTT.IsZero() && !n.Silent {
			nearest.Hosts = append(nearest.Hosts, api.Neighbour{Host: n.Name, Cluster: n.Cluster.ID, RTT: n.RTT, State: from.states().Of(n.Name)})
		}
	}
	return nearest, nil
}
