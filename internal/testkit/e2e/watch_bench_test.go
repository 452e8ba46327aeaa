package e2e

import (
	"context"
	"database/sql"
	"flag"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/incident"
	"github.com/tracecluster/tracecluster/internal/server/load"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/internal/sim/simagent"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
	"github.com/tracecluster/tracecluster/internal/watchapi"
)

var keepPages = flag.String("keep-pages", "", "a `folder` in which BenchmarkWatching leaves the pages that it fetches")

// BenchmarkWatching has 20,000 stand-ins poll and watch at the default pace, and then breaks a
// switch. The processor time is that of the server and Postgres together. Run it with -benchtime 1x.
func BenchmarkWatching(b *testing.B) {
	const agents, period, measured = 20_000, 10 * time.Second, 6
	ctx, cancel := context.WithTimeout(b.Context(), 20*time.Minute)
	defer cancel()
	transport, flags := certify(b)
	f := &liveFleet{postgres: pgtest.Own(b)}
	f.database = f.postgres.URL(b)
	f.loadedServer = startLoaded(b, testenv.Build(b, "cluster-server"), f.database, append(flags, "--audit-every", "0")...)
	f.Fleet = must(load.New(ctx, load.Config{Server: f.url, Token: token, Hosts: agents, Seed: 1, Transport: transport}))
	must(0, f.Join(ctx, f.Network.Hosts()...))
	version := must(f.AwaitSettled(ctx))
	watching, watches := f.Watch(ctx, period), 0.0
	for ; watches < 5*agents; time.Sleep(time.Second) {
		metrics := fetch(ctx, &http.Client{Transport: transport}, f.url+"/metrics")
		watches = must(strconv.ParseFloat(string(regexp.MustCompile(`\ntracecluster_watches (\S+)`).FindSubmatch(metrics)[1]), 64))
	}
	b.ReportMetric(watches, "watches")

	measure := func(name string, work func()) {
		began, cpu, summaries := time.Now(), f.cpu(), watching.Summaries.Load()
		work()
		b.ReportMetric((f.cpu()-cpu).Seconds()/time.Since(began).Seconds(), name+"-cores")
		b.ReportMetric(float64(watching.Summaries.Load()-summaries)/time.Since(began).Seconds(), name+"-summaries/s")
	}
	measure("healthy", func() { time.Sleep(measured * period) })
	number, addr, _ := simagent.New(f.Network).Aggregation(0)
	var found []incident.Incident
	measure("fault", func() {
		watching.Faults.Store(&[]netsim.Fault{{Switch: number, Peer: number, Loss: 0.02}})
		began := time.Now()
		for ; len(found) == 0; time.Sleep(time.Second) {
			found = must(watchapi.New(f.Admin).ListIncidentsWithResponse(ctx, nil)).JSON200.Incidents
		}
		b.ReportMetric(time.Since(began).Seconds(), "named-after-s")
	})
	if len(found) > 1 || len(found[0].Suspects) == 0 || !slices.Contains(found[0].Suspects[0].Addrs, addr) {
		b.Errorf("%v is broken, and the incidents are %+v", addr, found)
	}
	for name, path := range map[string]string{"network": "/", "incident": "/ui/incident?id=" + found[0].ID, "routers": "/ui/routers"} {
		began := time.Now()
		page := fetch(ctx, &http.Client{Transport: transport}, f.url+path)
		b.ReportMetric(float64(time.Since(began).Milliseconds()), name+"-page-ms")
		b.ReportMetric(float64(len(page))/1000, name+"-page-kB")
		if *keepPages != "" {
			must(0, os.WriteFile(filepath.Join(*keepPages, name+".html"), page, 0o600))
		}
	}
	b.ReportMetric(float64(f.Failures.Load()), "failed-calls")
	b.ReportMetric(f.peakMiB(), "peak-MiB")
	b.ReportMetric(float64(len(version.Clusters)+len(version.Parents)), "clusters")
	cancel()
	watching.Wait()
	f.Wait()
	f.reportMonth()
}

func fetch(ctx context.Context, client *http.Client, url string) []byte {
	request := must(http.NewRequestWithContext(ctx, http.MethodGet, url, nil))
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := client.Do(request)
	must(0, err)
	defer response.Body.Close() //nolint:errcheck // it is only read
	return must(io.ReadAll(response.Body))
}

// reportMonth repeats the history's rows until it has those of 30 days, and weighs the tables.
func (f *liveFleet) reportMonth() {
	ctx, db := f.b.Context(), must(sql.Open("pgx", f.database))
	must(db.ExecContext(ctx, `INSERT INTO watch_history
		SELECT step_s, cluster_id, first - n * step_s * 1000, sent, lost, rtts, rtt_us, rise_us
		FROM (SELECT DISTINCT ON (step_s, cluster_id) *, began_at AS first FROM watch_history ORDER BY step_s, cluster_id, began_at) AS seen,
			generate_series(1, 720) AS n
		WHERE step_s = 3600 OR n <= 420 ORDER BY n DESC`))
	for _, table := range []string{"watch_history", "watch_documents"} {
		var bytes float64
		must(0, db.QueryRowContext(ctx, "SELECT pg_total_relation_size($1)", table).Scan(&bytes))
		f.b.ReportMetric(bytes/1e6, table+"-MB")
	}
	must(0, db.Close())
}
