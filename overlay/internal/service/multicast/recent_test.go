package multicast

import "testing"

func TestOnlyRecentDeedsAreRemembered(t *testing.T) {
	var r recent
	for transmission := range uint64(3 * remembered) {
		if !r.add(action{transmission: transmission}) || r.add(action{transmission: transmission - min(transmission, remembered)}) {
			t.Fatalf("wrong at deed %d", transmission)
		}
	}
	if held := len(r.newer) + len(r.older); held > 2*remembered {
		t.Errorf("%d deeds are held", held)
	}
}
