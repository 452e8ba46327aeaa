package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/cli/remote"
	"github.com/tracecluster/tracecluster/internal/cli/render"
	"github.com/tracecluster/tracecluster/internal/scheduler/audit"
	"github.com/tracecluster/tracecluster/internal/server/web"
	"github.com/tracecluster/tracecluster/measure"
)

// withHTMLReport lets the report command take trace files, in place of a server.
func withHTMLReport(cmd *cobra.Command) *cobra.Command {
	cmd.Use += " [--html PAGE FILE...]"
	cmd.Long += `

With --html it needs no server: it clusters trace files, and writes one HTML file
with the tree, a heat map and every host. The fcr is then unknown.`
	cmd.Example += "\n  tracecluster report --html clusters.html traces/"
	cmd.Args = cobra.ArbitraryArgs
	files := addLabelledFileFlags(cmd)
	page := cmd.Flags().String("html", "", "write the report on trace files to this HTML `file`, or - for standard output")
	cmd.MarkFlagsMutuallyExclusive("html", "audit")
	cmd.MarkFlagsMutuallyExclusive("html", "by")
	fromServer := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		switch {
		case *page == "" && len(paths) == 0:
			return fromServer(cmd, paths)
		case *page == "":
			return errors.New("a report on trace files is an HTML file; name it with --html PAGE")
		case len(paths) == 0:
			return fmt.Errorf("name some trace files after --html %s; a server has its own page, at its URL", *page)
		}
		if _, err := serverOrFiles(&remote.Flags{URL: cmd.Flag("server").Value.String()}, paths); err != nil {
			return err
		}
		return files.writeHTML(cmd, *page, paths)
	}
	return cmd
}

func (f fileFlags) writeHTML(cmd *cobra.Command, page string, paths []string) error {
	if err := checkReplaceable(page); err != nil {
		return err
	}
	probes := make(map[string]int)
	named, err := f.name(cmd, paths, func(m measure.Measurement) { probes[m.From().Source]++ })
	if err != nil {
		return err
	}
	result := named.result
	render.Summary(cmd.ErrOrStderr(), result, named.Names, f.options.Clusters)
	report, err := audit.Run(cmd.Context(), audit.Plan{}, audit.Contender{Result: result, Probes: probes}, nil, nil, nil)
	if err != nil {
		return err
	}
	var document bytes.Buffer
	if err := web.WriteFile(&document, result, f.namesIn(named), report, inputNames(paths)); err != nil {
		return err
	}
	if page == "-" {
		_, err := document.WriteTo(cmd.OutOrStdout())
		return err
	}
	return os.WriteFile(page, document.Bytes(), 0o666)
}

// checkReplaceable catches "--html traces/*", which would overwrite the first trace file.
func checkReplaceable(page string) error {
	ext := strings.ToLower(filepath.Ext(page))
	if page == "-" || ext == ".html" || ext == ".htm" {
		return nil
	}
	if info, err := os.Stat(page); err == nil && (info.IsDir() || info.Mode().IsRegular() && info.Size() > 0) {
		return fmt.Errorf("--html: %s exists and is not named .html, so it is left alone; give the report's name before the trace files", page)
	}
	return nil
}

// inputNames leaves out the folders, since a report is passed around.
func inputNames(paths []string) (names []string) {
	for _, path := range paths {
		if path == "-" {
			path = "standard input"
		}
		names = append(names, filepath.Base(path))
	}
	return names
}
