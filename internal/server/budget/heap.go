package budget

import (
	"io/fs"
	"math"
	"os"
	"path"
	"runtime/debug"
	"strconv"
	"strings"
)

// heapLimit leaves room under a cap for SQLite's cache, the kernel's buffers and the
// program's code. More room would collect garbage more often; see BenchmarkOverload.
func heapLimit(capBytes int64) int64 { return max(capBytes/2, capBytes/10*9-150<<20) }

// FitHeapToCap tells the garbage collector of the memory cap of this process's
// control group, unless GOMEMLIMIT has. It returns the cap, or 0 if it used none.
func FitHeapToCap() (capBytes int64) {
	if os.Getenv("GOMEMLIMIT") != "" {
		return 0
	}
	if capBytes = memoryCap(os.DirFS("/")); capBytes > 0 {
		debug.SetMemoryLimit(heapLimit(capBytes))
	}
	return capBytes
}

// memoryCap returns the lowest cap of the process's groups and their ancestors, or 0.
func memoryCap(root fs.FS) int64 {
	const uncapped = math.MaxInt64 / 2 // version 1 says "none" with a number near the largest
	lowest := int64(uncapped)
	groups, _ := fs.ReadFile(root, "proc/self/cgroup") // other systems have none
	for line := range strings.Lines(string(groups)) {
		_, rest, _ := strings.Cut(strings.TrimSpace(line), ":")
		controller, group, _ := strings.Cut(rest, ":")
		file, known := map[string]string{"": "memory.max", "memory": "memory.limit_in_bytes"}[controller]
		for group = path.Join("/", group); known; group = path.Dir(group) {
			text, _ := fs.ReadFile(root, path.Join("sys/fs/cgroup", controller, group, file)) // a container sees only its own
			if limit, err := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64); err == nil {
				lowest = min(lowest, limit)
			}
			if group == "/" {
				break
			}
		}
	}
	if lowest == uncapped {
		return 0
	}
	return lowest
}
