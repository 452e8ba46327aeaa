package server

import (
	"encoding/json"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
)

// The values of headers that every answer shares.
var noSniff, jsonType = []string{"nosniff"}, []string{"application/json"}

// shortcut answers the commonest call, a plain look-up of a host's cluster,
// without the router and from JSON that is encoded once for each leaf. Whatever
// is at all unusual about a call is left to next, which would answer the same.
func (s *Server) shortcut(next http.Handler) http.Handler {
	timer := s.metrics.requests.WithLabelValues("/v1/hosts/{id}/cluster", "200")
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		began, v := time.Now(), s.view.Load()
		host, leaf := s.plainLookUp(r, v)
		if leaf == nil {
			next.ServeHTTP(w, r)
			return
		}
		from := reading{view: v, settled: s.settled(v)}
		header := w.Header()
		header["X-Content-Type-Options"], header["Content-Type"] = noSniff, jsonType
		from.label(header, byVersionAndWork)

		body := append(make([]byte, 0, 512), `{"age_s":`...)
		body = strconv.AppendInt(body, int64(v.age(s.Now())/time.Second), 10)
		body = strconv.AppendBool(append(body, `,"settled":`...), from.settled)
		id, _ := json.Marshal(host) // a string always encodes
		body = append(append(append(body, `,"host":`...), id...), v.placements.of(leaf, v.snapshot)...)
		_, _ = w.Write(body) // the caller has gone
		timer.Observe(time.Since(began).Seconds())
	})
}

// plainLookUp returns the host that r asks about and its leaf, if that is all
// that it asks and a known token may. Otherwise the leaf is nil.
func (s *Server) plainLookUp(r *http.Request, v *view) (string, *tree.Node) {
	rest, isHost := strings.CutPrefix(r.URL.Path, "/v1/hosts/")
	host, isCluster := strings.CutSuffix(rest, "/cluster")
	if !isHost || !isCluster || r.Method != http.MethodGet || r.ContentLength != 0 || strings.Contains(host, "/") || r.Header["If-None-Match"] != nil {
		return "", nil
	}
	if oldest := r.Header.Get(api.VersionHeader); oldest != "" && oldest != v.number[0] {
		return "", nil
	}
	secret, isBearer := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer ")
	b, _ := s.keyring.known(fleet.HashToken(secret))
	leaf := v.lookup.Leaf(host)
	if !isBearer || b == nil || leaf == nil || !b.hasRole(readersAndAgents) || b.mayRead(host) != nil || !b.mayCall() {
		return "", nil
	}
	return host, leaf
}

// placements holds, for each leaf, the members of a placement that all its hosts share.
type placements struct{ byLeaf sync.Map }

// of returns the end of a JSON object.
func (p *placements) of(leaf *tree.Node, e *snapshot) []byte {
	if tail, ok := p.byLeaf.Load(leaf); ok {
		return tail.([]byte)
	}
	tail, _ := json.Marshal(struct { // it has nothing that cannot be encoded
		Cluster   string     `json:"cluster"`
		Tiers     []api.Tier `json:"tiers"`
		Version   int64      `json:"version"`
		CreatedAt time.Time  `json:"created_at"`
	}{leaf.ID, leaf.Tiers, e.Number, e.CreatedAt})
	tail = append(tail, '\n')
	tail[0] = ','
	p.byLeaf.Store(leaf, tail)
	return tail
}
