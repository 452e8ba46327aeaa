package diagnose

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"strconv"

	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/wire"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/probe"
)

// A Pinging is a run of the ping command.
type Pinging struct {
	Pinger probe.Pinger
	Limits wire.Limits
	Host   measure.Origin
	Format cli.Format
	Count  int
}

// Run pings target. Like ping, it sums up when it is interrupted, and fails if
// nothing answered.
func (p Pinging) Run(ctx context.Context, w io.Writer, target Target) (err error) {
	if err := p.validate(); err != nil {
		return err
	}
	if p.Pinger.Pace, err = p.Limits.Budget(); err != nil {
		return err
	}
	if err := p.Limits.Check(target.Addr); err != nil {
		return err
	}
	p.Pinger.Interface = p.Limits.Interface
	if p.Format == cli.FormatTable {
		fmt.Fprintf(w, "PING %s\n", target)
		p.Pinger.OnEcho = func(n int, rtt measure.RTT) {
			if rtt.IsZero() {
				fmt.Fprintf(w, "no reply from %s: seq=%d\n", target.Addr, n)
			} else {
				fmt.Fprintf(w, "reply from %s: seq=%d time=%v\n", target.Addr, n, rtt)
			}
		}
	}
	ping, err := p.Pinger.Ping(ctx, target.Addr, p.Count)
	if err != nil && ctx.Err() == nil {
		return err
	}
	fillOrigin(ctx, &ping.Origin, p.Host, p.Limits.Interface, target.Addr)
	if err := p.write(w, ping); err != nil {
		return err
	}
	if ping.Received == 0 {
		return fmt.Errorf("%s did not answer", target.Addr)
	}
	return nil
}

func (p Pinging) validate() error {
	switch {
	case p.Count < 1:
		return fmt.Errorf("--count is %d; give 1 or more", p.Count)
	case p.Pinger.Interval <= 0:
		return fmt.Errorf("--interval is %v; give a time above 0", p.Pinger.Interval)
	case p.Pinger.Timeout <= 0 || p.Pinger.Timeout > measure.MaxRTT:
		return fmt.Errorf("--timeout is %v; give a time above 0 and up to %v", p.Pinger.Timeout, measure.MaxRTT)
	}
	return nil
}

func (p Pinging) write(w io.Writer, ping measure.Ping) error {
	switch p.Format {
	case cli.FormatJSON:
		return json.NewEncoder(w).Encode(ping)
	case cli.FormatCSV:
		return cli.WriteRows(w, p.Format, pingColumns, []measure.Ping{ping})
	default:
		loss := 100 * float64(ping.Sent-ping.Received) / float64(max(1, ping.Sent))
		summary := fmt.Sprintf("\n%d packets transmitted, %d received, %.0f%% packet loss\n", ping.Sent, ping.Received, loss)
		if ping.Received > 0 {
			summary += fmt.Sprintf("rtt min %v, mean of the middle 60%% %v\n", ping.MinRTT, ping.MeanRTT)
		}
		if ping.ReplyTTL > 0 {
			summary += fmt.Sprintf("reply ttl %d\n", ping.ReplyTTL)
		}
		_, err := io.WriteString(w, summary)
		return err
	}
}

var pingColumns = []cli.Column[measure.Ping]{
	{Name: "source", Cell: func(p measure.Ping) string { return p.Source }},
	{Name: "target", Cell: func(p measure.Ping) string { return p.Target.String() }},
	{Name: "sent", Cell: func(p measure.Ping) string { return strconv.Itoa(p.Sent) }},
	{Name: "received", Cell: func(p measure.Ping) string { return strconv.Itoa(p.Received) }},
	{Name: "min_rtt_ms", Cell: func(p measure.Ping) string { return millis(p.MinRTT) }},
	{Name: "mean_rtt_ms", Cell: func(p measure.Ping) string { return millis(p.MeanRTT) }},
	{Name: "reply_ttl", Cell: func(p measure.Ping) string {
		if p.ReplyTTL == 0 {
			return ""
		}
		return strconv.Itoa(p.ReplyTTL)
	}},
}
