// Package mirror keeps a copy of a server's named tree, in memory and if asked on disk.
package mirror

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"os"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/atomicfile"
	"github.com/tracecluster/tracecluster/internal/topology"
	"github.com/tracecluster/tracecluster/internal/topology/treeapi"
)

const (
	// callTimeout is well over the 25 seconds for which the server holds a call.
	callTimeout = time.Minute
	// fallbackTimeout is how long a start waits for the server when there is a file to fall back on.
	fallbackTimeout = 5 * time.Second
	// The pauses after failures double from the first to the longest.
	firstPause, longestPause = 200 * time.Millisecond, 10 * time.Second
)

// A Copy is what a mirror has at one time.
type Copy struct {
	*topology.Tree
	// Err is why the copy may be out of date, or is not on disk, or nil.
	Err error
	// Replaced is closed once there is a newer copy, or Err has come or gone.
	Replaced chan struct{}
}

// A Mirror follows one server. Its copies may be read from any goroutine.
type Mirror struct {
	server  *treeapi.ClientWithResponses
	file    string
	current atomic.Pointer[Copy]
	silent  []string // as the current copy has them
}

// Open gets the server's tree. If file is not "", the tree is kept there, and the one
// that is there already stands in while the server cannot be reached.
func Open(ctx context.Context, server *api.ClientWithResponses, file string) (*Mirror, error) {
	m := &Mirror{server: treeapi.New(server), file: file}
	stored, unreadable := m.read()
	if unreadable != nil {
		return nil, unreadable
	}
	timeout := callTimeout
	if m.current.Store(&Copy{Tree: stored, Replaced: make(chan struct{})}); stored != nil {
		timeout = fallbackTimeout
	}
	call, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	err := m.refresh(call, 0)
	if _, isOfFile := errors.AsType[*fs.PathError](err); isOfFile || isRefusal(err) || err != nil && stored == nil {
		return nil, err
	}
	m.publish(m.Current().Tree, err)
	return m, ctx.Err()
}

// isRefusal tells a server that says no from one that cannot answer now.
func isRefusal(err error) bool {
	problem, ok := errors.AsType[*api.Problem](err)
	return ok && problem.IsRefusal()
}

// read returns nil if there is no file yet.
func (m *Mirror) read() (*topology.Tree, error) {
	text, err := os.ReadFile(m.file)
	if m.file == "" || errors.Is(err, fs.ErrNotExist) || err == nil && len(text) == 0 {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	var doc treeapi.Topology
	if json.Unmarshal(text, &doc) != nil || doc.Revision == "" {
		return nil, fmt.Errorf("%s does not hold a tree, so it is left alone; remove it, or name another file", m.file)
	}
	return topology.New(doc, nil)
}

// Current returns the newest copy.
func (m *Mirror) Current() *Copy { return m.current.Load() }

func (m *Mirror) publish(tree *topology.Tree, err error) {
	if last := m.Current(); tree != last.Tree || (err == nil) != (last.Err == nil) {
		m.current.Store(&Copy{tree, err, make(chan struct{})})
		close(last.Replaced)
	}
}

// Follow keeps the copy up to date until ctx ends. It may be called once.
func (m *Mirror) Follow(ctx context.Context) {
	for pause := firstPause; ctx.Err() == nil; {
		wait := 25
		if m.Current().Err != nil {
			wait = 0 // to learn at once that the server is back
		}
		call, cancel := context.WithTimeout(ctx, callTimeout)
		err := m.refresh(call, wait)
		cancel()
		if m.publish(m.Current().Tree, err); err == nil {
			pause = firstPause
		}
		// A fleet that changes all the time is copied less often the larger it is.
		select {
		case <-ctx.Done():
		case <-time.After(pause/2 + rand.N(pause/2) + time.Duration(len(m.Current().Hosts))*100*time.Microsecond):
		}
		pause = min(2*pause, longestPause)
	}
}

var errEmpty = errors.New("the server has no clusters, so the last tree is kept")

// refresh waits up to so many seconds for a revision that is not the copy's, and takes it.
func (m *Mirror) refresh(ctx context.Context, wait int) error {
	last := m.Current().Tree
	noOlder := func(_ context.Context, r *http.Request) error {
		if last != nil {
			r.Header.Set(api.VersionHeader, strconv.FormatInt(last.Version, 10))
		}
		return nil
	}
	params := &treeapi.AwaitRevisionParams{Wait: &wait}
	if last != nil {
		params.After = &last.Revision
	}
	newest, err := m.server.AwaitRevisionWithResponse(ctx, params, noOlder)
	if err != nil {
		return err
	}
	if !slices.Equal(m.silent, newest.JSON200.Silent) {
		if m.silent = newest.JSON200.Silent; last != nil {
			m.publish(last.WithSilent(m.silent), m.Current().Err)
		}
	}
	if last != nil && newest.JSON200.Revision == last.Revision {
		return nil
	}
	answer, err := m.server.GetTopologyWithResponse(ctx, noOlder)
	if err != nil {
		return err
	}
	tree, err := topology.New(*answer.JSON200, nil)
	switch {
	case err != nil:
		return err
	case len(tree.Leaves) == 0 && last != nil && len(last.Leaves) > 0:
		return errEmpty
	case m.file != "":
		err = atomicfile.Write(m.file, answer.Body, 0o600)
	}
	m.publish(tree.WithSilent(m.silent), err)
	return err
}

// LogOutages tells when the copy falls behind and when it has caught up, until ctx ends.
func (m *Mirror) LogOutages(ctx context.Context, log *slog.Logger) {
	for failing := false; ctx.Err() == nil; {
		current := m.Current()
		switch {
		case current.Err != nil && !failing:
			log.Warn("going on with the last tree", "version", current.Version, "cause", current.Err)
		case current.Err == nil && failing:
			log.Info("the tree is up to date again", "version", current.Version)
		}
		failing = current.Err != nil
		select {
		case <-ctx.Done():
		case <-current.Replaced:
		}
	}
}
