package blob

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/live"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/member"
	"github.com/tracecluster/tracecluster/overlay/internal/service/store"
)

// relayTimeout bounds the way of one chunk through one node.
const relayTimeout = time.Minute

// A Service is one node's part in storing and fetching blobs. It is safe for concurrent use.
type Service struct {
	// These count the bytes of the chunks that the node found in its own store or
	// cache, and of those that it had to ask another node for.
	FoundBytes, FetchedBytes atomic.Int64

	host    *live.Host
	cache   *Cache
	client  *http.Client
	server  *http.Server
	flights singleflight.Group
}

// Start serves other nodes, by HTTP on the streams of the host's transport.
func Start(host *live.Host, cache *Cache, log *slog.Logger) *Service {
	const idle = 30 * time.Second
	s := &Service{host: host, cache: cache}
	s.client = &http.Client{Timeout: relayTimeout, Transport: &http.Transport{
		DialContext: host.Transport().DialStream, MaxIdleConnsPerHost: readWindow, IdleConnTimeout: idle, DisableCompression: true,
	}}
	var mux http.ServeMux
	mux.HandleFunc("GET /chunks/{chunk...}", s.serveGet)
	mux.HandleFunc("PUT /chunks/{chunk...}", s.servePut)
	s.server = &http.Server{
		Handler: &mux, ReadTimeout: relayTimeout, WriteTimeout: 2 * relayTimeout, IdleTimeout: 2 * idle,
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug),
	}
	go s.server.Serve(host.Transport().Streams()) //nolint:errcheck // it ends with the transport
	return s
}

// clusters returns those in which the node can look keys up, from the root down.
func (s *Service) clusters() (clusters []overlay.Cluster) {
	s.host.Do(func(m *member.Member) {
		for _, tier := range m.Node().Tiers() {
			if m.Node().In(tier.Cluster) {
				clusters = append(clusters, tier.Cluster)
			}
		}
	})
	return clusters
}

// relayFor returns the address of a chunk's owner in a cluster, unless that is this
// node, or is a released one, or cannot be found.
func (s *Service) relayFor(ctx context.Context, c chunk, in overlay.Cluster) (addr string, found bool) {
	ctx, cancel := context.WithTimeout(ctx, relayTimeout)
	defer cancel()
	addr, _ = live.Await(ctx, s.host, func(m *member.Member, done func(string, error)) {
		m.Node().Lookup(in, c.key().Point(), func(path overlay.Path, err error) {
			if err != nil || path.Owner() == m.Node().Self() {
				done("", err)
			} else if owner := m.Store().Vicinity().Find(path.Owner().Addr); owner != nil && owner.Released {
				done("", nil)
			} else {
				done(path.Owner().Addr, nil)
			}
		})
	})
	return addr, addr != ""
}

// held returns a chunk from the node's own store.
func (s *Service) held(c chunk) (data []byte, found bool) {
	s.host.Do(func(m *member.Member) { data, found = m.Store().Local(c.key()) })
	return data, found && c.is(data)
}

// local returns a chunk from the node's own store or cache.
func (s *Service) local(c chunk) (data []byte, found bool) {
	if data, found = s.held(c); !found {
		data, found = s.cache.get(c.digest)
	}
	if found {
		s.FoundBytes.Add(int64(len(data)))
	}
	return data, found
}

// getChunk returns bytes that must not be changed.
func (s *Service) getChunk(ctx context.Context, c chunk) ([]byte, error) {
	if data, found := s.local(c); found {
		return data, nil
	}
	return s.getWithin(ctx, c, s.clusters())
}

// getWithin asks the chunk's owner in the last of some clusters. If that fails, the
// node does that owner's work itself.
func (s *Service) getWithin(ctx context.Context, c chunk, clusters []overlay.Cluster) ([]byte, error) {
	in := clusters[len(clusters)-1]
	if addr, found := s.relayFor(ctx, c, in); found {
		data, err := s.call(ctx, http.MethodGet, fmt.Sprintf("http://%s/chunks/%v?in=%d", escapeZone(addr), c, in), nil)
		if err == nil && c.is(data) {
			s.FetchedBytes.Add(int64(len(data)))
			return data, nil
		}
	}
	return s.relay(ctx, c, clusters[:len(clusters)-1])
}

