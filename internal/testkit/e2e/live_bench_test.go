package e2e

import (
	"bytes"
	"context"
	"crypto/x509"
	"database/sql"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime/debug"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/cli/remote"
	"github.com/tracecluster/tracecluster/internal/server/load"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
)

// Some newcomers are timed while the fleet polls. The others come while it is quiet, so
// that the processor time is theirs alone.
const timedNewcomers, costedNewcomers = 5, 30

// A liveFleet is stand-in agents, with a server and a Postgres that syncs to disk.
type liveFleet struct {
	*load.Fleet
	*loadedServer
	postgres              *pgtest.Server // nil on SQLite
	database, certificate string
}

// BenchmarkLiveFleets takes each fleet through its first survey, an audit, a rest and
// some newcomers. Run it with -benchtime 1x.
func BenchmarkLiveFleets(b *testing.B) {
	program := testenv.Build(b, "cluster-server")
	defer debug.SetGCPercent(debug.SetGCPercent(300)) // the stand-ins should leave the cores to the server
	for _, database := range []string{"postgres", "sqlite"} {
		for _, agents := range []int{1000, 10_000, 100_000} {
			b.Run(fmt.Sprint(database, "/", agents), func(b *testing.B) {
				f := &liveFleet{database: filepath.Join(b.TempDir(), "live.db")}
				if database == "postgres" {
					f.postgres = pgtest.Own(b)
					f.database = f.postgres.URL(b)
				}
				f.run(b, program, agents)
			})
		}
	}
}

func (f *liveFleet) run(b *testing.B, program string, agents int) {
	ctx, cancel := context.WithTimeout(b.Context(), 45*time.Minute)
	defer cancel()
	transport, flags := certify(b)
	f.certificate = flags[1]
	f.loadedServer = startLoaded(b, program, f.database, flags...)
	f.Fleet = must(load.New(ctx, load.Config{Server: f.url, Token: token, Hosts: agents + timedNewcomers + costedNewcomers, Seed: 1, Transport: transport}))
	hosts := f.Network.Hosts()
	running, stop := context.WithCancel(ctx)
	defer stop()

	f.phase(ctx, "survey", func() {
		must(0, f.Join(running, hosts[:agents]...))
		must(f.AwaitSettled(ctx))
	})
	f.checkRacks(ctx)
	f.phase(ctx, "audit", func() {
		for len(must(f.Admin.ListReportsWithResponse(ctx, nil)).JSON200.Reports) == 0 {
			time.Sleep(time.Second)
		}
	})
	f.rest(ctx)
	b.ReportMetric(f.welcome(running, hosts[agents:][:timedNewcomers]).Seconds(), "newcomer-slowest-s")

	stop()
	f.Wait()
	must(0, f.CallOnce(ctx))
	time.Sleep(time.Second)
	before := f.cpu()
	f.welcome(ctx, hosts[agents+timedNewcomers:])
	b.ReportMetric(1000*(f.cpu()-before).Seconds()/costedNewcomers, "newcomer-cpu-ms")
	f.checkRacks(ctx)
	b.ReportMetric(float64(f.Failures.Load()), "failed-calls")
	b.ReportMetric(f.peakMiB(), "peak-MiB")
	cancel()
	f.Wait()
}

