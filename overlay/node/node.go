// Package node runs an overlay node inside a program.
//
//	n, err := node.Start(ctx, node.Config{Server: url, Token: token, Host: "web-1", DataDir: "data"})
//	if err != nil { ... }
//	defer n.Close()
//	err = n.Put(ctx, node.Key{Name: "colour"}, []byte("blue"))
//
// A node stores keys and blobs, multicasts, and finds the nearest copy of an object.
// It is the same node as that of the overlay-node command, and the two can share an
// overlay. docs/reference/overlay-store.md says what the store guarantees.
package node

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/client"
	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/blob"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/disk"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/live"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/member"
	"github.com/tracecluster/tracecluster/overlay/internal/service/location"
	"github.com/tracecluster/tracecluster/overlay/internal/service/multicast"
	"github.com/tracecluster/tracecluster/overlay/internal/service/store"
)

// leaveTimeout bounds the hand-over in [Node.Close].
const leaveTimeout = 20 * time.Second

// A Node is a running member of an overlay. It is safe for concurrent use.
type Node struct {
	config    Config
	session   *live.Session
	disk      *disk.Disk // nil without a DataDir
	multicast *multicast.Service
	location  *location.Service
	blobs     *blob.Service
	cache     *blob.Cache
	spooled   atomic.Int64 // the bytes in the files of [Node.PutBlob]

	callbacks chan func()
	dropped   atomic.Int64

	started  chan struct{} // closed once session is set, or cannot be
	cancel   context.CancelFunc
	ending   <-chan struct{} // closed by cancel
	running  sync.WaitGroup
	stopOnce sync.Once
	stopErr  error
}

// Start returns once the server has admitted the node. It waits for a server that is
// away, unless the DataDir has an admission that still holds. The node then joins its
// overlay, and runs until it is closed, whatever becomes of ctx.
//
// Requests may be made at once, and wait a while for the node to join.
func Start(ctx context.Context, config Config) (*Node, error) {
	config, err := config.withDefaults()
	if err != nil {
		return nil, err
	}
	n := &Node{config: config, callbacks: make(chan func(), maxCallbacks), started: make(chan struct{})}
	n.multicast = multicast.New(func(from overlay.Peer, m multicast.Message) { n.deliver(config.OnMulticast, from, m.Namespace, m.Body) })
	n.location = location.New(func(from overlay.Peer, object string, body []byte) { n.deliver(config.OnMessage, from, object, body) })
	err = n.join(ctx)
	if close(n.started); err != nil {
		return nil, errors.Join(err, n.closeDisk())
	}
	n.blobs = blob.Start(n.session.Host, n.cache, config.Log)
	ctx, n.cancel = context.WithCancel(context.WithoutCancel(ctx))
	n.ending = ctx.Done()
	n.running.Go(func() { n.session.Follow(ctx) })
	n.running.Go(n.runCallbacks)
	return n, nil
}

func (n *Node) join(ctx context.Context) (err error) {
	c := n.config
	a := live.Applicant{
		Design: c.Overlay, Timing: c.Timing, Log: c.Log, State: live.State{Overlay: c.Overlay.Name, Host: c.Host},
		Services: []member.Service{n.multicast, n.location, &moves{node: n}}, Save: func(live.State) {}, OnAdmission: n.onAdmission,
	}
	if a.Server, err = api.New(c.Server, c.Token, c.HTTPClient); err != nil {
		return err
	}
	if a.Client, err = client.New(c.Server, c.Token, c.HTTPClient); err != nil {
		return err
	}
	keys := store.Config{Host: c.Host, OnMember: n.onMember}
	var cacheLimit int64
	keys.Limit, cacheLimit = c.shares()
	if c.DataDir != "" {
		if err := n.openDisk(&a.State); err != nil {
			return err
		}
		keys.Backend, a.Save = n.disk, func(state live.State) { disk.SaveState(n.disk, state) }
	}
	if n.cache, err = blob.NewCache(n.folder("cache"), cacheLimit); err != nil {
		return err
	}
	a.Store = store.New(keys)
	if a.Listener, err = c.listen(ctx, &a.State); err != nil {
		return err
	}
	if n.session, err = a.Join(ctx); err != nil {
		return errors.Join(err, a.Listener.Close())
	}
	return nil
}

