package e2e

import (
	"context"
	"crypto/sha256"
	"database/sql"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	_ "github.com/jackc/pgx/v5/stdlib" // the "pgx" driver

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
	"github.com/tracecluster/tracecluster/measure"
)

const (
	chaosAgents, chaosBatch = 25, 20
	// pace keeps the callers from taking the cores that the servers need.
	pace = 25 * time.Millisecond
)

var kills = flag.Int("kills", 2*chaosAgents, "how often a replica or Postgres is killed; no fewer than the default")

// A chaos is two replicas and their Postgres, with callers that note what they were told.
type chaos struct {
	t        *testing.T
	binary   string
	postgres *pgtest.Server
	database string
	replicas [2]*process
	urls     [2]string
	clients  [2]*api.ClientWithResponses

	mu           sync.Mutex
	acknowledged map[string]bool    // by batch, which is its source; false if it failed
	digests      map[int64][32]byte // of each version that a reader has seen
	successes    atomic.Int64
}

func (b binaries) nothingIsLostOrMixedWhileReplicasAndPostgresAreKilled(t *testing.T) {
	t.Parallel()
	c := &chaos{t: t, binary: b.server, postgres: pgtest.Own(t), acknowledged: map[string]bool{}, digests: map[int64][32]byte{}}
	c.database = c.postgres.URL(t)
	for i := range c.replicas {
		// Each has an address of its own, so that its port is still free when it comes back.
		c.urls[i] = fmt.Sprintf("http://127.0.7.%d:0", i+1)
		c.urls[i] = c.startReplica(i)
		c.clients[i] = newClient(t, c.urls[i], token, nil)
	}
	topology := netsim.DefaultTransitStub().Generate(1)
	network, err := netsim.New(topology, topology.Place(chaosAgents, 6, 1), netsim.Config{})
	check(t, err)

	var uploaders, others sync.WaitGroup
	uploading, stopUploading := context.WithCancel(t.Context())
	rest, stopRest := context.WithCancel(t.Context())
	defer func() { stopUploading(); stopRest(); uploaders.Wait(); others.Wait() }()
	for i := range 2 {
		uploaders.Go(func() { c.upload(uploading, i) })
		others.Go(func() { c.read(rest, func() int { return i }, false) })
	}
	others.Go(func() { c.read(rest, func() int { return rand.IntN(2) }, true) })

	random := rand.New(rand.NewPCG(uint64(*kills), 0))
	for kill := range *kills {
		if kill%2 == 0 && kill/2 < chaosAgents {
			others.Go(func() { c.actAsAgent(rest, network, network.Hosts()[kill/2]) })
		}
		before := c.successes.Load()
		eventually(t, "uploads to get through", func() bool { return c.successes.Load() >= before+6 })
		c.killAndRestart(random.IntN(3))
	}
	stopUploading()
	uploaders.Wait()

	stored := c.checkStored()
	for _, client := range c.clients {
		// Each batch is a host, and they all ping one more.
		for _, left := range awaitSettled(t, client, stored+1+len(network.Hosts())).Unplaced {
			t.Errorf("%+v", left)
		}
	}
	t.Logf("%d batches were tried, %d acknowledged and %d stored; readers saw %d versions", len(c.acknowledged), c.successes.Load(), stored, len(c.digests))
}

func (c *chaos) startReplica(i int) (url string) {
	args := []string{"serve", "--database", c.database, "--listen", strings.TrimPrefix(c.urls[i], "http://"), "--audit-every", "0"}
	c.replicas[i] = launch(c.t, exec.CommandContext(context.WithoutCancel(c.t.Context()), c.binary, args...), "TRACECLUSTER_TOKEN="+token)
	return c.replicas[i].expect(servingAt)
}

// killAndRestart takes the number of a replica, or 2 for Postgres.
func (c *chaos) killAndRestart(which int) {
	if which < len(c.replicas) {
		c.replicas[which].stop(os.Kill)
		c.startReplica(which)
		return
	}
	c.postgres.Kill()
	for _, client := range c.clients {
		if _, err := client.ListClustersWithResponse(c.t.Context(), nil); err != nil {
			c.t.Errorf("a read without the database: %v", err)
		}
		// A backend may outlive its postmaster by a moment, and an empty upload needs it too.
		eventually(c.t, "an upload to be refused", func() bool {
			_, err := client.UploadMeasurementsWithResponse(c.t.Context(), []measure.Measurement{})
			problem, ok := errors.AsType[*api.Problem](err)
			return ok && problem.Status == http.StatusServiceUnavailable
		})
	}
	c.postgres.Restart(c.t)
}

