package formats

import (
	"errors"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
)

// AddFlags gives cmd the flags of a command that reads files, and returns the
// Input that they set.
func AddFlags(cmd *cobra.Command) *Input {
	in := &Input{}
	flags := cmd.Flags()
	flags.StringVar(&in.Source, "source", "", "the `host` that measured, where a file does not say")
	flags.Func("source-from", "without --source, name the host after the `file|folder`", in.setSourceFrom)
	flags.Func("target", "the `address` that was traced, where a file does not say", in.setTarget)
	flags.Func("time", "the `time` of measuring, as in 2026-01-05T10:00:00Z, where a file does not say", in.setTime)
	flags.Func("encoding", "the `name` of the code page of files that are not Unicode, such as windows-1252", in.setEncoding)
	flags.BoolVar(&in.Strict, "strict", false, "fail at the first bad record instead of leaving it out")
	return in
}

func (in *Input) setSourceFrom(text string) error {
	in.SourceFrom = Naming(text)
	if in.SourceFrom != ByFile && in.SourceFrom != ByFolder {
		return errors.New("choose file or folder")
	}
	return nil
}

func (in *Input) setTarget(text string) error {
	var ok bool
	if in.Target, ok = parseAddr(text); !ok {
		return errors.New("give an IP address")
	}
	return nil
}

func (in *Input) setTime(text string) (err error) {
	if in.Time, err = time.Parse(time.RFC3339, text); err != nil {
		return errors.New("give a time such as 2026-01-05T10:00:00Z")
	}
	return nil
}

func (in *Input) setEncoding(name string) error {
	// Only the web's list has "cp1252", and only IANA's has the DOS code pages.
	for _, find := range []func(string) (encoding.Encoding, error){htmlindex.Get, ianaindex.IANA.Encoding} {
		if found, err := find(name); err == nil && found != nil {
			in.Encoding = found
			return nil
		}
	}
	return errors.New("give a code page such as windows-1252, cp850 or shift_jis")
}
