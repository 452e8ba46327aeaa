package clustercode

import (
	"math/bits"

	"github.com/tracecluster/tracecluster/overlay"
)

// prefixBits is what each tier takes of a prefix.
const prefixBits = 6

// Prefix is a [overlay.Design.Place] that puts the clusters in the highest bits,
// so that each is a subtree of the IDs.
//
// There a code decides how many keys a cluster owns, and the code of [Of] would
// give half of them to the first sibling. So each tier has a fixed width, and
// holds its index lowest bit first: however many siblings are numbered from
// zero, none has more than twice the keys of another. Siblings whose indexes
// differ by 64 share a prefix, as do the tiers beyond [MaxBits]. A tier that a node
// lacks counts as index zero, or a host with no cluster could have a subtree, and
// a large share of the keys, to itself.
func Prefix(random overlay.ID, tiers []overlay.Tier) overlay.ID {
	var code uint64
	for depth, tier := range tiers[1:min(len(tiers), 1+MaxBits/prefixBits)] {
		code |= uint64(tier.Index) % (1 << prefixBits) << (depth * prefixBits)
	}
	return overlay.ID(bits.Reverse64(code)) | random>>MaxBits
}
