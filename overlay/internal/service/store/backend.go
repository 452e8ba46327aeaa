package store

import (
	"errors"

	"github.com/tracecluster/tracecluster/overlay/internal/service/vicinity"
)

// ErrDamaged is how a backend says that it has lost a value for good.
var ErrDamaged = errors.New("the stored value is damaged")

// A Backend holds the items of a store. No method may wait for a write.
type Backend interface {
	// Durable reports whether the items outlast the process.
	Durable() bool
	// Load passes each item's header and the size of its value to index, and returns
	// the members that were last remembered.
	Load(index func(h Header, size int)) []vicinity.Profile
	Remember(members []vicinity.Profile)

	// Value returns that of the last item put under a key. It must not be changed.
	Value(Key) ([]byte, error)
	Put(Item)
	Drop(Key)
	// Sync calls done once all changes so far are durable, at once or as a later
	// event of the store's node.
	Sync(done func(error))
	// Failing reports whether the last attempt to write failed.
	Failing() bool

	// Cost returns what an item takes up, with its [IndexCost].
	Cost(key Key, size int) Usage
}

// Usage is an amount of memory and of disk, in bytes.
type Usage struct{ Memory, Disk int64 }

func (u Usage) plus(v Usage) Usage  { return Usage{u.Memory + v.Memory, u.Disk + v.Disk} }
func (u Usage) minus(v Usage) Usage { return Usage{u.Memory - v.Memory, u.Disk - v.Disk} }

// IndexCost returns the memory that a key takes in a store's index.
func IndexCost(key Key) int64 {
	const entryBytes = 176
	return int64(entryBytes + len(key.Name) + len(key.Namespace))
}

// Memory is a [Backend] that ends with its process.
type Memory struct{ values map[Key][]byte }

// NewMemory returns an empty one.
func NewMemory() *Memory { return &Memory{make(map[Key][]byte)} }

// Durable implements [Backend].
func (*Memory) Durable() bool { return false }

// Load implements [Backend].
func (*Memory) Load(func(Header, int)) []vicinity.Profile { return nil }

// Remember implements [Backend].
func (*Memory) Remember([]vicinity.Profile) {}

// Value implements [Backend].
func (m *Memory) Value(key Key) ([]byte, error) { return m.values[key], nil }

// Put implements [Backend].
func (m *Memory) Put(r Item) { m.values[r.Key] = r.Value }

// Drop implements [Backend].
func (m *Memory) Drop(key Key) { delete(m.values, key) }

// Sync implements [Backend].
func (*Memory) Sync(done func(error)) { done(nil) }

// Failing implements [Backend].
func (*Memory) Failing() bool { return false }

// Cost implements [Backend].
func (*Memory) Cost(key Key, size int) Usage {
	const slotBytes = 112
	return Usage{Memory: IndexCost(key) + slotBytes + int64(size)}
}
