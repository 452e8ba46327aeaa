// Package testenv finds what tests need from outside their own package:
// programs, public data sets and the project's own binaries.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strconv"
	"testing"
)

// Unavailable skips a test that lacks a program or a privilege, and says why.
// Under CI=true it fails the test instead, since CI has them all.
func Unavailable(tb testing.TB, reason string) {
	tb.Helper()
	if os.Getenv("CI") == "true" {
		tb.Fatalf("CI must not skip this test: %s", reason)
	}
	tb.Skip(reason)
}

// Program returns the path of an installed program, or calls [Unavailable].
func Program(tb testing.TB, name string) string {
	tb.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		Unavailable(tb, name+" is not installed")
	}
	return path
}

// Shared returns the path of a file in the folder "shared" beside the
// checkout, which holds other people's data. It skips the test, even in CI, if
// the file is not there.
func Shared(tb testing.TB, name string) string {
	tb.Helper()
	path := filepath.Join(Root(tb), "..", "shared", name)
	if _, err := os.Stat(path); err != nil {
		tb.Skipf("the public data is not beside the checkout: %v", err)
	}
	return path
}

// Root returns the folder that holds go.mod.
func Root(tb testing.TB) string {
	tb.Helper()
	dir, err := os.Getwd()
	if err != nil {
		tb.Fatal(err)
	}
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	tb.Fatal("no go.mod above the working directory")
	return ""
}

// Build compiles cmd/name and returns the path of the binary, which any user
// may run. It has the race detector if the test has.
func Build(tb testing.TB, name string) string {
	tb.Helper()
	return BuildFrom(tb, Root(tb), name)
}

// BuildFrom is [Build] for the copy of the project that is in the folder root.
func BuildFrom(tb testing.TB, root, name string) string {
	tb.Helper()
	dir := tb.TempDir()
	for _, path := range []string{dir, filepath.Dir(dir)} {
		if err := os.Chmod(path, 0o755); err != nil {
			tb.Fatal(err)
		}
	}
	binary := filepath.Join(dir, name)
	// Asking Git for the version would fail in a checkout that another user owns.
	build := exec.CommandContext(tb.Context(), "go", "build", "-buildvcs=false", "-race="+strconv.FormatBool(hasRaceDetector()), "-o", binary, "./cmd/"+name)
	build.Dir = root
	if out, err := build.CombinedOutput(); err != nil {
		tb.Fatalf("building %s: %v\n%s", name, err, out)
	}
	return binary
}

func hasRaceDetector() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}
