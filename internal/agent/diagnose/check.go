package diagnose

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/tracecluster/tracecluster/internal/agent"
	"github.com/tracecluster/tracecluster/internal/agent/prober"
	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/wire"
	"github.com/tracecluster/tracecluster/internal/wire/route"
	"github.com/tracecluster/tracecluster/traceroute"
)

// A Checking is a run of the check command.
type Checking struct {
	Agent  agent.Config
	Limits wire.Limits
	Format cli.Format
	// Target is traced to see whether paths are hidden. The default is the server.
	Target netip.Addr
}

type status string

const (
	passed  status = "ok"
	warned  status = "warning" // the agent works, but less well than it could
	failed  status = "failed"  // the agent cannot work
	skipped status = "skipped"
)

type finding struct {
	Check  string `json:"check"`
	Status status `json:"status"`
	Detail string `json:"detail"`
	Remedy string `json:"remedy,omitempty"`
}

var findingColumns = []cli.Column[finding]{
	{Name: "check", Cell: func(f finding) string { return f.Check }},
	{Name: "status", Cell: func(f finding) string { return string(f.Status) }},
	{Name: "detail", Cell: func(f finding) string { return f.Detail }},
	{Name: "remedy", Cell: func(f finding) string { return f.Remedy }},
}

// Run writes what it finds, and fails if the agent could not work here.
func (c Checking) Run(ctx context.Context, w io.Writer) error {
	findings := slices.Concat(checkSockets(), c.checkInterface(), []finding{c.checkState()}, c.checkServer(ctx), []finding{c.checkPaths(ctx)})
	if err := c.write(w, findings); err != nil {
		return err
	}
	if slices.ContainsFunc(findings, func(f finding) bool { return f.Status == failed }) {
		return errors.New("the agent cannot work until the failed checks pass")
	}
	return nil
}

// write puts each remedy in a table on a line of its own, since remedies are long.
func (c Checking) write(w io.Writer, findings []finding) error {
	if c.Format != cli.FormatTable {
		return cli.WriteRows(w, c.Format, findingColumns, findings)
	}
	var lines []finding
	for _, f := range findings {
		lines = append(lines, f)
		if f.Remedy != "" {
			lines = append(lines, finding{Detail: "remedy: " + f.Remedy})
		}
	}
	return cli.WriteRows(w, c.Format, findingColumns[:3], lines)
}

// checkSockets fails only if no socket opens, since the agent needs just one.
func checkSockets() []finding {
	var findings []finding
	working := false
	for _, family := range wire.Families {
		for _, kind := range []wire.Kind{wire.Raw, wire.Datagram} {
			f := finding{Check: fmt.Sprintf("%v %v socket", family, kind), Status: passed, Detail: "works"}
			socket, err := wire.Open(family, kind, "")
			if err == nil {
				working, err = true, socket.Close()
			}
			if err != nil {
				f.Status, f.Detail, f.Remedy = warned, err.Error(), fmt.Sprintf("enable %v", family)
			}
			if errors.Is(err, os.ErrPermission) {
				f.Detail, f.Remedy = "not permitted; one kind of socket is enough", kind.Remedy()
			}
			findings = append(findings, f)
		}
	}
	if !working {
		for i := range findings {
			findings[i].Status = failed
		}
	}
	return findings
}

func (c Checking) checkInterface() []finding {
	if c.Limits.Interface == "" {
		return nil
	}
	addr, err := wire.InterfaceAddr(c.Limits.Interface, netip.IPv4Unspecified())
	if err != nil {
		return []finding{{"interface", failed, err.Error(), ""}}
	}
	return []finding{{"interface", passed, fmt.Sprintf("%s has the address %s", c.Limits.Interface, addr), ""}}
}

func (c Checking) checkState() finding {
	if err := agent.VerifyState(c.Agent.StateDir); err != nil {
		return finding{"state folder", failed, err.Error(), "give a --state-dir that this user may write"}
	}
	return finding{"state folder", passed, c.Agent.StateDir, ""}
}

func (c Checking) checkServer(ctx context.Context) []finding {
	untried := finding{"token", skipped, "needs the server", ""}
	if c.Agent.Server == "" {
		return []finding{{"server", skipped, "none is named", "give --server URL"}, untried}
	}
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	if err := agent.VerifyServer(ctx, c.Agent); err != nil {
		const remedy = "check --server, and that the server listens on an address that this host can reach"
		return []finding{{"server", failed, oneLine(err), remedy}, untried}
	}
	ready := finding{"server", passed, "ready", ""}
	detail, err := agent.VerifyToken(ctx, c.Agent)
	if err != nil {
		return []finding{ready, {"token", failed, oneLine(err), "set TRACECLUSTER_TOKEN to the server's token"}}
	}
	return []finding{ready, {"token", passed, detail, ""}}
}

func (c Checking) checkPaths(ctx context.Context) finding {
	const check, another = "paths", "name a distant host of yours that answers pings: probe-agent check TARGET"
	target := c.Target
	if !target.IsValid() && c.Agent.Server != "" {
		_, target, _ = route.ToServer(ctx, c.Agent.Server) // checkServer has told of a failure
	}
	if !target.IsValid() {
		return finding{check, skipped, "no target to trace", another}
	}
	network, err := prober.New(c.Limits, traceroute.Options{}, slog.New(slog.DiscardHandler))
	if err != nil {
		return finding{check, failed, oneLine(err), ""}
	}
	trace, err := network.Trace(ctx, target)
	switch err = errors.Join(err, network.Close()); {
	case errors.Is(err, wire.ErrRefused):
		return finding{check, skipped, oneLine(err), another}
	case err != nil:
		return finding{check, warned, oneLine(err), "check this host's routes, and that its firewall lets ICMP echo requests out"}
	}
	switch visibility := prober.VisibilityOf(trace); {
	case visibility == prober.Visible:
		return finding{check, passed, fmt.Sprintf("routers on the way to %s answer", target), ""}
	case visibility == prober.Hidden:
		return finding{check, warned, fmt.Sprintf("the routers on the way to %s are hidden, so pings alone would place this host", target), prober.HiddenRemedy}
	case trace.Reached:
		return finding{check, skipped, fmt.Sprintf("%s is too close to tell", target), another}
	}
	return finding{check, warned, fmt.Sprintf("neither %s nor a router beyond the first answers", target), "let ICMP through the firewall, or " + another}
}

func oneLine(err error) string { return strings.Join(strings.Fields(err.Error()), " ") }
