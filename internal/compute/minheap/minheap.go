// Package minheap is a priority queue that, unlike container/heap, does not
// allocate for each item.
package minheap

import "cmp"

// A Heap hands out its items by rising key. The zero value is empty.
type Heap[K cmp.Ordered, T any] struct {
	entries []entry[K, T]
}

type entry[K cmp.Ordered, T any] struct {
	key  K
	item T
}

// Len returns the number of items.
func (h *Heap[K, T]) Len() int { return len(h.entries) }

// Push adds an item.
func (h *Heap[K, T]) Push(key K, item T) {
	added := entry[K, T]{key, item}
	h.entries = append(h.entries, added)
	i := len(h.entries) - 1
	for ; i > 0 && h.entries[(i-1)/2].key > key; i = (i - 1) / 2 {
		h.entries[i] = h.entries[(i-1)/2]
	}
	h.entries[i] = added
}

// Pop removes and returns the item with the least key. The heap must not be empty.
func (h *Heap[K, T]) Pop() (key K, item T) {
	size := len(h.entries) - 1
	top, last := h.entries[0], h.entries[size]
	i := 0
	for child := 1; child < size; child = 2*i + 1 {
		if child+1 < size && h.entries[child+1].key < h.entries[child].key {
			child++
		}
		if last.key <= h.entries[child].key {
			break
		}
		h.entries[i], i = h.entries[child], child
	}
	h.entries[i] = last
	h.entries = h.entries[:size]
	return top.key, top.item
}
