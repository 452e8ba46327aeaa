package transporttest

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/problem"
)

// A Server has as much of the cluster server as nodes call. It knows every host, and
// puts one named a-1 into the cluster a, below the root.
type Server struct {
	*httptest.Server
	authority *Authority

	mu       sync.Mutex
	members  []api.Contact
	refused  string
	awayWith int
}

// NewServer returns a server that runs until the test ends.
func NewServer(tb testing.TB) *Server {
	tb.Helper()
	s := &Server{authority: NewAuthority(tb)}
	var mux http.ServeMux
	mux.HandleFunc("GET /v1/hosts/{id}/cluster", s.place)
	mux.HandleFunc("POST /v1/overlays/{overlay}/members", s.admit)
	mux.HandleFunc("GET /v1/changes", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	s.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.mu.Lock()
		status := s.awayWith
		s.mu.Unlock()
		if status != 0 {
			w.WriteHeader(status)
			return
		}
		mux.ServeHTTP(w, r)
	}))
	tb.Cleanup(s.Close)
	return s
}

// Refuse has the server admit every host but one.
func (s *Server) Refuse(host string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.refused = host
}

// GoAway answers every request with a status, as a proxy does that has lost its server.
func (s *Server) GoAway(status int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.awayWith = status
}

func (*Server) place(w http.ResponseWriter, r *http.Request) {
	host := r.PathValue("id")
	cluster, _, _ := strings.Cut(host, "-")
	answer(w, api.Placement{Host: host, Cluster: cluster, Version: 1, Tiers: &[]api.Tier{{ID: "root"}, {ID: cluster, Index: int(cluster[0] - 'a')}}})
}

func (s *Server) admit(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var node api.Application
	if err := json.NewDecoder(r.Body).Decode(&node); err != nil || node.Host == s.refused {
		problem.Write(w, problem.New(http.StatusUnauthorized, "the token is revoked"))
		return
	}
	if i := slices.IndexFunc(s.members, func(c api.Contact) bool { return c.Host == node.Host }); i >= 0 {
		s.members[i].Addr = node.Addr
	} else {
		s.members = append(s.members, api.Contact{Host: node.Host, Addr: node.Addr})
	}
	certificate, err := s.authority.signer.Sign(node.PublicKey, node.Host, r.PathValue("overlay"), time.Now())
	if err != nil {
		problem.Write(w, problem.BadRequest("%v", err))
		return
	}
	answer(w, api.Admission{Certificate: certificate, Authority: s.authority.signer.Certificate(), Contacts: s.members})
}

func answer[T any](w http.ResponseWriter, value T) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(value) // the caller has gone
}