// certify returns the flags for a server with TLS, which HTTP/2 needs, and a transport that trusts it.
func certify(b *testing.B) (*http.Transport, []string) {
	donor := httptest.NewTLSServer(nil)
	defer donor.Close()
	write := func(kind string, der []byte) string {
		name := filepath.Join(b.TempDir(), "tls.pem")
		must(0, os.WriteFile(name, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
		return name
	}
	key := must(x509.MarshalPKCS8PrivateKey(donor.TLS.Certificates[0].PrivateKey))
	return donor.Client().Transport.(*http.Transport), []string{"--tls-cert", write("CERTIFICATE", donor.Certificate().Raw), "--tls-key", write("PRIVATE KEY", key)}
}

func (f *liveFleet) phase(ctx context.Context, name string, work func()) {
	began, cpu, probes, lookUps := time.Now(), f.cpu(), f.Probes.Load(), f.timeLookUps(ctx)
	work()
	f.b.ReportMetric(time.Since(began).Seconds(), name+"-s")
	f.b.ReportMetric((f.cpu() - cpu).Seconds(), name+"-cpu-s")
	f.b.ReportMetric(float64(f.Probes.Load()-probes), name+"-probes")
	f.b.ReportMetric(1000*lookUps().Seconds(), name+"-look-up-p99-ms")
}

// lookUpsFor holds the server's URL, its certificate's file and its number of hosts.
const lookUpsFor = "LOOK_UPS_FOR"

// timeLookUps returns their 99th percentile. They come from a process of their own, in
// which they do not queue behind the stand-ins.
func (f *liveFleet) timeLookUps(ctx context.Context) (stop func() time.Duration) {
	var out bytes.Buffer
	cmd := exec.CommandContext(ctx, os.Args[0], "-test.run", "^$", "-test.bench", "^BenchmarkLookUpsUntilInputEnds$")
	cmd.Env, cmd.Stdout = append(os.Environ(), fmt.Sprint(lookUpsFor, "=", f.url, " ", f.certificate, " ", len(f.Network.Hosts()))), &out
	in := must(cmd.StdinPipe())
	must(0, cmd.Start())
	return func() time.Duration {
		must(0, errors.Join(in.Close(), cmd.Wait()))
		return must(time.ParseDuration(regexp.MustCompile(`p99=(\S+)`).FindStringSubmatch(out.String())[1]))
	}
}

// BenchmarkLookUpsUntilInputEnds is that process.
func BenchmarkLookUpsUntilInputEnds(b *testing.B) {
	server, size := remote.Flags{Token: token}, 0
	if _, err := fmt.Sscan(os.Getenv(lookUpsFor), &server.URL, &server.CAFile, &size); err != nil {
		b.Skip("BenchmarkLiveFleets runs this")
	}
	stop := load.TimeLookUps(b.Context(), must(server.Client()), must(netsim.CompanyOf(size).Generate(netsim.Config{})).Hosts())
	must(io.Copy(io.Discard, os.Stdin))
	fmt.Printf("p99=%v\n", stop().Percentile(99))
	b.SkipNow() // or it would be run again
}

// rest measures one poll of each agent.
func (f *liveFleet) rest(ctx context.Context) {
	const length = 25 * time.Second
	time.Sleep(2 * time.Second)
	polls, cpu, rows := f.Polls.Load(), f.cpu(), f.transactions(ctx)
	time.Sleep(length)
	f.b.ReportMetric(float64(f.Polls.Load()-polls), "rest-polls")
	f.b.ReportMetric((f.cpu()-cpu).Seconds()/length.Seconds(), "rest-cores")
	if f.postgres != nil {
		f.b.ReportMetric(float64(f.transactions(ctx)-rows), "rest-writes")
	}
}

// transactions counts those that have written to Postgres.
func (f *liveFleet) transactions(ctx context.Context) (count int64) {
	if f.postgres != nil {
		db := must(sql.Open("pgx", f.database))
		must(0, db.QueryRowContext(ctx, "SELECT pg_snapshot_xmax(pg_current_snapshot())::text::bigint").Scan(&count))
		must(0, db.Close())
	}
	return count
}

// welcome has hosts join one by one, and returns the longest that one took to have its
// cluster and its estimates.
func (f *liveFleet) welcome(ctx context.Context, hosts []clustering.Host) (slowest time.Duration) {
	version := must(f.Admin.GetHostClusterWithResponse(ctx, f.Network.Hosts()[0].ID)).JSON200.Version
	for _, host := range hosts {
		began := time.Now()
		must(0, f.Join(ctx, host))
		feed := must(f.Admin.ListChangesWithResponse(ctx, &api.ListChangesParams{Since: version, Host: &host.ID})).JSON200
		if _, err := f.Admin.ListNearestWithResponse(ctx, host.ID, nil); err != nil || len(feed.Changes) != 1 {
			f.b.Errorf("%s has the changes %+v and the estimates %v", host.ID, feed, err)
		}
		slowest, version = max(slowest, time.Since(began)), feed.Version
	}
	return slowest
}

func (f *liveFleet) checkRacks(ctx context.Context) {
	racks, wrong := make(map[string]bool), 0
	for _, leaf := range must(f.Admin.ListClustersWithResponse(ctx, nil)).JSON200.Clusters {
		own := make(map[string]bool)
		for _, host := range leaf.Hosts {
			i, _ := f.Network.Index(host)
			own[f.Network.Locations()[i][3]] = true
		}
		for rack := range own {
			if racks[rack] || len(own) > 1 {
				wrong++
			}
			racks[rack] = true
		}
	}
	f.b.ReportMetric(float64(len(racks)), "racks")
	f.b.ReportMetric(float64(wrong), "racks-split-or-mixed")
}

// cpu returns the processor time of the server and of Postgres so far.
func (f *liveFleet) cpu() time.Duration {
	if f.postgres == nil {
		return cpuOf(f.pid)
	}
	return cpuOf(f.pid) + cpuOf(f.postgres.PID())
}

// cpuOf includes a process's children, living or not.
func cpuOf(pid int) (total time.Duration) {
	const tick, parentField, firstTimeField = 10 * time.Millisecond, 1, 11
	for _, name := range must(filepath.Glob("/proc/[0-9]*/stat")) {
		text, _ := os.ReadFile(name) // it may have ended
		id, rest, _ := strings.Cut(string(text), " ")
		fields := strings.Fields(rest[strings.LastIndex(rest, ")")+1:])
		if len(fields) > firstTimeField && (id == strconv.Itoa(pid) || fields[parentField] == strconv.Itoa(pid)) {
			for _, ticks := range fields[firstTimeField:][:4] {
				total += time.Duration(must(strconv.Atoi(ticks))) * tick
			}
		}
	}
	return total
}
