package e2e

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

const token = "end-to-end"

// binaries holds the paths of the built commands.
type binaries struct{ server, agent, tool string }

func buildBinaries(t *testing.T, root string) binaries {
	t.Helper()
	build := func(name string) string { return testenv.BuildFrom(t, root, name) }
	return binaries{build("cluster-server"), build("probe-agent"), build("tracecluster")}
}

// The tests are subtests of one so that they share the binaries.
func TestBinaries(t *testing.T) {
	b := buildBinaries(t, testenv.Root(t))
	t.Run("AgentsFindTheirSites", b.agentsFindTheirSites)
	t.Run("AgentsFindTheirRacksPodsAndSites", b.agentsFindTheirRacksPodsAndSites)
	t.Run("AnInventoryNamesTheClosForSlurmAndDNS", b.anInventoryNamesTheClosForSlurmAndDNS)
	t.Run("FaultsAreNamedAndClosed", b.faultsAreNamedAndClosed)
	t.Run("AnImportIsServedAndSurvivesAKill", b.anImportIsServedAndSurvivesAKill)
	t.Run("TheAtlasCloudFileIsServedAndSurvivesAKill", b.theAtlasCloudFileIsServedAndSurvivesAKill)
	t.Run("ARunThatIsKilledResumes", b.aRunThatIsKilledResumes)
	t.Run("NothingIsLostOrMixedWhileReplicasAndPostgresAreKilled", b.nothingIsLostOrMixedWhileReplicasAndPostgresAreKilled)
	t.Run("TheExampleAlertsUseMetricsThatAreServed", b.theExampleAlertsUseMetricsThatAreServed)
	t.Run("EverythingWorksThroughNginx", b.everythingWorksThroughNginx)
	t.Run("TheRunbookWorks", b.theRunbookWorks)
	t.Run("OverlayNodes", b.overlayNodes)
	t.Run("TheLoadGeneratorSettlesAnEmptyServerAndRefusesAnother", b.theLoadGeneratorSettlesAnEmptyServerAndRefusesAnother)
	t.Run("TheFirstStartPrintsAToken", b.theFirstStartPrintsAToken)
	t.Run("TheDemoReportsServesAndLeavesNothing", b.theDemoReportsServesAndLeavesNothing)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// eventually waits for what another process does.
func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	deadline := time.After(2 * time.Minute)
	for !done() {
		select {
		case <-deadline:
			t.Fatalf("gave up waiting for %s", what)
		case <-time.After(50 * time.Millisecond):
		}
	}
}

// A process is a running command, whose output a failed test shows.
type process struct {
	t      *testing.T
	cmd    *exec.Cmd
	exited chan struct{}

	mu     sync.Mutex
	output bytes.Buffer
}

// launch starts cmd in an empty folder, with no environment but env.
func launch(t *testing.T, cmd *exec.Cmd, env ...string) *process {
	t.Helper()
	p := &process{t: t, cmd: cmd, exited: make(chan struct{})}
	cmd.Dir = t.TempDir()
	cmd.Env = append([]string{"HOME=" + cmd.Dir, "TMPDIR=" + cmd.Dir, "PATH=" + os.Getenv("PATH"), "GORACE=" + os.Getenv("GORACE")}, env...)
	cmd.Stdout, cmd.Stderr = p, p
	check(t, cmd.Start())
	go func() {
		_ = cmd.Wait() // stop reads the status
		close(p.exited)
	}()
	t.Cleanup(func() {
		p.stop(os.Kill)
		if strings.Contains(p.String(), "WARNING: DATA RACE") {
			t.Error("the race detector found a race in a program")
		}
		if t.Failed() {
			t.Logf("%s:\n%s", cmd, p)
		}
	})
	return p
}

func (p *process) Write(text []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.Write(text)
}

func (p *process) String() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.String()
}

// stop returns the exit status, which is -1 if the signal itself ended the process.
func (p *process) stop(signal os.Signal) int {
	_ = p.cmd.Process.Signal(signal) // it may have ended already
	return p.wait()
}

func (p *process) wait() int {
	<-p.exited
	return p.cmd.ProcessState.ExitCode()
}

func (p *process) hasExited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// expect waits until the output matches pattern, and returns its first group.
func (p *process) expect(pattern string) string {
	p.t.Helper()
	re := regexp.MustCompile(pattern)
	eventually(p.t, pattern, func() bool { return p.hasExited() || re.MatchString(p.String()) })
	match := re.FindStringSubmatch(p.String())
	if match == nil {
		p.t.Fatalf("the process ended without printing %s", pattern)
	}
	return match[1]
}

const servingAt = `msg=serving url=(\S+)\n`

// request makes one HTTP call, which must get an answer.
func request(t *testing.T, client *http.Client, method, url, body string, header http.Header) (status int, answer string) {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body))
	check(t, err)
	maps.Copy(req.Header, header)
	resp, err := client.Do(req)
	check(t, err)
	text, err := io.ReadAll(resp.Body)
	check(t, errors.Join(err, resp.Body.Close()))
	return resp.StatusCode, string(text)
}

func newClient(t *testing.T, url, token string, httpClient *http.Client) *api.ClientWithResponses {
	t.Helper()
	client, err := api.New(url, token, httpClient)
	check(t, err)
	return client
}

// awaitSettled returns the first settled version that accounts for so many hosts.
func awaitSettled(t *testing.T, client *api.ClientWithResponses, hosts int) (c api.Clustering) {
	t.Helper()
	eventually(t, "a settled version", func() bool {
		resp, err := client.ListClustersWithResponse(t.Context(), nil)
		check(t, err)
		c = *resp.JSON200
		return c.Settled && len(slices.Concat(members(c)...))+len(c.Unplaced) == hosts
	})
	return c
}

// members returns the hosts of each cluster, in a fixed order.
func members(c api.Clustering) (groups [][]string) {
	for _, cluster := range c.Clusters {
		groups = append(groups, slices.Sorted(slices.Values(cluster.Hosts)))
	}
	slices.SortFunc(groups, func(a, b []string) int { return strings.Compare(a[0], b[0]) })
	return groups
}
