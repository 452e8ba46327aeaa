package server

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/internal/topology/naming"
)

// The values of headers that many answers share.
var noSniff, jsonType = []string{"nosniff"}, []string{"application/json"}

// routePlacements sends the commonest call, a look-up of a host's cluster, straight
// to its handler. That saves the time of the router and nothing else: see BenchmarkLookUp.
func (s *Server) routePlacements(router http.Handler) http.Handler {
	const route = "/v1/hosts/{id}/cluster"
	answered := s.metrics.requests.WithLabelValues(route, "200")
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		rest, isHost := strings.CutPrefix(r.URL.Path, "/v1/hosts/")
		host, isCluster := strings.CutSuffix(rest, "/cluster")
		if !isHost || !isCluster || r.Method != http.MethodGet || r.ContentLength != 0 || host == "" || strings.Contains(host, "/") {
			router.ServeHTTP(w, r)
			return
		}
		began, timer := time.Now(), answered
		w.Header()["X-Content-Type-Options"] = noSniff
		if status := (routes{s}).lookUp(w, r, host); status != http.StatusOK {
			timer = s.metrics.requests.WithLabelValues(route, strconv.Itoa(status))
		}
		timer.Observe(time.Since(began).Seconds())
	})
}

// placement returns an [api.Placement], most of which is encoded once for each leaf.
func (s *Server) placement(ctx context.Context, from reading, names *naming.Names, host string) (encodedJSON, error) {
	if err := from.caller.MayRead(host); err != nil {
		return nil, err
	}
	leaf := from.lookup.Leaf(host)
	if leaf == nil {
		return nil, s.explainAbsence(ctx, from, host)
	}
	id, err := json.Marshal(host)
	body := append(make([]byte, 0, 512), `{"age_s":`...)
	body = strconv.AppendInt(body, int64(from.age(s.Now())/time.Second), 10)
	body = strconv.AppendBool(append(body, `,"settled":`...), from.settled)
	if state := from.states().Of(host); state != "" {
		body = append(append(append(body, `,"state":"`...), state...), '"')
	}
	return append(append(append(body, `,"host":`...), id...), from.placements.of(leaf, names, from.snapshot)...), err
}

// placements holds, for each leaf, the members of a placement that all its hosts share.
type placements struct{ byLeaf sync.Map }

type namedLeaf struct {
	leaf  *tree.Node
	names *naming.Names
}

// of returns the end of a JSON object.
func (p *placements) of(leaf *tree.Node, names *naming.Names, snap *snapshot) []byte {
	key := namedLeaf{leaf, names}
	if tail, ok := p.byLeaf.Load(key); ok {
		return tail.([]byte)
	}
	tail, _ := json.Marshal(struct { // it has nothing that cannot be encoded
		Cluster   string     `json:"cluster"`
		Tiers     []api.Tier `json:"tiers"`
		Version   int64      `json:"version"`
		CreatedAt time.Time  `json:"created_at"`
	}{leaf.ID, names.OnTiers(leaf.Tiers), snap.Number, snap.CreatedAt})
	tail = append(tail, '\n')
	tail[0] = ','
	p.byLeaf.Store(key, tail)
	return tail
}

func (s *Server) explainAbsence(ctx context.Context, from reading, id string) error {
	if reason, ok := from.lookup.WhyUnplaced(id); ok {
		return problem.NotFound("the host %q is in no cluster: %s", id, reason)
	}
	unexplained := problem.NotFound("the host %.300q is not in version %d", id, from.Number)
	if from.down {
		return unexplained
	}
	host, err := s.host(ctx, id)
	if _, isProblem := errors.AsType[*api.Problem](err); isProblem {
		return err
	}
	if err != nil {
		return unexplained
	}
	return problem.NotFound("the host %q is %s", id, whyAbsent(host))
}
