package node

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/blob"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/member"
	"github.com/tracecluster/tracecluster/overlay/internal/service/multicast"
	"github.com/tracecluster/tracecluster/overlay/internal/service/store"
)

// The limits on sizes, in bytes.
const (
	MaxName    = store.MaxName // of a key, a namespace or an object
	MaxValue   = store.MaxValue
	MaxMessage = 64 << 10
)

// maxTTL keeps times of expiry far from the end of their range.
const maxTTL = 100 * 365 * 24 * time.Hour

// A Tier picks one of the node's own clusters, counting from the root. Only a tiered
// overlay such as Whirl has any but the root.
type Tier int

// The outermost and the innermost tier.
const (
	Root Tier = 0
	Leaf Tier = -1
)

func (t Tier) cluster(n *overlay.Node) (overlay.Cluster, error) {
	tiers := n.Tiers()
	if t == Leaf {
		t = Tier(len(tiers) - 1)
	}
	switch {
	case t < 0 || int(t) >= len(tiers):
		return 0, invalid("the tier %d is neither the leaf nor a number from 0 to %d", t, len(tiers)-1)
	case !n.In(tiers[t].Cluster):
		return 0, invalid("%s has no tiers; leave the tier out, or run an overlay such as whirl", n.Design().Name)
	}
	return tiers[t].Cluster, nil
}

// A Namespace is a range of the key space: the IDs that start with the first Bits of
// the SHA-256 of its name. That is about one node's share in 2^Bits.
type Namespace struct {
	Name string
	// Bits is from 0 to 32.
	Bits int
}

func (ns Namespace) check() error {
	if ns.Bits < 0 || ns.Bits > multicast.MaxBits {
		return invalid("a namespace has from 0 to %d bits, not %d", multicast.MaxBits, ns.Bits)
	}
	return checkName("namespace", ns.Name)
}

func checkName(of, name string) error {
	if name == "" || len(name) > MaxName {
		return invalid("the name of the %s must have from 1 to %d bytes, not %d", of, MaxName, len(name))
	}
	return nil
}

// A Key names a value. Keys that differ in any field are different keys.
type Key struct {
	Name string
	// Tier is the cluster that has the key. It is not seen outside that cluster, and
	// neither it nor the requests for it leave the cluster.
	Tier Tier
	// Namespace, if set, puts the key on the nodes that a multicast to it reaches.
	Namespace Namespace
}

func (k Key) resolve(n *overlay.Node) (store.Key, error) {
	in, err := k.Tier.cluster(n)
	if k.Namespace != (Namespace{}) {
		err = cmp.Or(err, k.Namespace.check())
	}
	if strings.HasPrefix(k.Name, blob.KeyPrefix) {
		err = invalid("keys that start with %q belong to blobs", blob.KeyPrefix)
	}
	return store.Key{In: in, Name: k.Name, Namespace: k.Namespace.Name, Bits: uint8(k.Namespace.Bits)}, cmp.Or(checkName("key", k.Name), err)
}

// awaitKey is await for work on a key.
func awaitKey[T any](ctx context.Context, n *Node, key Key, start func(*member.Member, store.Key, func(T, error))) (T, error) {
	return await(ctx, n, func(m *member.Member, done func(T, error)) {
		if resolved, err := key.resolve(m.Node()); err != nil {
			var none T
			done(none, err)
		} else {
			start(m, resolved, done)
		}
	})
}

func (n *Node) change(ctx context.Context, key Key, change func(*store.Store, store.Key, func(error))) error {
	_, err := awaitKey(ctx, n, key, func(m *member.Member, key store.Key, done func(struct{}, error)) {
		change(m.Store(), key, func(err error) { done(struct{}{}, err) })
	})
	return err
}

// Get returns the value of a key, or [ErrNotFound].
func (n *Node) Get(ctx context.Context, key Key) ([]byte, error) {
	return awaitKey(ctx, n, key, func(m *member.Member, key store.Key, done func([]byte, error)) { m.Store().Get(key, done) })
}

// Put sets the value of a key. It returns nil once two nodes hold it, on disk if they
// have a DataDir, or one if the cluster has no other.
func (n *Node) Put(ctx context.Context, key Key, value []byte) error {
	return n.PutFor(ctx, key, value, 0)
}

// PutFor is Put for a value that expires after some time. Zero is never.
func (n *Node) PutFor(ctx context.Context, key Key, value []byte, ttl time.Duration) error {
	expires, err := expiry(ttl)
	if err != nil {
		return err
	}
	value = bytes.Clone(value)
	return n.change(ctx, key, func(s *store.Store, key store.Key, done func(error)) { s.Put(key, value, expires, done) })
}

func expiry(ttl time.Duration) (time.Time, error) {
	switch {
	case ttl < 0 || ttl > maxTTL:
		return time.Time{}, invalid("a time to live is from 0s to a hundred years, not %v", ttl)
	case ttl == 0:
		return time.Time{}, nil
	}
	return time.Now().Add(ttl), nil
}

// Delete removes a key, with the same promise as Put. The key need not exist.
func (n *Node) Delete(ctx context.Context, key Key) error {
	return n.change(ctx, key, (*store.Store).Delete)
}

// Route looks a key up, and returns the nodes on the way from this one to the owner.
func (n *Node) Route(ctx context.Context, key Key) (overlay.Path, error) {
	return awaitKey(ctx, n, key, func(m *member.Member, key store.Key, done func(overlay.Path, error)) {
		m.Node().Lookup(key.In, key.Point(), func(path overlay.Path, err error) { done(slices.Clone(path), err) })
	})
}