func paced(ctx context.Context) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(pace):
		return true
	}
}

// upload sends batches to either replica. It gives one up after three failures.
func (c *chaos) upload(ctx context.Context, uploader int) {
	for n := 0; ctx.Err() == nil; n++ {
		source := fmt.Sprintf("batch-%d-%d", uploader, n)
		batch := make([]measure.Measurement, chaosBatch)
		for i := range batch {
			origin := measure.Origin{Source: source, Time: time.Now().Truncate(time.Second).Add(time.Duration(i) * time.Millisecond)}
			batch[i] = measure.Ping{Origin: origin, TargetHost: "hub", MinRTT: measure.Millis(float64(1 + n%7))}
		}
		acknowledged := false
		for try := 0; try < 3 && !acknowledged && paced(ctx); try++ {
			_, err := c.clients[rand.IntN(2)].UploadMeasurementsWithResponse(context.WithoutCancel(ctx), batch)
			acknowledged = err == nil
		}
		c.mu.Lock()
		c.acknowledged[source] = acknowledged
		c.mu.Unlock()
		if acknowledged {
			c.successes.Add(1)
		}
	}
}

// read follows the versions of the replicas that pick chooses. One that goes
// from replica to replica must name the newest version that it has seen.
func (c *chaos) read(ctx context.Context, pick func() int, naming bool) {
	var newest int64
	name := func(_ context.Context, r *http.Request) error {
		if naming {
			r.Header.Set(api.VersionHeader, strconv.FormatInt(newest, 10))
		}
		return nil
	}
	for paced(ctx) {
		resp, err := c.clients[pick()].ListClustersWithResponse(ctx, nil, name)
		if err != nil {
			continue
		}
		got := *resp.JSON200
		got.Settled = false
		body, err := json.Marshal(got)
		c.mu.Lock()
		if first, seen := c.digests[got.Version]; err != nil || got.Version < newest || seen && first != sha256.Sum256(body) {
			c.t.Errorf("after version %d came a version %d that is older, or differs from another's: %v", newest, got.Version, err)
		}
		c.digests[got.Version], newest = sha256.Sum256(body), got.Version
		c.mu.Unlock()
	}
}

func (c *chaos) actAsAgent(ctx context.Context, network *netsim.Network, host clustering.Host) {
	var own string
	for paced(ctx) {
		if own == "" {
			if resp, err := c.clients[rand.IntN(2)].EnrolAgentWithResponse(ctx, api.Enrolment{Host: host.ID, Addr: host.Addr}); err == nil {
				own = resp.JSON200.Token
			}
			continue
		}
		client, _ := api.New(c.urls[rand.IntN(2)], own, nil) // the URL is good
		resp, err := client.PollProbesWithResponse(ctx, nil, api.Presence{Addr: host.Addr})
		if err != nil {
			continue
		}
		answers := []measure.Measurement{}
		for _, probe := range resp.JSON200.Probes {
			answers = append(answers, network.Answer(probe))
		}
		_, _ = client.UploadMeasurementsWithResponse(ctx, answers) // what is lost is asked for again
	}
}

// checkStored looks in the database itself, and returns the number of batches there.
func (c *chaos) checkStored() (stored int) {
	db, err := sql.Open("pgx", c.database)
	check(c.t, err)
	defer func() { check(c.t, db.Close()) }()
	for source, acknowledged := range c.acknowledged {
		var rows, distinct int
		err := db.QueryRowContext(c.t.Context(), "SELECT count(*), count(DISTINCT packed) FROM measurements WHERE host_id = $1", source).Scan(&rows, &distinct)
		check(c.t, err)
		if whole := rows == chaosBatch && distinct == chaosBatch; whole {
			stored++
		} else if acknowledged || rows > 0 {
			c.t.Errorf("%s (acknowledged: %v) has %d rows, of which %d differ", source, acknowledged, rows, distinct)
		}
	}
	return stored
}
