package server_test

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/server"
	"github.com/tracecluster/tracecluster/internal/server/records"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
	"github.com/tracecluster/tracecluster/measure"
)

const (
	benchHosts, benchAgents = 100_000, 5000
	benchBatch              = 5000
	// Ours and the bare one take so many turns each, to share the machine's moods.
	turns = 5
)

// A bench is a server on a Postgres that syncs to disk, with a large fleet.
type bench struct {
	*service
	database string
	network  *netsim.Network
	tokens   []string // of the first hosts, which are agents
}

func benchConfig() server.Config {
	// The limits are checked, and never reached.
	return server.Config{Token: adminToken, Limits: server.Limits{Rate: 1e6, AgentRate: 100}, Log: slog.New(slog.DiscardHandler)}
}

// BenchmarkAHundredThousandHosts shares one fleet among its parts. Run it with -benchtime 1x.
func BenchmarkAHundredThousandHosts(b *testing.B) {
	network, err := netsim.New(topology, topology.Place(benchHosts, 0, 1), netsim.Config{Noise: netsim.Internet(), Seed: 1})
	check(b, err)
	f := &bench{database: pgtest.Own(b).URL(b), network: network}
	f.load(b)
	began := time.Now()
	f.service = startWith(b, f.database, benchConfig())
	for !f.status().Settled {
		time.Sleep(time.Second)
	}
	b.Logf("the first run took %v: %+v", time.Since(began), f.status())
	b.Run("LookUps", f.lookUps)
	b.Run("LookUpsWhileReclustering", func(b *testing.B) {
		defer f.recluster(b)()
		f.lookUps(b)
	})
	b.Run("UploadsOfTraces", func(b *testing.B) { f.uploads(b, measure.ProbeTrace) })
	b.Run("UploadsOfPings", func(b *testing.B) { f.uploads(b, measure.ProbePing) })
	b.Run("Agents", f.agents)
}

func (f *bench) status() api.Status { return get[api.Status](f.service, "/v1/status") }

// load stores a trace from each host to each of four others.
func (f *bench) load(b *testing.B) {
	store, err := fleet.Open(b.Context(), f.database)
	check(b, err)
	for _, landmark := range f.network.Hosts()[:4] {
		for hosts := range slices.Chunk(f.network.Hosts()[:benchHosts], benchBatch) {
			_, err := store.Add(b.Context(), f.answers(measure.ProbeTrace, hosts, landmark), time.Now())
			check(b, err)
		}
	}
	check(b, store.Close())
}

func (f *bench) answers(kind measure.ProbeKind, sources []clustering.Host, target clustering.Host) (answers []measure.Measurement) {
	network := f.network.At(time.Now())
	for _, host := range sources {
		answers = append(answers, network.Answer(measure.Probe{Kind: kind, Source: host.ID, Target: target.Addr, TargetHost: target.ID}))
	}
	return answers
}

// recluster keeps a run under way until stop is called.
func (f *bench) recluster(b *testing.B) (stop func()) {
	ctx, cancel := context.WithCancel(b.Context())
	var nudging errgroup.Group
	nudging.Go(func() error {
		for tick := time.Tick(200 * time.Millisecond); f.Store.NoteChange(ctx, time.Now().Add(-time.Minute)) == nil; <-tick {
			continue
		}
		return nil
	})
	time.Sleep(2 * time.Second)
	return func() {
		cancel()
		check(b, nudging.Wait())
		for !f.status().Settled {
			time.Sleep(time.Second)
		}
	}
}

func (f *bench) lookUps(b *testing.B) {
	reader, sample := f.token(api.RoleReader).Secret, f.call("GET", "/v1/hosts/"+f.network.Hosts()[0].ID+"/cluster", adminToken, nil).body
	bare := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = io.WriteString(w, sample)
	}))
	defer bare.Close()
	var requests [][]byte
	for _, host := range f.clustering().Clusters {
		for _, id := range host.Hosts {
			requests = append(requests, fmt.Appendf(nil, "GET /v1/hosts/%s/cluster HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer %s\r\n\r\n", id, reader))
		}
	}
	var ours, theirs float64
	for b.Loop() {
		for range turns {
			ours, theirs = ours+rateOf(b, f.url, requests), theirs+rateOf(b, bare.URL, requests)
		}
	}
	b.ReportMetric(ours/float64(turns*b.N), "look-ups/s")
	b.ReportMetric(100*ours/theirs, "%-of-bare")
}

// rateOf sends random requests for a second. It writes them itself, since the
// cost of an http.Client would hide the difference between two servers.
func rateOf(b *testing.B, url string, requests [][]byte) float64 {
	const connections = 32
	var answered atomic.Int64
	var callers errgroup.Group
	began := time.Now()
	for range connections {
		conn, err := new(net.Dialer).DialContext(b.Context(), "tcp", strings.TrimPrefix(url, "http://"))
		check(b, err)
		callers.Go(func() error {
			for in := bufio.NewReader(conn); time.Since(began) < time.Second; answered.Add(1) {
				if _, err := conn.Write(requests[rand.IntN(len(requests))]); err != nil {
					return err
				}
				if err := skipAnswer(in); err != nil {
					return err
				}
			}
			return conn.Close()
		})
	}
	check(b, callers.Wait())
	return float64(answered.Load()) / time.Since(began).Seconds()
}

// skipAnswer reads a 200 whose body is one line of JSON.
func skipAnswer(in *bufio.Reader) error {
	line, err := in.ReadSlice('\n')
	if !bytes.HasPrefix(line, []byte("HTTP/1.1 200")) {
		return fmt.Errorf("got %q: %w", line, err)
	}
	for err == nil && line[0] != '{' {
		line, err = in.ReadSlice('\n')
	}
	return err
}

