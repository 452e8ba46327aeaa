package fleet_test

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/incident"
	"github.com/tracecluster/tracecluster/internal/scheduler"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/internal/scheduler/watch"
	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/internal/server/labels"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
	"github.com/tracecluster/tracecluster/internal/topology/label"
	"github.com/tracecluster/tracecluster/internal/topology/treeapi"
	"github.com/tracecluster/tracecluster/measure"
)

// testdata holds an SQLite file and a Postgres dump of each release's schema, never to be
// changed. Each is what fill left behind at the time.
var keep = flag.Bool("keep", false, "add the databases of a new schema to testdata")

var (
	someReport    = api.Report{Version: 1, CreatedAt: noon, Hosts: 3, Served: api.Score{Algorithm: "tr", FCR: new(0.25)}}
	longAgo       = noon.Add(-day)
	someIncident  = incident.Incident{ID: "i1", Kind: incident.Loss, Start: longAgo, End: noon, Hosts: []string{"a"}, Evidence: "It lost some."}
	someAuthority = fleet.Authority{PrivateKey: []byte("key"), Certificate: []byte("certificate")}
)

func fill(t *testing.T, store *fleet.Store) {
	t.Helper()
	check(t, scheduler.Lifetimes{}.Apply(t.Context(), store, noon))
	askAtNoon(t, store)
	answer(t, store, traceFrom("a"), noon)

	_, err := store.AddToken(t.Context(), api.TokenRequest{Role: api.RoleNode, Name: "a node", Host: "a"}, "node", noon)
	check(t, err)
	step, err := store.BeginAuditStep(t.Context(), stepAt(1, noon))
	check(t, err)
	check(t, store.FinishAudit(t.Context(), step, someReport))
	_, err = store.Authority(t.Context(), someAuthority)
	check(t, err)

	// It has departed, so that the runs of all schemas load the same.
	enrol(t, store, "mover", at("10.0.0.2"), "mover's", longAgo)
	_, err = store.CheckIn(t.Context(), "mover", at("10.0.0.3", "10.0.0.254"), longAgo.Add(time.Second))
	check(t, err)
	check(t, store.Upkeep(t.Context(), fleet.UpkeepPlan{DepartBefore: noon}, noon))

	_, err = labels.Edit(t.Context(), store.DB, treeapi.FromTable, map[string]label.Set{"a": {"rack": "r 1"}}, true)
	check(t, errors.Join(err, labels.NameCluster(t.Context(), store.DB, "c1", "Zürich")))
	body, err := json.Marshal(someIncident)
	check(t, errors.Join(err, store.DB.Write(t.Context(), func(tx *database.Tx) {
		tx.Exec("INSERT INTO incidents (id, started_at, ended_at, first_kind, body) VALUES ('i1', $1, $2, 'loss', $3)", longAgo, noon, string(body))
	})))
}

func wantSchema1(t *testing.T, store *fleet.Store) {
	t.Helper()
	if token, err := store.Token(t.Context(), fleet.HashToken("token")); err != nil || token.Host != "a" {
		t.Errorf("the token: %v, %v", token, err)
	}
	if got, want := newest(t, store), (tree.Version{Number: 1, CreatedAt: noon, Tree: someTree}); !reflect.DeepEqual(got, want) {
		t.Errorf("the version: %+v", got)
	}
	wantOutstanding(t, store, noon, pingProbe)

	// However old the database is, nothing expires as the server starts.
	check(t, scheduler.Lifetimes{Retention: day, DepartAfter: day, ForgetAfter: day}.Apply(t.Context(), store, time.Now()))
	want := loaded{[]clustering.Host{atHome(false)}, []measure.Measurement{traceFrom("a")}}
	if _, got := begin(t, store, noon); !reflect.DeepEqual(got, want) {
		t.Errorf("a run loads %+v, want %+v", got, want)
	}
	if stored, err := store.Add(t.Context(), want.measurements, noon); err != nil || stored != 0 {
		t.Errorf("a repeat of an old measurement: %d stored, %v", stored, err)
	}
}

