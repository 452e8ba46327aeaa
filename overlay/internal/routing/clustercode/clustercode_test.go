package clustercode

import (
	"testing"

	"github.com/tracecluster/tracecluster/overlay"
)

func tiers(indexes ...int) []overlay.Tier {
	path := []overlay.Tier{{}}
	for _, index := range indexes {
		path = append(path, overlay.Tier{Index: index})
	}
	return path
}

func TestACodeExtendsItsParentsAndNoSiblings(t *testing.T) {
	parent, parentLength := Of(tiers(2))
	for a := range 70 {
		code, length := Of(tiers(2, a))
		if code&(1<<parentLength-1) != parent {
			t.Errorf("the code %b of child %d does not end in %b", code, a, parent)
		}
		for b := range 70 {
			if other, _ := Of(tiers(2, b)); a != b && other&(1<<length-1) == code {
				t.Errorf("the code %b of child %d ends in that of child %d", other, b, a)
			}
		}
	}
}

func TestASuffixLeavesTheRestOfTheID(t *testing.T) {
	const ones = ^overlay.ID(0)
	for _, test := range []struct {
		tiers []overlay.Tier
		want  overlay.ID
	}{
		{tiers(), ones},
		{tiers(1, 0), ones&^0b1111 | 0b1_010},
		{tiers(1<<30, 1<<30, 1<<30), ones >> MaxBits << MaxBits},
	} {
		if got := Suffix(ones, test.tiers); got != test.want {
			t.Errorf("%v: got %v, want %v", test.tiers, got, test.want)
		}
	}
}
