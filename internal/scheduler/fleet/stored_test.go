package fleet_test

import (
	"encoding/json"
	"testing"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
)

// These are in databases, with every member set. A tree must keep its bytes, or its
// digest would change. A report must at least be read back whole.
const (
	storedTree = `{"algorithm":"tr","clusters":[{"hosts":["a"],"id":"c1","index":2,"landmarks":["192.0.2.1"],"parent":"c0",` +
		`"routers":["192.0.2.2"],"rtt_ms":0,"size":1,"tier":1},{"id":"c0","index":0,"size":0,"tier":0}],` +
		`"unplaced":[{"host":"b","reason":"why"}],"ids_issued":3}`
	storedReport = `{"audit":{"answered":1,"budget":2,"hosts":3,"method":"sample","pings":4,"scored_hosts":5},"baselines":[],` +
		`"by_cluster":[{"davies_bouldin":1,"fcr":0.5,"gain_ratio":2,"id":"c1","intra_ms":3,"probes_per_host":4,"scored_hosts":5,"size":6}],` +
		`"created_at":"2026-01-05T12:00:00Z","hosts":7,"served":{"algorithm":"tr","alone":0.1,"clusters":2,"davies_bouldin":3,` +
		`"fcr":0.4,"fcr_high":0.5,"fcr_low":0.3,"gain_ratio":6,"intra_ms":7,"probes_per_host":8},"unknown":"what","version":9,` +
		`"worst_hosts":[{"cluster":"c1","fcr":1,"host":"a","intra_ms":2,"nearer_cluster":"c2"}]}`
)

func wantSameJSON[T any](t *testing.T, stored string) {
	t.Helper()
	var value T
	check(t, json.Unmarshal([]byte(stored), &value))
	if got, err := json.Marshal(value); err != nil || string(got) != stored {
		t.Errorf("%s\nbecomes\n%s, %v", stored, got, err)
	}
}

func TestStoredJSONKeepsItsForm(t *testing.T) {
	wantSameJSON[tree.Tree](t, storedTree)
	wantSameJSON[api.Report](t, storedReport)
}
