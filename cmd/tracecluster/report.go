package main

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/cli/render"
	"github.com/tracecluster/tracecluster/internal/input/terminal"
)

func newReportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "report",
		Short: "Show how good a server's clusters are",
		Long: `Report shows the server's newest audit: the false clustering rate (fcr) with its
95% interval, beside that of other algorithms, and the worst clusters and hosts.`,
		Example: "  tracecluster report\n  tracecluster report --audit\n  tracecluster report --by cluster --format csv",
		Args:    cobra.NoArgs,
	}
	format := cli.AddFormatFlag(cmd)
	var part render.Part
	cmd.Flags().Var(&part, "by", "write one whole table: by algorithm, cluster or host")
	audit := cmd.Flags().Bool("audit", false, "start a fresh audit and wait for it (needs the administrator's token)")
	wait := cmd.Flags().Duration("audit-wait", 15*time.Minute, "the longest wait for that audit")
	return onServer(cmd, readerToken, func(ctx context.Context, server client, _ []string) error {
		if *audit {
			if err := awaitAudit(ctx, server, *wait, cmd.ErrOrStderr()); err != nil {
				return err
			}
		}
		latest, err := server.GetLatestReportWithResponse(ctx)
		if err != nil {
			return err
		}
		report := *latest.JSON200
		if report.Unknown != "" && (part != "" || format.Format() == cli.FormatCSV) {
			fmt.Fprintln(cmd.ErrOrStderr(), terminal.Text(report.Unknown)) // a bare table has no place for it
		}
		return render.Report(cmd.OutOrStdout(), format.Format(), part, report, time.Now())
	})
}

// awaitAudit calls for an audit, and returns once the server has a newer report.
func awaitAudit(ctx context.Context, server client, wait time.Duration, progress io.Writer) error {
	before, err := lastAudit(ctx, server)
	if err != nil {
		return err
	}
	if _, err := server.RequestReportWithResponse(ctx); err != nil {
		return err
	}
	fmt.Fprintln(progress, "waiting for the audit, which begins once the clustering has settled")
	deadline := time.After(wait)
	for pause := 50 * time.Millisecond; ; pause = min(2*pause, 2*time.Second) {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-deadline:
			return fmt.Errorf("no audit ended within %v; tracecluster status shows what the server is doing", wait)
		case <-time.After(pause):
		}
		if last, err := lastAudit(ctx, server); err != nil || last.After(before) {
			return err
		}
	}
}

// lastAudit returns the time of the newest stored report, or the zero time.
func lastAudit(ctx context.Context, server client) (time.Time, error) {
	list, err := server.ListReportsWithResponse(ctx, &api.ListReportsParams{Limit: new(1)})
	if err != nil || len(list.JSON200.Reports) == 0 {
		return time.Time{}, err
	}
	return list.JSON200.Reports[0].CreatedAt, nil
}
