// Package clustercode writes a node's place in the cluster tree into its ID.
package clustercode

import (
	"math/bits"

	"github.com/tracecluster/tracecluster/overlay"
)

// MaxBits is the most of an ID that a code takes. The rest keeps nodes apart.
const MaxBits = 24

// Of returns the code of the last of some tiers, first bit lowest, and its
// length. Each tier below the root adds the Elias gamma code of its index. So a
// cluster's code extends its parent's, no sibling's code starts with it, and it
// stays the same when siblings come and go. It is cut off at [MaxBits], beyond
// which clusters may share a code.
func Of(tiers []overlay.Tier) (code overlay.ID, length int) {
	for _, tier := range tiers[1:] {
		number := uint64(tier.Index) + 1
		digits := bits.Len64(number)
		// So many zeros announce the number, whose leading one ends them.
		code |= overlay.ID(bits.Reverse64(number)>>(64-digits)) << (length + digits - 1)
		length += 2*digits - 1
	}
	length = min(length, MaxBits)
	return code & (1<<length - 1), length
}

// Suffix is a [overlay.Design.Place] that puts the code in the lowest bits.
func Suffix(random overlay.ID, tiers []overlay.Tier) overlay.ID {
	code, length := Of(tiers)
	return random>>length<<length | code
}
