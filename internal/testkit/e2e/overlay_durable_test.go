package e2e

import (
	"bytes"
	"crypto/sha256"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
)

var fullSize = flag.Bool("full-size", false, "run the overlay tests at the sizes of docs/results/overlays.md, which takes minutes")

// sized returns the first value in an ordinary run, and the second under -full-size.
func sized[T any](small, full T) T {
	if *fullSize {
		return full
	}
	return small
}

// A townFleet is a server on loopback that knows the hosts 0, 1, 2 and so on.
type townFleet struct {
	t      *testing.T
	server *process
	url    string
	dir    string
}

func (b binaries) newTownFleet(t *testing.T, towns ...int) townFleet {
	t.Helper()
	f := townFleet{t: t, dir: t.TempDir()}
	f.server, f.url = b.serve(t, filepath.Join(f.dir, "towns.db"))
	b.importFile(t, f.url, townsFile(t, towns...))
	awaitSettled(t, newClient(t, f.url, token, nil), len(towns))
	return f
}

// start runs a node that keeps its keys in memory, unless flags say otherwise.
func (f townFleet) start(program string, host int, flags ...string) *overlayNode {
	f.t.Helper()
	args := []string{"run", "--server", f.url, "--host", strconv.Itoa(host), "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"}
	transport := &http.Transport{MaxIdleConnsPerHost: 64}
	return launchNode(f.t, exec.CommandContext(f.t.Context(), program, append(args, flags...)...), transport)
}

func (f townFleet) startDurable(program string, host int, flags ...string) *overlayNode {
	f.t.Helper()
	return f.start(program, host, append(flags, "--data-dir", filepath.Join(f.dir, strconv.Itoa(host)))...)
}

// awaitMembers waits until some nodes are ready, and each knows just the others.
func awaitMembers(t *testing.T, nodes ...*overlayNode) {
	t.Helper()
	awaitReady(t, nodes...)
	for _, n := range nodes {
		eventually(t, "the nodes to meet", func() bool {
			return len(readJSON[struct{ Members []overlayPeer }](n, "/v1/members").Members) == len(nodes)-1
		})
	}
}

// noiseFile writes bytes that do not repeat, and returns the path and their digest.
func noiseFile(t *testing.T, size int64) (path, digest string) {
	t.Helper()
	file, err := os.Create(filepath.Join(t.TempDir(), "noise"))
	check(t, err)
	sum := sha256.New()
	_, err = io.CopyN(io.MultiWriter(file, sum), rand.NewChaCha8([32]byte{}), size)
	check(t, err)
	check(t, file.Close())
	return file.Name(), fmt.Sprintf("sha256:%x", sum.Sum(nil))
}

// succeed runs a command to its end, and returns all that it printed.
func succeed(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	p := launch(t, cmd, "TRACECLUSTER_TOKEN="+token)
	if status := p.wait(); status != 0 {
		t.Fatalf("%s ended with status %d", cmd, status)
	}
	return p.String()
}

func (b binaries) allAreKilledAndReturnWithoutTheServer(t *testing.T, program string) {
	t.Parallel()
	f, nodes := b.newTownFleet(t, 1, 1, 2, 2, 3, 3), make([]*overlayNode, 6)
	for host := range nodes {
		nodes[host] = f.startDurable(program, host)
	}
	awaitMembers(t, nodes...)
	global, local := newAckedWrites(t, ""), newAckedWrites(t, "?tier=leaf")
	global.write(nodes, 40)
	local.write(nodes[:2], 10)
	path, digest := noiseFile(t, 3<<20+1)
	if out := succeed(t, exec.CommandContext(t.Context(), program, "put", "--node", nodes[0].expect(servingAt), path)); !strings.Contains(out, digest) {
		t.Fatalf("put printed %q, not %s", out, digest)
	}

	f.server.stop(os.Kill)
	for _, n := range nodes {
		check(t, n.cmd.Process.Kill())
	}
	for host, n := range nodes {
		n.wait()
		nodes[host] = f.startDurable(program, host)
	}
	global.verify(nodes)
	local.verify(nodes[:2])

	want, err := os.ReadFile(path)
	check(t, err)
	// A download goes on from what it finds, unless that is of another file.
	for host, part := range [][]byte{nil, want[:1<<20], want, []byte("of another file"), append(want, 0)} {
		fetched := filepath.Join(t.TempDir(), "fetched")
		check(t, os.WriteFile(fetched+".part", part, 0o600))
		succeed(t, exec.CommandContext(t.Context(), program, "get", "--node", nodes[host].expect(servingAt), digest, fetched))
		if got, err := os.ReadFile(fetched); !bytes.Equal(got, want) {
			t.Errorf("after a part of %d bytes, the file has %d (%v)", len(part), len(got), err)
		}
	}
}

func (b binaries) aRevokedTokenOrAForgottenHostIsOut(t *testing.T, program string) {
	t.Parallel()
	f := b.newTownFleet(t, 1, 1, 2, 2)
	client := newClient(t, f.url, token, nil)
	created, err := client.CreateTokenWithResponse(t.Context(), api.TokenRequest{Name: "doomed", Role: "node"})
	check(t, err)
	nodes := []*overlayNode{f.start(program, 0), f.start(program, 1), f.start(program, 2), f.start(program, 3, "--token", created.JSON200.Secret)}
	awaitMembers(t, nodes...)

	_, err = client.RevokeTokenWithResponse(t.Context(), created.JSON200.Token.ID)
	check(t, err)
	succeed(t, exec.CommandContext(t.Context(), b.tool, "forget", "--server", f.url, "2"))
	awaitMembers(t, nodes[:2]...)
	for _, n := range nodes[2:] {
		if status, answer := request(t, n.client, http.MethodPut, n.expect(servingAt)+"/v1/keys/k", "v", nil); !strings.Contains(answer, "does not admit") {
			t.Errorf("a node that is out answers %d %s", status, answer)
		}
	}
}

func (b binaries) aProgramOfAnotherModuleEmbedsANode(t *testing.T) {
	t.Parallel()
	root, dir := testenv.Root(t), t.TempDir()
	read := func(name string) string {
		text, err := os.ReadFile(filepath.Join(root, name))
		check(t, err)
		return string(text)
	}
	// The module starts from this one's requirements, so that nothing need be looked up.
	const module = "github.com/tracecluster/tracecluster"
	requirements := strings.Replace(read("go.mod"), "module "+module, "module example.com/greeter", 1)
	for name, text := range map[string]string{
		"go.mod":  fmt.Sprintf("%s\nrequire %s v0.0.0\nreplace %[2]s => %q\n", requirements, module, root),
		"go.sum":  read("go.sum"),
		"main.go": read("overlay/node/example/main.go"),
	} {
		check(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	build := exec.CommandContext(t.Context(), "go", "build", "-buildvcs=false", "-o", "greeter")
	build.Dir = dir
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}

	f := b.newTownFleet(t, 1, 1, 2, 2)
	var greeters []*process
	for _, host := range []string{"0", "2"} {
		cmd := exec.CommandContext(t.Context(), filepath.Join(dir, "greeter"), "-server", f.url, "-host", host, "-listen", "127.0.0.1:0")
		greeters = append(greeters, launch(t, cmd, "TRACECLUSTER_TOKEN="+token))
	}
	greeters[0].expect(`2 in (\S+) says "hello from 2"`)
	greeters[1].expect(`0 in (\S+) says "hello from 0"`)
	if slices.ContainsFunc(greeters, func(p *process) bool { return p.stop(os.Interrupt) != 0 }) {
		t.Error("a program did not leave in good order")
	}
}
