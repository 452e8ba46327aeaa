package server

import (
	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/storage"
)

// A view is what readers are served from. It is replaced whole, never changed.
type view struct {
	*edition
	// idle says that no work was left when the replica had made this many writes.
	idle   bool
	writes int64
}

// current returns the newest edition, and whether it is settled.
func (s *Server) current() (*edition, bool) {
	v := s.view.Load()
	return v.edition, v.idle && v.writes == s.writes.Load()
}

// An edition is a version, laid out for the API.
type edition struct {
	storage.Version
	leaves, parents []api.Cluster
	unplaced        []api.Unplaced
	leafOf          map[string]string // by host
	whyUnplaced     map[string]string // by host
}

func newEdition(version storage.Version) *edition {
	e := &edition{
		Version: version,
		leaves:  []api.Cluster{}, parents: []api.Cluster{}, unplaced: []api.Unplaced{},
		leafOf: make(map[string]string), whyUnplaced: make(map[string]string),
	}
	for _, c := range version.Clusters {
		cluster := api.Cluster{
			ID: c.ID, Parent: c.Parent, Tier: c.Tier, Size: c.Size, Hosts: c.Hosts, Landmarks: c.Landmarks, RTT: c.RTT,
		}
		if len(c.Hosts) == 0 {
			e.parents = append(e.parents, cluster)
			continue
		}
		e.leaves = append(e.leaves, cluster)
		for _, host := range c.Hosts {
			e.leafOf[host] = c.ID
		}
	}
	for _, u := range version.Unplaced {
		e.unplaced = append(e.unplaced, api.Unplaced{Host: u.Host, Reason: u.Reason})
		e.whyUnplaced[u.Host] = u.Reason
	}
	return e
}
