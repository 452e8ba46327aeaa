package web

import (
	"errors"
	"net/http"
	"strconv"

	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/live"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/member"
	"github.com/tracecluster/tracecluster/overlay/internal/service/store"
)

// awaitKey is [await] for work on the key that a request names.
func awaitKey[T any](h *live.Host, r *http.Request, start func(*member.Member, store.Key, func(T, error))) (T, error) {
	var none T
	name, err := inPath(r, "key")
	if err != nil {
		return none, err
	}
	return await(h, r, func(m *member.Member, done func(T, error)) {
		cluster, err := clusterAt(m.Node(), r)
		if err != nil {
			done(none, err)
			return
		}
		start(m, store.Key{In: cluster, Name: name}, done)
	})
}

func getKey(h *live.Host, w http.ResponseWriter, r *http.Request) error {
	value, err := awaitKey(h, r, func(m *member.Member, key store.Key, done func([]byte, error)) { m.Store().Get(key, done) })
	if errors.Is(err, store.ErrNotFound) {
		return problem.NotFound("there is no key %q", r.PathValue("key"))
	}
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Content-Length", strconv.Itoa(len(value)))
	_, _ = w.Write(value) // the caller has gone
	return nil
}

func putKey(h *live.Host, w http.ResponseWriter, r *http.Request) error {
	value, err := readBody(w, r, store.MaxValue)
	if err != nil {
		return err
	}
	return changeKey(h, w, r, func(s *store.Store, key store.Key, done func(error)) { s.Put(key, value, done) })
}

func deleteKey(h *live.Host, w http.ResponseWriter, r *http.Request) error {
	return changeKey(h, w, r, (*store.Store).Delete)
}

func changeKey(h *live.Host, w http.ResponseWriter, r *http.Request, change func(*store.Store, store.Key, func(error))) error {
	_, err := awaitKey(h, r, func(m *member.Member, key store.Key, done func(struct{}, error)) {
		change(m.Store(), key, func(err error) { done(struct{}{}, err) })
	})
	if err == nil {
		w.WriteHeader(http.StatusNoContent)
	}
	return err
}

func findOwner(h *live.Host, w http.ResponseWriter, r *http.Request) error {
	path, err := awaitKey(h, r, func(m *member.Member, key store.Key, done func(overlay.Path, error)) {
		m.Node().Lookup(key.In, key.Point(), done)
	})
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
