package disk

import (
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"go.etcd.io/bbolt"
	"golang.org/x/sync/errgroup"

	"github.com/tracecluster/tracecluster/overlay/internal/service/store"
)

// retryPause is the time between attempts to write to a disk that fails.
const retryPause = time.Second

// A batch is some changes that are committed together.
type batch struct {
	items          map[store.Key]*store.Item // nil for a key that is dropped
	state, members []byte
	waiting        []func(error)
}

func (b *batch) empty() bool { return len(b.items) == 0 && b.state == nil && b.members == nil }

func (b *batch) set(key store.Key, item *store.Item) {
	if b.items == nil {
		b.items = make(map[store.Key]*store.Item)
	}
	b.items[key] = item
}

// inherit takes over the changes of an earlier batch that failed.
func (b *batch) inherit(earlier batch) {
	for key, item := range earlier.items {
		if _, changed := b.items[key]; !changed {
			b.set(key, item)
		}
	}
	if b.state == nil {
		b.state = earlier.state
	}
	if b.members == nil {
		b.members = earlier.members
	}
}

// change adds to the next batch.
func (d *Disk) change(add func(*batch)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	add(&d.next)
	select {
	case d.wake <- struct{}{}:
	default:
	}
}

func (d *Disk) commitAll() {
	var retry <-chan time.Time
	for wake := d.wake; ; {
		select {
		case <-d.closing:
			d.closed <- d.commitNext()
			return
		case <-wake:
		case <-retry:
		}
		wake, retry = d.wake, nil
		if err := d.commitNext(); err != nil {
			d.log.Error("the disk cannot be written, so the node takes no more keys", "error", err)
			wake, retry = nil, time.After(retryPause)
		}
	}
}

func (d *Disk) commitNext() (err error) {
	d.mu.Lock()
	b := d.next
	d.next, d.writing = batch{}, b
	d.mu.Unlock()
	if !b.empty() {
		err = d.commit(b)
	}
	d.mu.Lock()
	if d.writing, d.failing = (batch{}), err != nil; d.failing {
		d.next.inherit(b)
	}
	d.mu.Unlock()
	if len(b.waiting) > 0 {
		d.dispatch(func() {
			for _, done := range b.waiting {
				done(err)
			}
		})
	}
	return err
}

// commit writes the files before the records that name them, and removes files
// only once no record does.
func (d *Disk) commit(b batch) error {
	if err := d.writeFiles(b); err != nil {
		return err
	}
	var replaced []string
	err := d.db.Update(func(tx *bbolt.Tx) (err error) {
		if replaced, err = putItems(tx.Bucket(itemsBucket), b.items); err == nil && b.state != nil {
			err = tx.Bucket(nodeBucket).Put(stateKey, b.state)
		}
		if err == nil && b.members != nil {
			err = tx.Bucket(nodeBucket).Put(memberKey, b.members)
		}
		return err
	})
	if err != nil {
		return err
	}
	for _, name := range replaced {
		_ = os.Remove(filepath.Join(d.values, name)) // the next Open tries again
	}
	return nil
}

// putItems returns the files that are no longer needed.
func putItems(bucket *bbolt.Bucket, items map[store.Key]*store.Item) (replaced []string, err error) {
	byName := make(map[string]*store.Item, len(items))
	for key, item := range items {
		byName[string(encodeKey(key))] = item
	}
	// A page grows until the commit, so keys must come in order.
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		key, item := []byte(name), byName[name]
		if old, _, err := decode(key, bucket.Get(key)); err == nil && old.inFile() && (item == nil || item.Version != old.Version) {
			replaced = append(replaced, old.fileName())
		}
		if item == nil {
			err = bucket.Delete(key)
		} else {
			err = bucket.Put(key, encode(*item))
		}
		if err != nil {
			return nil, err
		}
	}
	return replaced, nil
}

func (d *Disk) writeFiles(b batch) error {
	const atOnce = 8 // the file system joins their syncs
	var writes errgroup.Group
	writes.SetLimit(atOnce)
	written := false
	for _, item := range b.items {
		if item == nil {
			continue
		}
		if r := (record{Header: item.Header, size: len(item.Value)}); r.inFile() {
			written = true
			writes.Go(func() error { return writeFile(filepath.Join(d.values, r.fileName()), item.Value) })
		}
	}
	if err := writes.Wait(); err != nil || !written {
		return err
	}
	return syncDir(d.values)
}

// writeFile does not empty the file first, for a record may already name the file with these very bytes.
func writeFile(path string, data []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	return errors.Join(err, file.Truncate(int64(len(data))), file.Sync(), file.Close())
}

func syncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