// uploads compares the route with COPY into a table with the same keys: of the same JSON,
// and of rows that are packed already. No job runs meanwhile, since the COPY would have none beside it.
func (f *bench) uploads(b *testing.B, kind measure.ProbeKind) {
	f.stop()
	config := benchConfig()
	store, err := fleet.Open(b.Context(), f.database)
	check(b, err)
	defer func() { check(b, store.Close()) }()
	config.Store, config.Now = store, time.Now
	idle, err := server.New(b.Context(), config)
	check(b, err)
	web := httptest.NewServer(idle.Handler())
	defer web.Close()
	client, err := api.New(web.URL, adminToken, nil)
	check(b, err)
	conn, err := pgx.Connect(b.Context(), f.database)
	check(b, err)
	defer func() { check(b, conn.Close(b.Context())) }()
	_, err = conn.Exec(b.Context(), `DROP TABLE IF EXISTS as_json, as_packed;
		CREATE TABLE as_json (LIKE measurements INCLUDING INDEXES); INSERT INTO as_json SELECT * FROM measurements;
		CREATE TABLE as_packed (LIKE measurements INCLUDING INDEXES); INSERT INTO as_packed SELECT * FROM measurements; ANALYZE`)
	check(b, err)

	var ours, asJSON, asPacked time.Duration
	timed := func(total *time.Duration, do func() error) {
		began := time.Now()
		check(b, do())
		*total += time.Since(began)
	}
	for b.Loop() {
		for hosts := range slices.Chunk(f.network.Hosts()[:benchHosts], benchBatch) {
			var body, jsonRows, packedRows bytes.Buffer
			for _, m := range f.answers(kind, hosts, f.network.Hosts()[rand.IntN(benchHosts)]) {
				line, err := json.Marshal(m)
				check(b, err)
				body.Write(append(line, '\n'))
				key := fmt.Sprintf("%d\t\\\\x%016x%016x\t%s\t1", m.From().Time.UnixMilli(), rand.Uint64(), rand.Uint64(), m.From().Source)
				fmt.Fprintf(&jsonRows, "%s\t%s\timport\t\\N\t\t1\n", key, line)
				fmt.Fprintf(&packedRows, "%s\t\timport\t\\\\x%x\t\t1\n", key, records.Pack(m))
			}
			timed(&ours, func() error {
				resp, err := client.UploadMeasurementsWithBodyWithResponse(b.Context(), "application/x-ndjson", &body)
				if err == nil && resp.JSON200.Stored != len(hosts) {
					err = fmt.Errorf("stored %d", resp.JSON200.Stored)
				}
				return err
			})
			copyInto := func(table string, rows io.Reader) error {
				_, err := conn.PgConn().CopyFrom(b.Context(), rows, "COPY "+table+" FROM STDIN")
				return err
			}
			timed(&asJSON, func() error { return copyInto("as_json", &jsonRows) })
			timed(&asPacked, func() error { return copyInto("as_packed", &packedRows) })
		}
	}
	b.ReportMetric(float64(benchHosts*b.N)/ours.Seconds(), "rows/s")
	b.ReportMetric(100*asJSON.Seconds()/ours.Seconds(), "%-of-COPY")
	b.ReportMetric(100*asPacked.Seconds()/ours.Seconds(), "%-of-COPY-of-packed-rows")
}

// agents gives the first hosts agents, and times their return.
func (f *bench) agents(b *testing.B) {
	f.stop()
	f.service = startWith(b, f.database, benchConfig())
	var enrolments errgroup.Group
	enrolments.SetLimit(16)
	f.tokens = make([]string, benchAgents)
	for i, host := range f.network.Hosts()[:benchAgents] {
		enrolments.Go(func() error { f.tokens[i] = f.enrol(host.ID, host.Addr); return nil })
	}
	check(b, enrolments.Wait())
	for b.Loop() {
		f.reconnect(b)
	}
}

// reconnect has agents call a server that has just started, all at once and on
// connections of their own. Each uploads and polls, and none tries twice.
func (f *bench) reconnect(b *testing.B) {
	f.stop()
	f.service = startWith(b, f.database, benchConfig())
	f.skew.Add(int64(2 * fleet.AgentTimeout))
	agents, transport := f.network.Hosts()[:benchAgents], &http.Transport{MaxIdleConnsPerHost: benchAgents}
	defer transport.CloseIdleConnections()
	var calls errgroup.Group
	var through atomic.Int64
	began := time.Now()
	for i, host := range agents {
		calls.Go(func() error {
			// The agent gives a call 30 seconds.
			client, err := api.New(f.url, f.tokens[i], &http.Client{Transport: transport, Timeout: 30 * time.Second})
			if err == nil {
				_, err = client.UploadMeasurementsWithResponse(b.Context(), f.answers(measure.ProbeTrace, agents[i:i+1], agents[0]))
			}
			if err == nil {
				_, err = client.PollProbesWithResponse(b.Context(), &api.PollProbesParams{Wait: new(0)}, api.Presence{Addr: host.Addr})
			}
			if err == nil {
				through.Add(1)
			}
			return err
		})
	}
	if err := calls.Wait(); err != nil {
		b.Errorf("%d got through, and one got: %v", through.Load(), err)
	}
	b.ReportMetric(float64(through.Load()), "agents-through")
	b.ReportMetric(time.Since(began).Seconds(), "s-for-all")
}
