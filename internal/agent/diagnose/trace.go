package diagnose

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tracecluster/tracecluster/internal/agent/prober"
	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/measure"
)

// A Tracing is a run of the trace command.
type Tracing struct {
	Prober *prober.Prober
	Host   measure.Origin
	Format cli.Format
	// Interface repeats the prober's setting, for the source address.
	Interface string
	// MaxTTL and Queries repeat the prober's settings, for the table.
	MaxTTL, Queries int
	// Names looks up the routers' names, for the table.
	Names bool
}

// Run traces the targets together and writes the traces in order. One that
// fails does not stop the others.
func (t Tracing) Run(ctx context.Context, w io.Writer, targets []Target) error {
	const maxRunning = 64
	traces, errs := make([]measure.Trace, len(targets)), make([]error, len(targets))
	var running errgroup.Group
	running.SetLimit(maxRunning)
	for i, target := range targets {
		running.Go(func() error {
			traces[i], errs[i] = t.Prober.Trace(ctx, target.Addr)
			traces[i].TargetName = target.Name
			if errs[i] == nil {
				fillOrigin(ctx, &traces[i].Origin, t.Host, t.Interface, target.Addr)
			}
			traces[i].Source = t.Host.Source
			return nil
		})
	}
	_ = running.Wait() // the errors are in errs
	if err := t.write(ctx, w, traces); err != nil {
		return err
	}
	if ctx.Err() != nil {
		return errors.New("interrupted")
	}
	return errors.Join(errs...)
}

func (t Tracing) write(ctx context.Context, w io.Writer, traces []measure.Trace) error {
	if t.Format == cli.FormatCSV {
		return cli.WriteRows(w, t.Format, replyColumns, replyRows(traces))
	}
	for _, trace := range traces {
		var err error
		if t.Format == cli.FormatJSON {
			err = json.NewEncoder(w).Encode(trace)
		} else if trace.Stop != measure.StopRefused {
			_, err = io.WriteString(w, t.text(ctx, trace))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// text lays a trace out as Linux's traceroute does.
func (t Tracing) text(ctx context.Context, trace measure.Trace) string {
	var text strings.Builder
	fmt.Fprintf(&text, "traceroute to %s, %d hops max\n", Target{trace.Target, trace.TargetName}, t.MaxTTL)
	for _, hop := range trace.Hops {
		fmt.Fprintf(&text, "%2d ", hop.TTL)
		var previous netip.Addr
		for _, reply := range hop.Replies {
			if reply.Addr != previous {
				text.WriteString(" " + t.responder(ctx, reply.Addr) + labels(reply.MPLS))
			}
			previous = reply.Addr
			text.WriteString("  " + reply.RTT.String())
			if reply.Unreachable {
				text.WriteString(" !U")
			}
		}
		text.WriteString(strings.Repeat(" *", max(0, t.Queries-len(hop.Replies))))
		if hop.Inferred {
			text.WriteString("  [inferred]")
		}
		text.WriteString("\n")
	}
	if !trace.TargetRTT.IsZero() {
		fmt.Fprintf(&text, "the target answered in %v, from beyond the silent hops\n", trace.TargetRTT)
	} else if ending, unreached := endings[trace.Stop]; unreached {
		fmt.Fprintf(&text, "stopped: %s\n", ending)
	}
	return text.String()
}

var endings = map[measure.StopReason]string{
	measure.StopUnreachable: "the last hop refused to forward",
	measure.StopGap:         "too many silent hops in a row",
	measure.StopLoop:        "the path runs in a circle",
	measure.StopMaxTTL:      "the hop limit is used up; raise --max-ttl",
	measure.StopError:       "the trace could not go on",
}

func (t Tracing) responder(ctx context.Context, addr netip.Addr) string {
	if !t.Names {
		return addr.String()
	}
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	responder := Target{Addr: addr}
	if names, _ := net.DefaultResolver.LookupAddr(ctx, addr.String()); len(names) > 0 {
		responder.Name = strings.TrimSuffix(names[0], ".")
	}
	return responder.String()
}

func labels(stack []uint32) string {
	if len(stack) == 0 {
		return ""
	}
	return " <MPLS:L=" + joinLabels(stack, "/L=") + ">"
}

func joinLabels(stack []uint32, separator string) string {
	texts := make([]string, len(stack))
	for i, label := range stack {
		texts[i] = strconv.Itoa(int(label))
	}
	return strings.Join(texts, separator)
}

// A replyRow is a reply, or a silent hop, with its surroundings.
type replyRow struct {
	trace *measure.Trace
	hop   measure.Hop
	reply measure.Reply
}

var replyColumns = []cli.Column[replyRow]{
	{Name: "target", Cell: func(r replyRow) string { return r.trace.Target.String() }},
	{Name: "ttl", Cell: func(r replyRow) string { return strconv.Itoa(r.hop.TTL) }},
	{Name: "addr", Cell: func(r replyRow) string { return string(r.reply.Addr.AppendTo(nil)) }},
	{Name: "rtt_ms", Cell: func(r replyRow) string { return millis(r.reply.RTT) }},
	{Name: "mpls", Cell: func(r replyRow) string { return joinLabels(r.reply.MPLS, " ") }},
	{Name: "inferred", Cell: func(r replyRow) string { return strconv.FormatBool(r.hop.Inferred) }},
	{Name: "stop", Cell: func(r replyRow) string { return string(r.trace.Stop) }},
}

func replyRows(traces []measure.Trace) []replyRow {
	var rows []replyRow
	for i := range traces {
		for _, hop := range traces[i].Hops {
			if len(hop.Replies) == 0 {
				rows = append(rows, replyRow{trace: &traces[i], hop: hop})
			}
			for _, reply := range hop.Replies {
				rows = append(rows, replyRow{&traces[i], hop, reply})
			}
		}
	}
	return rows
}
