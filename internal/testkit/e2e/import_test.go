package e2e

import (
	"encoding/csv"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
)

func (b binaries) serve(t *testing.T, database string) (server *process, url string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), b.server, "serve", "--listen", "127.0.0.1:0", "--database", database)
	server = launch(t, cmd, "TRACECLUSTER_TOKEN="+token)
	return server, server.expect(servingAt)
}

func (b binaries) startImport(t *testing.T, url, token, file string) *process {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), b.tool, "import", "--server", url, "--format", "csv", file)
	return launch(t, cmd, "TRACECLUSTER_TOKEN="+token)
}

// importFile returns the number of measurements that were new.
func (b binaries) importFile(t *testing.T, url, file string) string {
	t.Helper()
	tool := b.startImport(t, url, token, file)
	if status := tool.wait(); status != 0 {
		t.Fatalf("import ended with status %d", status)
	}
	return tool.expect(`stored,duplicates\n(\d+),`)
}

const smallFleet = 12

// smallAtlasFile writes the results of RIPE Atlas probes in three towns.
func smallAtlasFile(t *testing.T) string {
	t.Helper()
	const result = `{"type":"traceroute","fw":5080,"af":4,"prb_id":%d,"timestamp":1700000000,"from":"192.0.2.%[1]d","dst_addr":"203.0.113.9",` +
		`"result":[{"hop":1,"result":[{"from":"198.51.100.%d","rtt":1.5}]},{"hop":2,"result":[{"from":"203.0.113.1","rtt":30}]},` +
		`{"hop":3,"result":[{"from":"203.0.113.9","rtt":31}]}]}` + "\n"
	var text []byte
	for probe := range smallFleet {
		text = fmt.Appendf(text, result, probe+1, probe%3+1)
	}
	path := filepath.Join(t.TempDir(), "atlas.ndjson")
	check(t, os.WriteFile(path, text, 0o600))
	return path
}

func (b binaries) anImportIsServedAndSurvivesAKill(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, database string) {
		b.importKillAndCompare(t, database, smallAtlasFile(t), smallFleet)
	})
}

func (b binaries) theAtlasCloudFileIsServedAndSurvivesAKill(t *testing.T) {
	t.Parallel()
	file := testenv.Shared(t, "data/atlas-cloud-2023.ndjson.gz")
	b.importKillAndCompare(t, filepath.Join(t.TempDir(), "atlas.db"), file, 530)
}

func (b binaries) importKillAndCompare(t *testing.T, database, file string, hosts int) {
	t.Helper()
	out, err := exec.CommandContext(t.Context(), b.tool, "cluster", "--format", "csv", file).Output()
	check(t, err)
	rows, err := csv.NewReader(strings.NewReader(string(out))).ReadAll()
	check(t, err)
	if rows = rows[1:]; len(rows) != hosts {
		t.Fatalf("tracecluster cluster placed %d hosts, want %d", len(rows), hosts)
	}
	// The server may cluster while the import runs, and then hands out other ids for the same clusters.
	served, found := map[string]string{}, map[string]string{}
	servesWhatTheToolFinds := func(url string, version int64) {
		client := newClient(t, url, token, nil)
		for _, row := range rows {
			resp, err := client.GetHostClusterWithResponse(t.Context(), row[0])
			check(t, err)
			got := resp.JSON200
			if served[row[1]] == "" && found[got.Cluster] == "" {
				served[row[1]], found[got.Cluster] = got.Cluster, row[1]
			}
			if got.Cluster != served[row[1]] || got.Version != version {
				t.Fatalf("got %+v, want the tool's cluster %s, served as %q, in version %d", got, row[1], served[row[1]], version)
			}
		}
	}

	server, url := b.serve(t, database)
	b.importFile(t, url, file)
	version := awaitSettled(t, newClient(t, url, token, nil), hosts).Version
	servesWhatTheToolFinds(url, version)
	server.stop(os.Kill)

	server, url = b.serve(t, database)
	servesWhatTheToolFinds(url, version)
	if stored := b.importFile(t, url, file); stored != "0" {
		t.Errorf("the second import stored %s", stored)
	}
	awaitSettled(t, newClient(t, url, token, nil), hosts)
	servesWhatTheToolFinds(url, version)
	if status := server.stop(os.Interrupt); status != 0 {
		t.Errorf("the server ended with status %d", status)
	}
}

func (b binaries) aRunThatIsKilledResumes(t *testing.T) {
	t.Parallel()
	ctx, database := t.Context(), pgtest.URL(t)
	server, url := b.serve(t, database)
	awaitSettled(t, newClient(t, url, token, nil), 0)

	// This lock lets the run get as far as publishing, and no further.
	conn, err := pgx.Connect(ctx, database)
	check(t, err)
	_, err = conn.Exec(ctx, "BEGIN; LOCK versions IN EXCLUSIVE MODE")
	check(t, err)
	b.importFile(t, url, smallAtlasFile(t))
	eventually(t, "the run", func() (waiting bool) {
		check(t, conn.QueryRow(ctx, `SELECT count(*) > 0 FROM pg_locks WHERE pg_backend_pid() = ANY (pg_blocking_pids(pid))`).Scan(&waiting))
		return waiting
	})
	server.stop(os.Kill)
	check(t, conn.Close(ctx))

	_, url = b.serve(t, database)
	if got := awaitSettled(t, newClient(t, url, token, nil), smallFleet); got.Version != 1 || len(got.Clusters) != 3 {
		t.Errorf("want the three towns in version 1, got %+v", got)
	}
}

func (b binaries) theFirstStartPrintsAToken(t *testing.T) {
	t.Parallel()
	server := launch(t, exec.CommandContext(t.Context(), b.server, "serve", "--listen", "127.0.0.1:0"))
	made, url := server.expect(`export TRACECLUSTER_TOKEN=(\S+)\n`), server.expect(servingAt)
	file := smallAtlasFile(t)
	if refused := b.startImport(t, url, "", file); refused.wait() != 1 || !strings.Contains(refused.String(), "set TRACECLUSTER_TOKEN") {
		t.Errorf("an import with no token: %s", refused)
	}
	if tool := b.startImport(t, url, made, file); tool.wait() != 0 {
		t.Errorf("an import with the printed token: %s", tool)
	}

	migrate := exec.CommandContext(t.Context(), b.server, "migrate", "--database", filepath.Join(server.cmd.Dir, "tracecluster.db"))
	launch(t, migrate).expect(`the schema is at version (\d+)`)
	resp, err := newClient(t, url, made, nil).ListHostsWithResponse(t.Context(), &api.ListHostsParams{})
	if err != nil || len(resp.JSON200.Hosts) != smallFleet {
		t.Errorf("got %+v, %v", resp, err)
	}
}