// relay gets a chunk from the clusters above one in which this node is its owner, or
// else from the store. Those who ask meanwhile share the answer. A request only ever
// waits for one of a higher tier, so none can wait for itself.
func (s *Service) relay(ctx context.Context, c chunk, above []overlay.Cluster) ([]byte, error) {
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	flight := s.flights.DoChan(fmt.Sprint(c, len(above)), func() (any, error) {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), relayTimeout)
		defer cancel()
		data, found := s.local(c)
		if found {
			return data, nil
		}
		var err error
		if len(above) > 0 {
			data, err = s.getWithin(ctx, c, above)
		} else {
			data, err = s.getStored(ctx, c)
		}
		if err == nil {
			s.cache.add(c.digest, data)
		}
		return data, err
	})
	select {
	case result := <-flight:
		return result.Val.([]byte), result.Err
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

func (s *Service) getStored(ctx context.Context, c chunk) ([]byte, error) {
	data, err := s.get(ctx, c.key())
	if errors.Is(err, store.ErrNotFound) || err == nil && !c.is(data) {
		return nil, ErrIncomplete
	}
	s.FetchedBytes.Add(int64(len(data)))
	return data, err
}

// putChunk has a chunk stored by its owner in the node's leaf cluster. That is where
// the cluster's own copy belongs, so the chunk need never come back in from outside.
func (s *Service) putChunk(ctx context.Context, c chunk, data []byte, expires time.Time) error {
	if clusters := s.clusters(); len(clusters) > 1 {
		if addr, found := s.relayFor(ctx, c, clusters[len(clusters)-1]); found {
			url := fmt.Sprintf("http://%s/chunks/%v?expires=%s", escapeZone(addr), c, expires.UTC().Format(time.RFC3339Nano))
			if _, err := s.call(ctx, http.MethodPut, url, data); err == nil {
				return nil
			}
		}
	}
	return s.storeChunk(ctx, c, data, expires)
}

func (s *Service) storeChunk(ctx context.Context, c chunk, data []byte, expires time.Time) error {
	if err := s.put(ctx, c.key(), data, expires); err != nil {
		return err
	}
	if _, held := s.held(c); !held && len(s.clusters()) > 1 {
		s.cache.add(c.digest, data)
	}
	return nil
}

func escapeZone(addr string) string { return strings.Replace(addr, "%", "%25", 1) }

func (s *Service) call(ctx context.Context, method, url string, body []byte) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, method, url, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	resp, err := s.client.Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close() //nolint:errcheck // it was only read
	if resp.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s answers %s", req.URL.Host, resp.Status)
	}
	return readChunk(resp.Body, resp.ContentLength)
}

func readChunk(body io.Reader, length int64) ([]byte, error) {
	data := make([]byte, min(max(length, 0), chunkSize))
	_, err := io.ReadFull(body, data)
	return data, err
}

func (s *Service) serveGet(w http.ResponseWriter, r *http.Request) {
	c, ok := parseChunk(r.PathValue("chunk"))
	in, err := strconv.ParseUint(r.FormValue("in"), 10, 64)
	clusters := s.clusters()
	tier := slices.Index(clusters, overlay.Cluster(in))
	if !ok || err != nil || tier < 0 {
		w.WriteHeader(http.StatusBadRequest)
		return
	}
	data, err := s.relay(r.Context(), c, clusters[:tier])
	if err != nil {
		w.WriteHeader(http.StatusServiceUnavailable)
		return
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Content-Length", strconv.Itoa(len(data)))
	_, _ = w.Write(data) // the caller has gone
}

func (s *Service) servePut(w http.ResponseWriter, r *http.Request) {
	c, ok := parseChunk(r.PathValue("chunk"))
	expires, badTime := time.Parse(time.RFC3339Nano, r.URL.Query().Get("expires"))
	data, badBody := readChunk(r.Body, r.ContentLength)
	if !ok || badTime != nil || badBody != nil || !c.is(data) {
		w.WriteHeader(http.StatusBadRequest)
	} else if s.storeChunk(r.Context(), c, data, expires) != nil {
		w.WriteHeader(http.StatusServiceUnavailable)
	}
}
