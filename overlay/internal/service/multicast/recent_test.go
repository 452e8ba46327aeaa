package multicast

import "testing"

func TestOnlyRecentDeedsAreRemembered(t *testing.T) {
	var r recent
	for post := range uint64(3 * remembered) {
		if !r.add(deed{post: post}) || r.add(deed{post: post - min(post, remembered)}) {
			t.Fatalf("wrong at deed %d", post)
		}
	}
	if held := len(r.newer) + len(r.older); held > 2*remembered {
		t.Errorf("%d deeds are held", held)
	}
}
