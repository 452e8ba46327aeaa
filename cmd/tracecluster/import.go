package main

import (
	"errors"
	"io"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/cli/fileflags"
	"github.com/tracecluster/tracecluster/internal/cli/importer"
	"github.com/tracecluster/tracecluster/internal/cli/remote"
	"github.com/tracecluster/tracecluster/measure"
)

var receiptColumns = []cli.Column[api.Receipt]{
	{Name: "stored", Cell: func(r api.Receipt) string { return strconv.Itoa(r.Stored) }},
	{Name: "duplicates", Cell: func(r api.Receipt) string { return strconv.Itoa(r.Duplicates) }},
}

func newImportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import --server URL FILE...",
		Short: "Store the measurements in files on a server",
		Long: `Import reads whatever convert reads, and returns once the server has stored it.
Clustering follows within seconds. A measurement that is imported twice counts
once, so it is safe to repeat an import.`,
		Example: "  tracecluster import --server http://127.0.0.1:8080 results.json.gz",
	}
	server := remote.AddFlags(cmd, adminToken)
	input := fileflags.Add(cmd)
	format := cli.AddFormatFlag(cmd)

	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		ctx := cmd.Context()
		client, err := server.Client()
		if err != nil {
			return err
		}
		upload, err := importer.Start(ctx, client)
		if err != nil {
			return err
		}
		err = input.Read(paths, func(m measure.Measurement) error {
			return upload.Add(ctx, m)
		})
		if err != nil && input.Options().Strict {
			return err
		}
		// One unreadable file does not hold back the others.
		if err := errors.Join(err, upload.Flush(ctx)); err != nil {
			return err
		}
		return writeReceipt(cmd.OutOrStdout(), format.Format(), upload.Total())
	}
	return cmd
}

func writeReceipt(w io.Writer, format cli.Format, receipt api.Receipt) error {
	if format == cli.FormatJSON {
		return cli.WriteJSON(w, receipt)
	}
	return cli.WriteRows(w, format, receiptColumns, []api.Receipt{receipt})
}
