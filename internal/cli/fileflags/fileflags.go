// Package fileflags has the flags of the commands that read trace files.
package fileflags

import (
	"errors"
	"net/netip"
	"time"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile"
	_ "github.com/tracecluster/tracecluster/tracefile/zstd" // the commands read every compression
)

// Flags say how a command reads files.
type Flags struct {
	cmd     *cobra.Command
	options tracefile.Options
}

// Add gives cmd the flags.
func Add(cmd *cobra.Command) *Flags {
	f := &Flags{cmd: cmd}
	flags := cmd.Flags()
	flags.StringVar(&f.options.Source, "source", "", "the `host` that measured, where a file does not say")
	flags.Func("source-from", "without --source, name the host after the `file|folder`", f.setSourceFrom)
	flags.Func("target", "the `address` that was traced, where a file does not say", f.setTarget)
	flags.Func("time", "the `time` of measuring, as in 2026-01-05T10:00:00Z, where a file does not say", f.setTime)
	flags.Func("encoding", "the `name` of the code page of files that are not Unicode, such as windows-1252", f.setEncoding)
	flags.StringVar(&f.options.Format, "input-format", "", "read files in this `format` only, such as pairs or matrix, instead of telling it from their content")
	flags.StringVar(&f.options.Columns, "columns", "", "the `headings` of a table's columns, as in source=site,target=peer,rtt=p50")
	flags.BoolVar(&f.options.Strict, "strict", false, "fail at the first bad record instead of leaving it out")
	return f
}

// Options returns what the flags say, with the command's standard input and error.
func (f *Flags) Options() tracefile.Options {
	f.options.Stdin, f.options.Log = f.cmd.InOrStdin(), f.cmd.ErrOrStderr()
	return f.options
}

// Read is [tracefile.Read] with those options.
func (f *Flags) Read(paths []string, yield func(measure.Measurement) error) error {
	_, err := tracefile.Read(f.cmd.Context(), paths, f.Options(), yield)
	return err
}

func (f *Flags) setSourceFrom(text string) error {
	f.options.SourceFrom = tracefile.Naming(text)
	if f.options.SourceFrom != tracefile.ByFile && f.options.SourceFrom != tracefile.ByFolder {
		return errors.New("choose file or folder")
	}
	return nil
}

func (f *Flags) setTarget(text string) (err error) {
	if f.options.Target, err = netip.ParseAddr(text); err != nil {
		return errors.New("give an IP address")
	}
	return nil
}

func (f *Flags) setTime(text string) (err error) {
	if f.options.Time, err = time.Parse(time.RFC3339, text); err != nil {
		return errors.New("give a time such as 2026-01-05T10:00:00Z")
	}
	return nil
}

func (f *Flags) setEncoding(name string) error {
	f.options.Encoding = name
	_, err := input.CodePage(name)
	return err
}
