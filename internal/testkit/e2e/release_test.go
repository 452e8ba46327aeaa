//go:build release

package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/internal/testkit/compat"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
)

// The tools are installed by version, to stay out of what importers download.
const (
	apidiffPackage = "golang.org/x/exp/cmd/apidiff@v0.0.0-20261121134650-e1094eeca1b5"
	oasdiffPackage = "github.com/oasdiff/oasdiff@v1.39.0"
)

// A checkout is the project's source at one time, and the programs built from it.
type checkout struct {
	binaries
	root, node string
}

func buildCheckout(t *testing.T, root string) checkout {
	t.Helper()
	return checkout{buildBinaries(t, root), root, testenv.BuildFrom(t, root, "overlay-node")}
}

func (c checkout) programs() []string { return []string{c.server, c.agent, c.tool, c.node} }

func (c checkout) openAPI() string { return filepath.Join(c.root, "api", "openapi.yaml") }

// An upgrade is a release, and the working tree that must be able to replace it.
type upgrade struct {
	released, current checkout
	tools             string // the folder of apidiff and oasdiff
	// newest is true of the last release, which has all that this check knows of.
	newest bool
}

// TestRelease is the release check: make release-check.
func TestRelease(t *testing.T) {
	// Whoever asks for this check must not take a skip for a pass.
	t.Setenv("CI", "true")
	root, tools := testenv.Root(t), t.TempDir()
	t.Setenv("GOBIN", tools)
	run(t, root, "go", "install", apidiffPackage)
	run(t, root, "go", "install", oasdiffPackage)
	current, commits := buildCheckout(t, root), releasedCommits(t, root)
	for i, commit := range commits {
		t.Run(commit[:7], func(t *testing.T) {
			u := upgrade{buildCheckout(t, extract(t, root, commit)), current, tools, i == len(commits)-1}
			t.Run("GoNames", u.keepsGoNames)
			t.Run("CommandsAndFlags", u.keepsCommandsAndFlags)
			t.Run("Variables", u.keepsVariables)
			t.Run("OpenAPI", u.keepsOpenAPI)
			t.Run("ServerRoutes", u.keepsServerRoutes)
			t.Run("NodeRoutes", u.keepsNodeRoutes)
			t.Run("NodesTogether", u.nodesShareAnOverlay)
			t.Run("Database", u.keepsTheDatabase)
			t.Run("IdentityAndSpool", u.keepsIdentityAndSpool)
			if u.newest {
				t.Run("Runbook", func(t *testing.T) { u.current.followTheRunbook(t, u.released.binaries) })
			}
		})
	}
}

// run returns the standard output of a program that must succeed.
func run(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", cmd, err, out, &stderr)
	}
	return string(out)
}

func releasedCommits(t *testing.T, root string) (commits []string) {
	t.Helper()
	list, err := os.ReadFile(filepath.Join(root, ".ci", "releases"))
	check(t, err)
	for line := range strings.Lines(string(list)) {
		line, _, _ = strings.Cut(line, "#")
		commits = append(commits, strings.Fields(line)...)
	}
	for i, commit := range commits {
		hash, err := exec.CommandContext(t.Context(), "git", "-C", root, "rev-parse", "--verify", commit+"^{commit}").Output()
		if err != nil {
			t.Fatalf("the release %s in .ci/releases is not in this clone's history (%v); in a shallow clone, run git fetch --unshallow", commit, err)
		}
		commits[i] = strings.TrimSpace(string(hash))
	}
	if len(commits) == 0 {
		t.Fatal(".ci/releases names no commit")
	}
	return commits
}

// extract returns a folder with the files of a commit.
func extract(t *testing.T, root, commit string) string {
	t.Helper()
	dir, archive := t.TempDir(), filepath.Join(t.TempDir(), "release.tar")
	run(t, root, "git", "archive", "--output", archive, commit)
	run(t, dir, "tar", "-xf", archive)
	return dir
}

func (u upgrade) keepsGoNames(t *testing.T) {
	t.Parallel()
	const module = "github.com/tracecluster/tracecluster"
	apidiff, dir := filepath.Join(u.tools, "apidiff"), t.TempDir()
	run(t, u.released.root, apidiff, "-m", "-w", filepath.Join(dir, "released"), module)
	run(t, u.current.root, apidiff, "-m", "-w", filepath.Join(dir, "current"), module)
	// It ends with status 0 whatever it finds.
	if lost := run(t, dir, apidiff, "-m", "-incompatible", "released", "current"); lost != "" {
		t.Errorf("programs that import the release would no longer compile:\n%s", lost)
	}
}

func (u upgrade) keepsCommandsAndFlags(t *testing.T) {
	t.Parallel()
	home := t.TempDir()
	program := func(binary string) compat.Program {
		return func(args ...string) (string, bool) {
			cmd := exec.CommandContext(t.Context(), binary, args...)
			cmd.Dir, cmd.Env = home, []string{"HOME=" + home}
			out, err := cmd.CombinedOutput()
			return string(out), err == nil
		}
	}
	for i, released := range u.released.programs() {
		t.Run(filepath.Base(released), func(t *testing.T) {
			t.Parallel()
			for _, loss := range compat.LostCommands(program(released), program(u.current.programs()[i])) {
				t.Error(loss)
			}
		})
	}
}

// One rule turns the name of every flag into that of its variable, so one flag
// stands for each program. These commands end by themselves, and call nobody,
// even if the variable is not read.
func (u upgrade) keepsVariables(t *testing.T) {
	t.Parallel()
	for _, c := range []checkout{u.released, u.current} {
		for variable, line := range map[string][]string{
			"TRACECLUSTER_AUDIT_EVERY": {c.server, "serve", "--listen", "127.0.0.1:0", "--tls-cert", "missing.pem"},
			"TRACECLUSTER_LOG_LEVEL":   {c.agent, "run"},
			"TRACECLUSTER_MAX_SIZE":    {c.tool, "cluster", "missing.txt"},
			"TRACECLUSTER_ID_BITS":     {c.node, "cost"},
		} {
			p := launch(t, exec.CommandContext(t.Context(), line[0], line[1:]...), variable+"=nonsense")
			if p.wait() == 0 || !strings.Contains(p.String(), variable) {
				t.Errorf("%s does not read %s", p.cmd, variable)
			}
		}
	}
}

// The levels make errors of the removals that oasdiff would let pass, such as
// that of a route which was deprecated first.
func (u upgrade) keepsOpenAPI(t *testing.T) {
	t.Parallel()
	run(t, ".", filepath.Join(u.tools, "oasdiff"), "breaking", "--fail-on", "WARN", "--severity-levels", "testdata/oasdiff-levels.txt",
		u.released.openAPI(), u.current.openAPI())
}
