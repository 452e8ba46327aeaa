package main

import (
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"
)

// A timing is what some runs of a process took.
type timing struct {
	wall, cpu time.Duration
	peakKiB   int64 // as Linux counts it
}

// run runs a program to its end, and adds what it took to t.
func (t *timing) run(tb testing.TB, program string, args ...string) (stdout []byte, stderr string) {
	tb.Helper()
	var messages strings.Builder
	cmd, start := exec.CommandContext(tb.Context(), program, args...), time.Now()
	cmd.Stderr = &messages
	out, err := cmd.Output()
	if err != nil {
		tb.Fatalf("%s: %v\n%s", program, err, &messages)
	}
	t.wall += time.Since(start)
	t.cpu += cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()
	t.peakKiB = max(t.peakKiB, cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss)
	return out, messages.String()
}