func wantSchema2(t *testing.T, store *fleet.Store) {
	t.Helper()
	if token, err := store.Token(t.Context(), fleet.HashToken("node")); err != nil || token.Host != "a" || token.Name != "a node" {
		t.Errorf("the node's token: %v, %v", token, err)
	}
	if got, err := store.LatestReport(t.Context()); err != nil || !reflect.DeepEqual(got, someReport) {
		t.Errorf("the report: %+v, %v", got, err)
	}
	if got, err := store.Authority(t.Context(), fleet.Authority{PrivateKey: []byte{1}, Certificate: []byte{1}}); err != nil || !reflect.DeepEqual(got, someAuthority) {
		t.Errorf("the authority: %+v, %v", got, err)
	}
}

func wantSchema3(t *testing.T, store *fleet.Store) {
	t.Helper()
	host, err := store.Host(t.Context(), "mover")
	if err != nil || host.FirstHops != "10.0.0.254" || host.FormerAddr.String() != "10.0.0.2" || !host.MovedAt.Equal(longAgo.Add(time.Second)) {
		t.Errorf("the host that moved: %+v, %v", host, err)
	}
}

func wantSchema6(t *testing.T, store *fleet.Store) {
	t.Helper()
	if got, err := labels.Load(t.Context(), store.DB, labels.State{}); err != nil || got.Hosts["a"]["rack"] != "r 1" || got.Given.Clusters["c1"] != "Zürich" {
		t.Errorf("the labels and names: %+v, %v", got, err)
	}
	watching, err := watch.New(t.Context(), watch.Config{Store: store})
	check(t, err)
	if got, _, err := watching.Incident(t.Context(), "i1"); err != nil || !reflect.DeepEqual(got, someIncident) {
		t.Errorf("the incident: %+v, %v", got, err)
	}
}

// keptSchemas are those in testdata, each with a check of what it was the first to store.
var keptSchemas = []struct {
	number int64
	want   func(*testing.T, *fleet.Store)
}{{1, wantSchema1}, {2, wantSchema2}, {3, wantSchema3}, {6, wantSchema6}}

func TestADatabaseOfEachSchemaStillOpens(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, database string) {
		store, onPostgres := open(t, database), strings.HasPrefix(database, "postgres://")
		current, err := store.DB.SchemaVersion(t.Context())
		check(t, err)
		fixture := "testdata/schema-%d.db.gz"
		if onPostgres {
			fixture = "testdata/schema-%d.sql.gz"
		}
		if *keep {
			fill(t, store)
			check(t, store.Close())
			pack(t, fmt.Sprintf(fixture, current), database, onPostgres)
		}
		if keptSchemas[len(keptSchemas)-1].number != current {
			t.Errorf("no database of schema %d is kept", current)
		}
		for i, schema := range keptSchemas {
			old := open(t, unpack(t, fmt.Sprintf(fixture, schema.number), onPostgres))
			for _, earlier := range keptSchemas[:i+1] {
				earlier.want(t, old)
			}
		}
	})
}

func pack(t *testing.T, fixture, database string, onPostgres bool) {
	t.Helper()
	content, err := os.ReadFile(database)
	if onPostgres {
		content, err = exec.CommandContext(t.Context(), testenv.Program(t, "pg_dump"), "--inserts", "--no-owner", database).Output()
	}
	check(t, err)
	file, err := os.OpenFile(fixture, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	check(t, err)
	packed := gzip.NewWriter(file)
	_, err = packed.Write(content)
	check(t, errors.Join(err, packed.Close(), file.Close()))
}

func unpack(t *testing.T, fixture string, onPostgres bool) (database string) {
	t.Helper()
	file, err := os.ReadFile(fixture)
	check(t, err)
	packed, err := gzip.NewReader(bytes.NewReader(file))
	check(t, err)
	if onPostgres {
		database = pgtest.URL(t)
		restore := exec.CommandContext(t.Context(), testenv.Program(t, "psql"), "--no-psqlrc", "--set", "ON_ERROR_STOP=1", database)
		restore.Stdin = packed
		if out, err := restore.CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, out)
		}
		return database
	}
	content, err := io.ReadAll(packed)
	check(t, err)
	database = filepath.Join(t.TempDir(), "old.db")
	check(t, os.WriteFile(database, content, 0o600))
	return database
}
