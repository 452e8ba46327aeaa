package clustercode_test

import (
	"math/bits"
	"slices"
	"testing"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/clustercode"
)

func TestPrefixesShareTheKeysFairlyAmongSiblings(t *testing.T) {
	for siblings := 2; siblings <= 64; siblings++ {
		prefix := func(index int) overlay.ID { return clustercode.Prefix(0, []overlay.Tier{{}, {Index: index}}) }
		var keys [64]int
		for key := range overlay.ID(64) {
			owner := 0
			for index := range siblings {
				if prefix(index)^key<<58 < prefix(owner)^key<<58 {
					owner = index
				}
			}
			keys[owner]++
		}
		for index, share := range keys[:siblings] {
			if least := 64 >> bits.Len(uint(siblings-1)); share < least || share > 2*least {
				t.Fatalf("sibling %d of %d owns %d of 64 keys", index, siblings, share)
			}
		}
	}
}

func TestAPrefixLeavesTheRestOfAnIDToChance(t *testing.T) {
	for _, c := range []struct {
		tiers []overlay.Tier
		want  overlay.ID
	}{
		{[]overlay.Tier{{}}, 0x000000ffffffffff},
		{[]overlay.Tier{{}, {Index: 1}, {Index: 64 + 2}}, 0x810000ffffffffff},
		{slices.Repeat([]overlay.Tier{{Index: 1}}, 30), 0x820820ffffffffff},
	} {
		if got := clustercode.Prefix(^overlay.ID(0), c.tiers); got != c.want {
			t.Errorf("%v gives %v, want %v", c.tiers, got, c.want)
		}
	}
}
