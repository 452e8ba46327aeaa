// Package disk keeps a node's state and keys in a folder. It is a [store.Backend].
//
// Everything but large values is in a bbolt database. Those have a file each, so that
// they neither count as the process's memory nor hold their space once deleted.
// Changes gather in memory while the last are written, and are then committed together.
package disk

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"time"

	"go.etcd.io/bbolt"
	bbolterrors "go.etcd.io/bbolt/errors"

	"github.com/tracecluster/tracecluster/overlay/internal/service/store"
	"github.com/tracecluster/tracecluster/overlay/internal/service/vicinity"
)

// format is the version of what the folder holds.
const format = "1"

var (
	itemsBucket, nodeBucket        = []byte("items"), []byte("node")
	formatKey, stateKey, memberKey = []byte("format"), []byte("state"), []byte("members")
)

// A Disk is an open folder. It is safe for concurrent use.
type Disk struct {
	db       *bbolt.DB
	values   string // the folder of the large values
	log      *slog.Logger
	dispatch func(func())

	// What Open read, until Load takes it.
	loaded  []record
	members []vicinity.Profile

	wake    chan struct{}
	closing chan struct{}
	closed  chan error

	mu            sync.Mutex
	next, writing batch
	failing       bool
}

// Open opens or makes a folder, and decodes into state what was last given to [SaveState].
// The functions that have to wait in Sync are called by way of dispatch.
func Open[S any](dir string, state *S, dispatch func(func()), log *slog.Logger) (*Disk, error) {
	d := &Disk{
		values: filepath.Join(dir, "values"), log: log, dispatch: dispatch,
		wake: make(chan struct{}, 1), closing: make(chan struct{}), closed: make(chan error, 1),
	}
	if err := os.MkdirAll(d.values, 0o700); err != nil {
		return nil, err
	}
	path := filepath.Join(dir, "node.db")
	var stored []byte
	err := withoutPanic(func() (err error) {
		d.db, err = bbolt.Open(path, 0o600, &bbolt.Options{Timeout: 2 * time.Second, FreelistType: bbolt.FreelistMapType})
		if err != nil {
			return err
		}
		return d.db.Update(func(tx *bbolt.Tx) (err error) {
			stored, err = d.read(tx)
			return err
		})
	})
	if err == nil && stored != nil {
		err = json.Unmarshal(stored, state)
	}
	if err == nil {
		err = errors.Join(d.removeStrayFiles(), syncDir(dir))
	}
	switch {
	case errors.Is(err, bbolterrors.ErrTimeout):
		return nil, fmt.Errorf("another node is using %s", dir)
	case err != nil:
		if d.db != nil {
			err = errors.Join(err, d.db.Close())
		}
		return nil, fmt.Errorf("%s cannot be read: %w; in an empty folder the node starts anew, with what other nodes hold", path, err)
	}
	go d.commitAll()
	return d, nil
}

// withoutPanic returns as an error the panic with which bbolt meets a damaged page.
func withoutPanic(f func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("it is damaged (%v)", cause)
		}
	}()
	return f()
}

func (d *Disk) read(tx *bbolt.Tx) (state []byte, err error) {
	node, err := tx.CreateBucketIfNotExists(nodeBucket)
	if err != nil {
		return nil, err
	}
	if found := node.Get(formatKey); found != nil && string(found) != format {
		return nil, fmt.Errorf("it has the format %q of a later release", found)
	}
	if members := node.Get(memberKey); members != nil {
		if err := json.Unmarshal(members, &d.members); err != nil {
			return nil, err
		}
	}
	items, err := tx.CreateBucketIfNotExists(itemsBucket)
	if err != nil {
		return nil, err
	}
	err = items.ForEach(func(key, data []byte) error {
		r, _, err := decode(key, data)
		d.loaded = append(d.loaded, r)
		return err
	})
	return append(state, node.Get(stateKey)...), errors.Join(err, node.Put(formatKey, []byte(format)))
}

// removeStrayFiles removes what a crash left of values that were being written or removed.
func (d *Disk) removeStrayFiles() error {
	wanted := make(map[string]bool)
	for _, r := range d.loaded {
		if r.inFile() {
			wanted[r.fileName()] = true
		}
	}
	files, err := os.ReadDir(d.values)
	for _, file := range files {
		if !wanted[file.Name()] {
			err = errors.Join(err, os.Remove(filepath.Join(d.values, file.Name())))
		}
	}
	return err
}

// Close writes what is left to be written.
func (d *Disk) Close() error {
	close(d.closing)
	return errors.Join(<-d.closed, d.db.Close())
}

// SaveState stores the JSON form of a value, soon.
func SaveState[S any](d *Disk, state S) { saveJSON(d, &d.next.state, state) }

// Remember implements [store.Backend].
func (d *Disk) Remember(members []vicinity.Profile) { saveJSON(d, &d.next.members, members) }

func saveJSON[V any](d *Disk, field *[]byte, value V) {
	data, err := json.Marshal(value)
	if err != nil {
		d.log.Error("the node's state cannot be saved", "error", err)
		return
	}
	d.change(func(*batch) { *field = data })
}

// Durable implements [store.Backend].
func (*Disk) Durable() bool { return true }

// Load implements [store.Backend].
func (d *Disk) Load(index func(store.Header, int)) []vicinity.Profile {
	for _, r := range d.loaded {
		index(r.Header, r.size)
	}
	d.loaded = nil
	return d.members
}

// Value implements [store.Backend].
func (d *Disk) Value(key store.Key) (value []byte, err error) {
	d.mu.Lock()
	item, found := d.next.items[key]
	if !found {
		item = d.writing.items[key]
	}
	d.mu.Unlock()
	if item != nil {
		return item.Value, nil
	}
	var r record
	err = d.db.View(func(tx *bbolt.Tx) (err error) {
		name := encodeKey(key)
		r, value, err = decode(name, tx.Bucket(itemsBucket).Get(name))
		value = append([]byte{}, value...)
		return err
	})
	if err == nil && r.inFile() {
		value, err = os.ReadFile(filepath.Join(d.values, r.fileName()))
	}
	if errors.Is(err, os.ErrNotExist) || err == nil && checksum(value) != r.checksum {
		err = store.ErrDamaged
	}
	if err != nil {
		d.log.Error("a value cannot be read", "key", key.Name, "error", err)
		return nil, err
	}
	return value, nil
}

// Put implements [store.Backend].
func (d *Disk) Put(item store.Item) { d.change(func(b *batch) { b.set(item.Key, &item) }) }

// Drop implements [store.Backend].
func (d *Disk) Drop(key store.Key) { d.change(func(b *batch) { b.set(key, nil) }) }

// Sync implements [store.Backend].
func (d *Disk) Sync(done func(error)) {
	var idle bool
	d.change(func(b *batch) {
		if idle = b.empty() && d.writing.empty(); !idle {
			b.waiting = append(b.waiting, done)
		}
	})
	if idle {
		done(nil)
	}
}

// Failing implements [store.Backend].
func (d *Disk) Failing() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.failing
}

// Cost implements [store.Backend]. The database's pages are about half full.
func (*Disk) Cost(key store.Key, size int) store.Usage {
	const slotBytes, blockBytes = 16, 4096
	bytes := 2 * (slotBytes + keyPrefixBytes + len(key.Name) + len(key.Namespace) + headerBytes)
	if (record{size: size}).inFile() {
		bytes += (size + blockBytes - 1) / blockBytes * blockBytes
	} else {
		bytes += 2 * size
	}
	return store.Usage{Memory: store.IndexCost(key), Disk: int64(bytes)}
}