func (n *Node) openDisk(state *live.State) (err error) {
	c := n.config
	dispatch := func(f func()) {
		<-n.started
		n.session.Do(func(*member.Member) { f() })
	}
	if n.disk, err = disk.Open(c.DataDir, state, dispatch, c.Log); err != nil {
		return err
	}
	// A start that the server refused, as for a mistyped host, has not made the folder anyone's.
	if state.ID == 0 {
		*state = live.State{Overlay: c.Overlay.Name, Host: c.Host}
	}
	if state.Host != c.Host || state.Overlay != c.Overlay.Name {
		return fmt.Errorf("%s holds the data of the host %q in the overlay %q; give this node a folder of its own", c.DataDir, state.Host, state.Overlay)
	}
	return errors.Join(os.RemoveAll(n.folder("spool")), os.Mkdir(n.folder("spool"), 0o700))
}

// folder returns the path of one in the DataDir, or "" if there is none.
func (n *Node) folder(name string) string {
	if n.config.DataDir == "" {
		return ""
	}
	return filepath.Join(n.config.DataDir, name)
}

func (n *Node) closeDisk() error {
	if n.disk == nil {
		return nil
	}
	return n.disk.Close()
}

// Close stops the node. One with a DataDir keeps its keys, and tells its neighbours to
// expect it back. One without does as [Node.Leave], for at most twenty seconds.
func (n *Node) Close() error {
	if n.disk == nil {
		ctx, cancel := context.WithTimeout(context.Background(), leaveTimeout)
		defer cancel()
		return n.Leave(ctx)
	}
	return n.stop(func() error {
		n.session.Suspend()
		return nil
	})
}

// Leave hands the node's keys to other nodes and stops it, for a host that is not to
// return. If ctx ends first, it stops the node all the same.
func (n *Node) Leave(ctx context.Context) error {
	return n.stop(func() error {
		if err := n.session.Leave(ctx); err != nil {
			return fmt.Errorf("not every key was handed over: %w", err)
		}
		return nil
	})
}

func (n *Node) stop(leave func() error) error {
	n.stopOnce.Do(func() {
		n.cancel()
		n.stopErr = leave()
		n.running.Wait()
		n.stopErr = errors.Join(n.stopErr, n.closeDisk())
	})
	return n.stopErr
}

// WaitReady returns nil once [Status.Ready] holds.
func (n *Node) WaitReady(ctx context.Context) error {
	ticker := time.NewTicker(n.config.Timing.Period / 10)
	defer ticker.Stop()
	for !n.Status().Ready {
		select {
		case <-n.ending:
			return ErrClosed
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-ticker.C:
		}
	}
	return nil
}

// Status describes a node at one moment.
type Status struct {
	Member
	Overlay string
	// Ready means that the node is admitted, has joined, and has heard from enough
	// of the nodes around it to answer reads.
	Ready bool
	// Tiers counts the node's clusters, the root included.
	Tiers int
	// Keys counts those that the node holds a copy of, with deletions and the chunks of blobs.
	Keys int
	// Repairing means that some of those may have too few copies, or be misplaced.
	Repairing bool
	// Missing counts the nodes that it knows of and that do not answer.
	Missing int
	// Memory and Disk are the bytes that the keys take, and MemoryLimit and DiskLimit
	// those at which more are refused. Cache is the bytes of the cached chunks of blobs.
	Memory, MemoryLimit, Disk, DiskLimit, Cache int64

	// These count from the node's start: the keys that repairs sent to other nodes, the
	// bytes of blobs that it found at hand and that it fetched, and the dropped callbacks.
	RepairedKeys, BlobBytesFound, BlobBytesFetched, DroppedCallbacks int64
}

// Status returns the node's present state.
func (n *Node) Status() Status {
	limit, _ := n.config.shares()
	s := Status{
		Overlay: n.config.Overlay.Name, MemoryLimit: limit.Memory, DiskLimit: limit.Disk, Cache: n.cache.Bytes(),
		BlobBytesFound: n.blobs.FoundBytes.Load(), BlobBytesFetched: n.blobs.FetchedBytes.Load(), DroppedCallbacks: n.dropped.Load(),
	}
	n.session.Do(func(m *member.Member) {
		stats := m.Store().Stats()
		s.Member, s.Ready, s.Tiers = n.self(m.Node(), m.Store().Vicinity().Leaf), n.usable() == nil && m.Ready(), len(m.Node().Tiers())
		s.Keys, s.Repairing, s.Missing = stats.Keys, stats.Repairing, m.Store().Vicinity().Missing(overlay.Root).All
		s.Memory, s.Disk, s.RepairedKeys = stats.Usage.Memory, stats.Usage.Disk, int64(stats.Sent)
	})
	return s
}

// Links returns the neighbours that the node routes through.
func (n *Node) Links() (links []overlay.Link) {
	n.session.Do(func(m *member.Member) { links = m.Node().Protocol().Links() })
	return links
}
