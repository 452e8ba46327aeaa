// Package follow sends a command's result to standard output or to a file, which it can
// keep up to date with a server.
package follow

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"time"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/atomicfile"
	"github.com/tracecluster/tracecluster/internal/topology/treeapi"
)

// turnTimeout bounds one wait for a change, one export or one reload.
const turnTimeout = 5 * time.Minute

// An Output is where the flags say that a result goes.
type Output struct {
	cmd          *cobra.Command
	file, reload string
	follow       bool
	interval     time.Duration
	// reloadDue says that the file has changed since the command last succeeded.
	reloadDue bool
}

// AddFlags gives cmd --output, --reload, --follow and --interval.
func AddFlags(cmd *cobra.Command) *Output {
	o, flags := &Output{cmd: cmd}, cmd.Flags()
	flags.StringVar(&o.file, "output", "", "replace this `file` in one step, and only if the result differs (default: standard output)")
	flags.StringVar(&o.reload, "reload", "", "run this shell `command` each time that the file has been replaced")
	flags.BoolVar(&o.follow, "follow", false, "keep the file up to date with the server, until stopped")
	flags.DurationVar(&o.interval, "interval", 10*time.Second, "with --follow, the least `time` between two replacements")
	return o
}

// A Writer writes a whole result, or fails.
type Writer func(context.Context, io.Writer) error

// Run sends a result where the flags say. Server is nil for a result from files.
func (o *Output) Run(server *api.ClientWithResponses, write Writer) error {
	ctx := o.cmd.Context()
	switch {
	case o.file == "" && (o.follow || o.reload != ""):
		return errors.New("--follow and --reload need --output FILE")
	case o.follow && server == nil:
		return errors.New("--follow needs --server, and no files")
	case o.interval <= 0:
		return errors.New("--interval must be more than 0")
	case o.file == "":
		return write(ctx, o.cmd.OutOrStdout())
	case !o.follow:
		return o.update(ctx, write)
	}
	for written := ""; ctx.Err() == nil; {
		revision, err := o.turn(ctx, treeapi.New(server), written, write)
		if problem, ok := errors.AsType[*api.Problem](err); ok && isForGood(problem) {
			return err
		}
		if written = revision; err != nil && ctx.Err() == nil {
			fmt.Fprintf(o.cmd.ErrOrStderr(), "%v; trying again in %v\n", err, o.interval)
		}
		select {
		case <-ctx.Done():
		case <-time.After(o.interval):
		}
	}
	return nil
}

// isForGood tells a wrong token or flag from a tree that lacks something for now.
func isForGood(p *api.Problem) bool {
	return p.Status == http.StatusBadRequest || p.Status == http.StatusUnauthorized || p.Status == http.StatusForbidden
}

// turn waits for a revision other than the one that is written, and returns the one that is written then, or "".
func (o *Output) turn(ctx context.Context, server *treeapi.ClientWithResponses, written string, write Writer) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, turnTimeout)
	defer cancel()
	newest, err := server.AwaitRevisionWithResponse(ctx, &treeapi.AwaitRevisionParams{After: &written})
	if err != nil {
		return "", err
	}
	if newest.JSON200.Revision == written {
		return written, nil
	}
	if err := o.update(ctx, write); err != nil {
		return "", err
	}
	return newest.JSON200.Revision, nil
}

func (o *Output) update(ctx context.Context, write Writer) error {
	var result bytes.Buffer
	if err := write(ctx, &result); err != nil {
		return fmt.Errorf("%s is left as it is: %w", o.file, err)
	}
	if !holds(o.file, result.Bytes()) {
		if err := atomicfile.Write(o.file, result.Bytes(), 0o644); err != nil {
			return err
		}
		fmt.Fprintln(o.cmd.ErrOrStderr(), "wrote", o.file)
		o.reloadDue = o.reload != ""
	}
	if !o.reloadDue {
		return nil
	}
	reload := exec.CommandContext(ctx, "/bin/sh", "-c", o.reload)
	reload.Stdout, reload.Stderr, reload.WaitDelay = o.cmd.ErrOrStderr(), o.cmd.ErrOrStderr(), time.Second
	if err := reload.Run(); err != nil {
		return fmt.Errorf("--reload: %w", err)
	}
	o.reloadDue = false
	return nil
}

func holds(file string, data []byte) bool {
	if info, err := os.Stat(file); err != nil || !info.Mode().IsRegular() {
		return false
	}
	old, err := os.ReadFile(file)
	return err == nil && bytes.Equal(old, data)
}
