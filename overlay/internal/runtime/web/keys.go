package web

import (
	"cmp"
	"errors"
	"net/http"
	"strconv"

	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/overlay/node"
)

// keyIn returns the key that a request names.
func keyIn(n *node.Node, r *http.Request) (key node.Key, err error) {
	key.Name = r.PathValue("key")
	switch query := r.URL.Query(); {
	case query.Get("namespace") != "":
		key.Namespace, err = namespaceOf(query.Get("namespace"), r)
	case query.Has("namespace") || query.Has("bits"):
		err = problem.BadRequest("name the key's namespace, or give neither namespace nor bits")
	}
	if err == nil {
		key.Tier, err = tierIn(n, r)
	}
	return key, err
}

func getKey(n *node.Node, w http.ResponseWriter, r *http.Request) error {
	key, err := keyIn(n, r)
	if err != nil {
		return err
	}
	value, err := n.Get(r.Context(), key)
	if errors.Is(err, node.ErrNotFound) {
		return problem.NotFound("there is no key %q", key.Name)
	}
	if err != nil {
		return err
	}
	setOpaqueType(w)
	w.Header().Set("Content-Length", strconv.Itoa(len(value)))
	_, _ = w.Write(value) // the caller has gone
	return nil
}

func putKey(n *node.Node, w http.ResponseWriter, r *http.Request) error {
	value, badBody := readBody(w, r, node.MaxValue)
	key, badKey := keyIn(n, r)
	ttl, badTTL := ttlIn(r)
	if err := cmp.Or(badBody, badKey, badTTL); err != nil {
		return err
	}
	return acknowledge(w, http.StatusNoContent, n.PutFor(r.Context(), key, value, ttl))
}

func deleteKey(n *node.Node, w http.ResponseWriter, r *http.Request) error {
	key, err := keyIn(n, r)
	if err != nil {
		return err
	}
	return acknowledge(w, http.StatusNoContent, n.Delete(r.Context(), key))
}

func findOwner(n *node.Node, w http.ResponseWriter, r *http.Request) error {
	key, err := keyIn(n, r)
	if err != nil {
		return err
	}
	path, err := n.Route(r.Context(), key)
	if err != nil {
		return err
	}
	var route struct {
		Owner Peer   `json:"owner"`
		Path  []Peer `json:"path"`
	}
	route.Owner = peerOf(path.Owner())
	for _, peer := range path {
		route.Path = append(route.Path, peerOf(peer))
	}
	return writeJSON(w, route)
}
