// Package euclid measures between points.
package euclid

// SquaredDistance is several times faster than gonum's Distance, which guards
// against an overflow that RTTs cannot cause.
func SquaredDistance(a, b []float64) float64 {
	b = b[:len(a)]
	sum := 0.0
	for i, x := range a {
		sum += (x - b[i]) * (x - b[i])
	}
	return sum
}
