package command

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/problem"
)

// A nodeClient calls the HTTP interface of a running node.
type nodeClient struct{ url, token, httpToken string }

func addNodeFlags(cmd *cobra.Command) *nodeClient {
	c, flags := new(nodeClient), cmd.Flags()
	flags.StringVar(&c.url, "node", "http://"+defaultHTTP, "the `URL` of the node's --http")
	flags.StringVar(&c.token, "token", "", "the node's token, if it wants one; best given as TRACECLUSTER_TOKEN")
	flags.StringVar(&c.httpToken, "http-token", "", "the node's --http-token, if it has one")
	return c
}

// call returns a status of 400 or more as an [api.Problem].
func (c *nodeClient) call(ctx context.Context, method, path string, body io.Reader, header http.Header) (*http.Response, error) {
	base := strings.TrimSuffix(c.url, "/")
	if !strings.Contains(base, "://") {
		base = "http://" + base
	}
	req, err := http.NewRequestWithContext(ctx, method, base+path, body)
	if err != nil {
		return nil, err
	}
	maps.Copy(req.Header, header)
	if token := strings.TrimSpace(cmp.Or(c.httpToken, c.token)); token != "" {
		req.Header.Set("Authorization", "Bearer "+token)
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil || resp.StatusCode < http.StatusBadRequest {
		return resp, err
	}
	defer resp.Body.Close() //nolint:errcheck // it was only read
	var answer struct{ Detail string }
	_ = json.NewDecoder(io.LimitReader(resp.Body, 1<<16)).Decode(&answer) // the status will do
	return nil, problem.New(resp.StatusCode, "%s", cmp.Or(answer.Detail, "the node gives no cause"))
}

// statusOf returns the status with which a node answered, or zero.
func statusOf(err error) int {
	if p, ok := errors.AsType[*api.Problem](err); ok {
		return p.Status
	}
	return 0
}

// A progress shows how far a transfer has come: on one line of a terminal, or else
// on a new line every few seconds. As a writer, it counts what it is given.
type progress struct {
	out        io.Writer
	verb       string
	terminal   bool
	done, size int64 // size is zero if it is not known
	shownAt    time.Time
	ended      bool
}

func newProgress(out io.Writer, verb string) *progress {
	return &progress{out: out, verb: verb, terminal: cli.IsTerminal(out), shownAt: time.Now()}
}

func (p *progress) Write(data []byte) (int, error) {
	p.set(p.done + int64(len(data)))
	return len(data), nil
}

func (p *progress) set(done int64) {
	p.done = done
	switch since := time.Since(p.shownAt); {
	case p.terminal && since > time.Second/5:
		p.show("")
	case since > 5*time.Second && done != p.size: // end shows that
		p.show("\n")
	}
}

func (p *progress) show(end string) {
	line := p.verb + " " + humanize.IBytes(uint64(p.done))
	if p.size > 0 {
		line += fmt.Sprintf(" of %s (%d%%)", humanize.IBytes(uint64(p.size)), 100*p.done/p.size)
	}
	if p.terminal {
		line = "\r" + line + "\x1b[K"
	}
	fmt.Fprint(p.out, line, end)
	p.shownAt = time.Now()
}

func (p *progress) warn(err error) { p.show(fmt.Sprintf("; trying again: %v\n", err)) }

// end shows the last state, once, if anything was transferred.
func (p *progress) end() {
	if !p.ended && p.done > 0 {
		p.show("\n")
	}
	p.ended = true
}
