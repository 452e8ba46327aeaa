package server

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/server/auth"
	"github.com/tracecluster/tracecluster/internal/server/labels"
	"github.com/tracecluster/tracecluster/internal/topology/label"
	"github.com/tracecluster/tracecluster/internal/topology/naming"
	"github.com/tracecluster/tracecluster/internal/topology/treeapi"
	"github.com/tracecluster/tracecluster/measure"
)

// named is the part of a snapshot that follows from the labels. All of it is worked out when it is first wanted.
type named struct {
	labels labels.State
	names  func() *naming.Names
	drift  func() treeapi.Drift
	// ready is set once names returns at once.
	ready atomic.Bool
	topologies
}

// loadLabels gives a new snapshot the newest labels.
func (s *Server) loadLabels(ctx context.Context, snap, last *snapshot) (err error) {
	if snap.labels, err = labels.Load(ctx, s.Store.DB, last.labels); snap.labels.Edits > 0 {
		snap.tag += "-" + strconv.FormatInt(snap.labels.Edits, 10)
	}
	snap.names = sync.OnceValue(func() *naming.Names {
		names := naming.Of(snap.Result(), snap.labels.Hosts, snap.labels.Given)
		s.lastNames.Store(names)
		snap.ready.Store(true)
		return names
	})
	snap.drift = sync.OnceValue(func() treeapi.Drift {
		drift := snap.names().Drift()
		drift.Version = snap.Number
		return drift
	})
	return err
}

// namesIfAny is nil for a fleet that has no labels and no names, which then cost nothing.
func (n *named) namesIfAny() *naming.Names {
	if n.labels.IsEmpty() {
		return nil
	}
	return n.names()
}

// quickHosts is the most hosts that are named within a few milliseconds (BenchmarkNaming).
const quickHosts = 5000

// quickNames is namesIfAny for a look-up, which does not wait while a large fleet is being named. It has
// the last names meanwhile. Those are nearly always the same, and rememberNames is on its way.
func (s *Server) quickNames(snap *snapshot) (names *naming.Names, exact bool) {
	if last := s.lastNames.Load(); last != nil && !snap.ready.Load() && !snap.labels.IsEmpty() && snap.Placed() > quickHosts {
		return last, false
	}
	return snap.namesIfAny(), true
}

// rememberNames stores the names of new snapshots until ctx ends, in a twentieth of the time at most.
func (s *Server) rememberNames(ctx context.Context) {
	for ctx.Err() == nil {
		snap, began := s.view.Load().snapshot, time.Now()
		if names := snap.namesIfAny(); names != nil && len(snap.Clusters) > 0 {
			if err := labels.Remember(ctx, s.Store.DB, snap.labels, names.Agreed); err != nil && ctx.Err() == nil {
				s.Log.Warn("the clusters' names are not stored until the next version", "cause", err)
			}
		}
		select {
		case <-ctx.Done():
		case <-time.After(20 * time.Since(began)):
			select {
			case <-ctx.Done():
			case <-snap.replaced:
			}
		}
	}
}

// awaitEdits returns once this replica serves all the labels and names that are stored, so that
// callers read what they wrote. If the database is too slow for that, they see it a little later.
func (s *Server) awaitEdits(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, databaseTimeout)
	defer cancel()
	edits, err := labels.Edits(ctx, s.Store.DB)
	for v := s.view.Load(); err == nil && v.labels.Edits < edits; v = s.view.Load() {
		s.scheduler.Wake()
		select {
		case <-v.outdated:
		case <-ctx.Done():
			return
		}
	}
	s.view.Load().namesIfAny()
}

func sourceOf(given treeapi.LabelSource) (treeapi.LabelSource, error) {
	source := cmp.Or(given, treeapi.FromTable)
	if !source.Valid() {
		return "", problem.BadRequest("source: %.40q is not table, kubernetes or agent", source)
	}
	return source, nil
}

func (s routes) ListLabels(w http.ResponseWriter, r *http.Request, params treeapi.ListLabelsParams) {
	answer(s.allow(auth.Readers, w, r), func(*auth.Caller) (table treeapi.LabelTable, err error) {
		if table.Source, err = sourceOf(valueOr(params.Source, "")); err == nil {
			table.Hosts, err = labels.From(r.Context(), s.Store.DB, table.Source)
		}
		return table, err
	})
}

func (s routes) EditLabels(w http.ResponseWriter, r *http.Request) {
	answer(s.allow(auth.Admins, w, r), func(*auth.Caller) (receipt treeapi.LabelReceipt, err error) {
		err = withLargeBody(s.uploads, r, func(table treeapi.LabelTable) (err error) {
			if table.Hosts == nil {
				return problem.BadRequest("hosts is missing; give an object with the labels of each host")
			}
			receipt, err = s.editLabels(r.Context(), table, false)
			return err
		})
		if receipt.Changed > 0 {
			s.awaitEdits(r.Context())
		}
		return receipt, err
	})
}

