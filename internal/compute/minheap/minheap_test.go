package minheap_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/tracecluster/tracecluster/internal/compute/minheap"
)

func TestPopReturnsTheLeastKeyWithItsItem(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	var heap minheap.Heap[float64, int]
	var model []int
	for range 5000 {
		heap.ManyTies = random.IntN(2) == 0
		if len(model) == 0 || random.IntN(100) < 55 {
			item := random.IntN(200)
			heap.Push(float64(item), item)
			model = append(model, item)
			continue
		}
		slices.Sort(model)
		if key, item := heap.Pop(); item != model[0] || key != float64(item) {
			t.Fatalf("popped %v, %d; want %d", key, item, model[0])
		}
		if model = model[1:]; heap.Len() != len(model) {
			t.Fatalf("Len is %d, want %d", heap.Len(), len(model))
		}
	}
}
