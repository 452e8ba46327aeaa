package compat_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tracecluster/tracecluster/internal/testkit/compat"
)

// A sample is a program with the command "token create", before its flags are added.
type sample struct {
	root, token, create *cobra.Command
	flags               map[string]func(*pflag.FlagSet)
}

func oneOf(words ...string) func(string) error {
	return func(word string) error {
		if !slices.Contains(words, word) {
			return errors.New("no such format")
		}
		return nil
	}
}

func program(t *testing.T, change func(sample)) compat.Program {
	run := func(*cobra.Command, []string) { t.Error("a command ran") }
	return func(args ...string) (string, bool) {
		s := sample{
			root:   &cobra.Command{Use: "tool", SilenceUsage: true},
			token:  &cobra.Command{Use: "token", Short: "Tokens", GroupID: "server", Run: run},
			create: &cobra.Command{Use: "create", Short: "Make one", Example: "  tool token create\n\n  again", Run: run},
			flags: map[string]func(*pflag.FlagSet){
				"rate":   func(f *pflag.FlagSet) { f.Float64("rate", 2, "the most `calls` (a second)") },
				"quiet":  func(f *pflag.FlagSet) { f.BoolP("quiet", "q", false, "say nothing") },
				"name":   func(f *pflag.FlagSet) { f.StringP("name", "n", "", "its name (default: none)") },
				"format": func(f *pflag.FlagSet) { f.Func("format", "write json or csv", oneOf("json", "csv")) },
			},
		}
		s.root.AddGroup(&cobra.Group{ID: "server", Title: "On a server:"})
		s.root.AddCommand(s.token, &cobra.Command{Use: "status", Run: run})
		s.token.AddCommand(s.create)
		change(s)
		for _, add := range s.flags {
			add(s.create.Flags())
		}
		var output strings.Builder
		s.root.SetOut(&output)
		s.root.SetErr(&output)
		s.root.SetArgs(args)
		err := s.root.Execute()
		return output.String(), err == nil
	}
}

func withFlag(name string, add func(*pflag.FlagSet)) func(sample) {
	return func(s sample) { s.flags[name] = add }
}

func TestLostCommands(t *testing.T) {
	for name, test := range map[string]struct {
		change func(sample)
		want   string // in the one loss; empty for none
	}{
		"no change":       {func(sample) {}, ""},
		"a new flag":      {withFlag("seed", func(f *pflag.FlagSet) { f.Int("seed", 1, "the seed") }), ""},
		"other wording":   {withFlag("rate", func(f *pflag.FlagSet) { f.Float64("rate", 2, "a `pace`") }), ""},
		"a command alias": {func(s sample) { s.create.Use, s.create.Aliases = "add", []string{"create"} }, ""},
		"a deprecated flag": {withFlag("rate", func(f *pflag.FlagSet) {
			f.Float64("rate", 2, "")
			f.Lookup("rate").Hidden, f.Lookup("rate").Deprecated = true, "use --pace"
		}), ""},

		"a removed command":    {func(s sample) { s.root.RemoveCommand(s.token) }, `"token" is gone`},
		"a renamed subcommand": {func(s sample) { s.create.Use = "add" }, `"token create" is gone`},
		"a removed flag":       {func(s sample) { delete(s.flags, "rate") }, "unknown flag: --rate"},
		"a removed switch":     {func(s sample) { delete(s.flags, "quiet") }, "unknown flag: --quiet"},
		"a removed shorthand":  {withFlag("name", func(f *pflag.FlagSet) { f.String("name", "", "its name") }), "unknown shorthand flag: 'n'"},
		"a removed choice":     {withFlag("format", func(f *pflag.FlagSet) { f.Func("format", "write json", oneOf("json")) }), `invalid argument "csv"`},
		"a narrower type":      {withFlag("rate", func(f *pflag.FlagSet) { f.Int("rate", 2, "the most `calls`") }), `invalid argument "1.5"`},
		"a switch with a value": {
			withFlag("quiet", func(f *pflag.FlagSet) { f.StringP("quiet", "q", "", "say nothing") }), "token create --quiet: it needs a value",
		},
		"another default": {withFlag("rate", func(f *pflag.FlagSet) { f.Float64("rate", 3, "calls") }), "--rate: the default was (2) and is (3)"},
		"a first default": {withFlag("name", func(f *pflag.FlagSet) { f.StringP("name", "n", "x", "its name") }), `was () and is ("x")`},
	} {
		lost := compat.LostCommands(program(t, func(sample) {}), program(t, test.change))
		if test.want == "" && len(lost) > 0 || test.want != "" && (len(lost) != 1 || !strings.Contains(lost[0], test.want)) {
			t.Errorf("%s: got %q, want %q", name, lost, test.want)
		}
	}
}

func TestWhatCannotBeComparedIsReported(t *testing.T) {
	for want, released := range map[string]compat.Program{
		"cannot be read":            func(...string) (string, bool) { return "no help of Cobra's", true },
		"none of the sample values": program(t, withFlag("format", func(f *pflag.FlagSet) { f.Func("format", "a secret", oneOf("xml")) })),
	} {
		if lost := compat.LostCommands(released, released); len(lost) != 1 || !strings.Contains(lost[0], want) {
			t.Errorf("got %q, want %q", lost, want)
		}
	}
}
