package blob

import (
	"container/list"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"os"
	"path/filepath"
	"sync"
)

// A Cache keeps the chunks that were last used, up to some size. Nothing in it is
// needed, so it syncs nothing, and takes a chunk that it cannot read for one that it lacks.
type Cache struct {
	dir   string // empty for a cache in memory
	limit int64

	mu       sync.Mutex
	bytes    int64
	byDigest map[Digest]*list.Element
	byUse    list.List // of cached, the newest first
}

type cached struct {
	digest Digest
	cost   int64
	data   []byte // nil if it is in a file
}

// NewCache returns a cache in a folder, with what an earlier one left there, or in
// memory if dir is empty.
func NewCache(dir string, limit int64) (*Cache, error) {
	c := &Cache{dir: dir, limit: limit, byDigest: make(map[Digest]*list.Element)}
	if dir == "" {
		return c, nil
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	files, err := os.ReadDir(dir)
	for _, file := range files {
		digest, badName := hex.DecodeString(file.Name())
		if info, badFile := file.Info(); errors.Join(badName, badFile) == nil && len(digest) == sha256.Size {
			c.insert(Digest(digest), info.Size(), nil)
		}
	}
	return c, err
}

// Bytes returns how much the cache takes up.
func (c *Cache) Bytes() int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.bytes
}

func (c *Cache) path(digest Digest) string {
	return filepath.Join(c.dir, hex.EncodeToString(digest[:]))
}

func (c *Cache) get(digest Digest) (data []byte, found bool) {
	c.mu.Lock()
	e := c.byDigest[digest]
	if e != nil {
		c.byUse.MoveToFront(e)
		data = e.Value.(cached).data
	}
	c.mu.Unlock()
	if e == nil || c.dir == "" {
		return data, e != nil
	}
	data, err := os.ReadFile(c.path(digest))
	if err == nil && sha256.Sum256(data) == digest {
		return data, true
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byDigest[digest] == e {
		c.evict(e)
	}
	return nil, false
}

func (c *Cache) add(digest Digest, data []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch size := int64(len(data)); {
	case c.byDigest[digest] != nil || size > c.limit:
	case c.dir == "":
		c.insert(digest, size, data)
	case os.WriteFile(c.path(digest), data, 0o600) == nil:
		c.insert(digest, size, nil)
	default:
		_ = os.Remove(c.path(digest)) // there may be none
	}
}

func (c *Cache) insert(digest Digest, size int64, data []byte) {
	const block = 4096
	entry := cached{digest, (size + block - 1) / block * block, data}
	c.byDigest[digest], c.bytes = c.byUse.PushFront(entry), c.bytes+entry.cost
	for c.bytes > c.limit {
		c.evict(c.byUse.Back())
	}
}

func (c *Cache) evict(e *list.Element) {
	entry := c.byUse.Remove(e).(cached)
	delete(c.byDigest, entry.digest)
	if c.bytes -= entry.cost; c.dir != "" {
		_ = os.Remove(c.path(entry.digest)) // the next start tries again
	}
}
