// Package parallel spreads a loop over every core.
package parallel

import (
	"fmt"
	"runtime"
	"runtime/debug"
	"sync"
	"sync/atomic"
)

// spare counts the threads that loops leave alone.
var spare atomic.Int32

// AddSpareThreads lets the program run so many more goroutines at once, which loops do not
// use. Short tasks then need not wait for a loop's time slice to end.
func AddSpareThreads(n int) {
	spare.Add(int32(n))
	runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + n)
}

// For calls body(i) for each i from 0 to n-1, in no fixed order. The outcome
// does not depend on the number of cores if body(i) writes only to slot i.
func For(n int, body func(i int)) {
	ForWith(n, func() struct{} { return struct{}{} }, func(_ struct{}, i int) { body(i) })
}

// ForWith is [For] with scratch space: each worker makes its own, once.
func ForWith[S any](n int, scratch func() S, body func(scratch S, i int)) {
	workers := min(max(1, runtime.GOMAXPROCS(0)-int(spare.Load())), n)
	if workers == 0 {
		return
	}
	chunk := max(1, n/(workers*32))
	var next atomic.Int64
	var wg sync.WaitGroup
	var panicked atomic.Pointer[string]
	for range workers {
		wg.Go(func() {
			defer func() {
				if cause := recover(); cause != nil {
					panicked.Store(new(fmt.Sprintf("%v\n\n%s", cause, debug.Stack())))
				}
			}()
			s := scratch()
			for {
				start := int(next.Add(int64(chunk))) - chunk
				if start >= n {
					return
				}
				for i := start; i < min(start+chunk, n); i++ {
					body(s, i)
				}
			}
		})
	}
	wg.Wait()
	// Only here can the caller recover, as a server must.
	if cause := panicked.Load(); cause != nil {
		panic(*cause)
	}
}
