// Package minheap is a priority queue that, unlike container/heap, does not
// allocate for each item.
package minheap

import (
	"cmp"

	"github.com/tracecluster/tracecluster/internal/compute/branchless"
)

// A Heap hands out its items by rising key. The zero value is empty.
type Heap[K cmp.Ordered, T any] struct {
	// ManyTies saves a fifth of the time where keys are often equal. It changes the
	// order among equal keys, on which seeded results depend.
	ManyTies bool
	entries  []entry[K, T]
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
	entries, i := h.entries, len(h.entries)-1
	for ; i > 0 && entries[(i-1)/2].key > key; i = (i - 1) / 2 {
		entries[i] = entries[(i-1)/2]
	}
	entries[i] = added
}

// Pop removes and returns the item with the least key. The heap must not be empty.
//
// Which child is less is too random for the processor to predict. So the gap sinks
// to the bottom without a branch, and the last entry rises from there.
func (h *Heap[K, T]) Pop() (key K, item T) {
	entries, size := h.entries, len(h.entries)-1
	top, last := entries[0], entries[size]
	i := 0
	for child := 1; child < size; child = 2*i + 1 {
		child += branchless.OneIf(entries[child+1].key < entries[child].key) // at worst that is last itself
		entries[i], i = entries[child], child
	}
	for ; i > 0; i = (i - 1) / 2 {
		if parent := entries[(i-1)/2].key; parent <= last.key && (h.ManyTies || parent < last.key) {
			break
		}
		entries[i] = entries[(i-1)/2]
	}
	entries[i], h.entries = last, entries[:size]
	return top.key, top.item
}
