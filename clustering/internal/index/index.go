// Package index works with things that are numbered from 0. The stages number
// hosts, routers and sites so, and keep their tables in slices.
package index

// None is the number of nothing.
const None = -1

// UpTo returns the numbers from 0 to n-1.
func UpTo(n int) []int32 {
	numbers := make([]int32, n)
	for i := range numbers {
		numbers[i] = int32(i)
	}
	return numbers
}

// Head returns the first n items, or all if there are fewer.
func Head[T any](items []T, n int) []T {
	return items[:min(n, len(items))]
}

// Root returns the root of i in a union-find forest, halving the way there.
func Root(parents []int32, i int32) int32 {
	for parents[i] != i {
		parents[i] = parents[parents[i]]
		i = parents[i]
	}
	return i
}

// An Interner numbers values in order of first appearance.
type Interner[T comparable] struct {
	Values  []T
	Numbers map[T]int32
}

// Intern returns a value's number.
func (in *Interner[T]) Intern(value T) int32 {
	i, ok := in.Numbers[value]
	if !ok {
		if in.Numbers == nil {
			in.Numbers = map[T]int32{}
		}
		i = int32(len(in.Values))
		in.Numbers[value] = i
		in.Values = append(in.Values, value)
	}
	return i
}

// Join makes one tree of two in a union-find forest. The lower root stays, so the roots do
// not depend on the order of joining.
func Join(parents []int32, a, b int32) {
	a, b = Root(parents, a), Root(parents, b)
	parents[max(a, b)] = min(a, b)
}

// Flatten points everything in a forest that [Join] made straight at its root, and counts the roots.
func Flatten(parents []int32) (roots int) {
	for i, parent := range parents {
		if parents[i] = parents[parent]; int(parent) == i {
			roots++
		}
	}
	return roots
}

// GroupBy returns the items that have the same key, in order of first appearance.
func GroupBy[T any, K comparable](items []T, key func(T) K) (groups [][]T) {
	var keys Interner[K]
	for _, item := range items {
		i := keys.Intern(key(item))
		if int(i) == len(groups) {
			groups = append(groups, nil)
		}
		groups[i] = append(groups[i], item)
	}
	return groups
}