func (s routes) SetAgentLabels(w http.ResponseWriter, r *http.Request) {
	answer(s.allow(auth.Agents, w, r), func(caller *auth.Caller) (treeapi.LabelReceipt, error) {
		said, err := decodeBody[treeapi.AgentLabels](r)
		if err != nil {
			return treeapi.LabelReceipt{}, err
		}
		return s.editLabels(r.Context(), treeapi.LabelTable{Source: treeapi.FromAgent, Hosts: map[string]label.Set{caller.Host: said.Labels}}, true)
	})
}

func (s *Server) editLabels(ctx context.Context, table treeapi.LabelTable, whole bool) (receipt treeapi.LabelReceipt, err error) {
	if table.Source, err = sourceOf(table.Source); err != nil {
		return receipt, err
	}
	known := s.view.Load().lookup
	for _, host := range slices.Sorted(maps.Keys(table.Hosts)) {
		table.Hosts[host], err = table.Hosts[host].Clean()
		if err := cmp.Or(measure.ValidateHostID(host), err); err != nil {
			return receipt, problem.BadRequest("the host %.100q: %v; nothing was stored", host, err)
		}
		if !known.Has(host) && len(label.Set{}.With(table.Hosts[host])) > 0 {
			receipt.Absent = append(receipt.Absent, host)
		}
	}
	receipt.Changed, err = labels.Edit(ctx, s.Store.DB, table.Source, table.Hosts, whole)
	if tooMany, ok := errors.AsType[*labels.TooManyError](err); ok {
		return receipt, problem.BadRequest("%v; nothing was stored", tooMany)
	}
	return receipt, err
}

func (s routes) SetName(w http.ResponseWriter, r *http.Request) {
	answer(s.allow(auth.Admins, w, r), func(*auth.Caller) (treeapi.Naming, error) {
		given, err := decodeBody[treeapi.Naming](r)
		if err != nil {
			return given, err
		}
		if given.Name, err = label.Clean(given.Name); err != nil {
			return given, problem.BadRequest("name: %v", err)
		}
		if err = s.setName(r.Context(), s.view.Load().snapshot, given); err == nil {
			s.awaitEdits(r.Context())
		}
		return given, err
	})
}

func (s *Server) setName(ctx context.Context, snap *snapshot, given treeapi.Naming) error {
	if (given.Cluster == "") == (given.Tier == nil) {
		return problem.BadRequest("give either a cluster or a tier")
	}
	if given.Tier == nil {
		if _, err := snap.cluster(given.Cluster); err != nil {
			return err
		}
		return labels.NameCluster(ctx, s.Store.DB, given.Cluster, given.Name)
	}
	result := snap.Result()
	level, found := naming.LevelAt(result, *given.Tier, given.Name)
	if !found {
		return problem.NotFound("version %d has no tier %d; /v1/clusters lists them", snap.Number, *given.Tier)
	}
	return labels.NameLevel(ctx, s.Store.DB, level, func(former naming.GivenLevel) bool {
		return former.TierIn(result) == level.Tier || strings.EqualFold(former.Name, level.Name)
	})
}

func (s routes) RenameHost(w http.ResponseWriter, r *http.Request, id string) {
	answer(s.allow(auth.Admins, w, r), func(*auth.Caller) (treeapi.Renaming, error) {
		renaming, err := decodeBody[treeapi.Renaming](r)
		if err != nil {
			return renaming, err
		}
		return renaming, s.renameByHand(r.Context(), id, renaming.To)
	})
}

func (s *Server) renameByHand(ctx context.Context, from, to string) error {
	if err := measure.ValidateHostID(to); err != nil {
		return problem.BadRequest("to: %v", err)
	}
	host, err := s.host(ctx, from)
	if err != nil {
		return err
	}
	if host.IsLive(s.Now()) {
		return problem.New(http.StatusConflict, "the agent of %q is live; restart it with --host %q and an enrolment token, which renames the host", from, to)
	}
	revoked, err := s.Store.RenameHost(ctx, from, to, s.Now())
	if errors.Is(err, fleet.ErrExists) {
		return problem.New(http.StatusConflict, "there is a host %q already; forget it first, or choose another id", to)
	}
	if err != nil {
		return err
	}
	s.auth.Forget(revoked)
	s.scheduler.NoteWrite()
	s.Log.Info("a host was renamed", "host", to, "former", from)
	return nil
}

func (s routes) GetDrift(w http.ResponseWriter, r *http.Request) {
	read(s.allow(auth.Readers, w, r), byVersion, func(from reading) (treeapi.Drift, error) { return from.drift(), nil })
}

// driftedHosts counts the hosts that have a label which the network contradicts.
func (n *named) driftedHosts() int {
	if n.labels.IsEmpty() {
		return 0
	}
	return n.drift().CountHosts()
}
