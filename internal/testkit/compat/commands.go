// Package compat finds what a later version of a program has lost of an earlier
// one: commands, flags and the members of JSON answers. What it has gained is
// no loss. The release check, in package e2e, runs it on the built programs.
package compat

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// A Program runs a Cobra command line, and returns all that it printed. Every
// call ends in --help, so that flags are parsed and no command runs.
type Program func(args ...string) (output string, ok bool)

// sampleValues tell the types of flags apart. The help text cannot, since it
// shows a word of the author's choosing in place of the type.
var sampleValues = []string{"-1", "7", "1.5", "90s", "192.0.2.1", "192.0.2.0/24", "192.0.2.1:80", "2026-01-05T10:00:00Z", "word"}

// A flag is one line of a command's help.
type flag struct {
	name, shorthand string
	valueName       string // empty for a flag that needs no value
	defaultValue    string // empty for the zero value
	usage           string
}

// LostCommands describes each command, flag and shorthand of released that
// current refuses, each value that a flag no longer takes, and each changed
// default. It goes by what the programs accept, so an alias or a hidden flag
// keeps a name alive.
func LostCommands(released, current Program) []string {
	c := comparison{released, current, map[flag][]string{}}
	return c.lostBelow(nil, "")
}

type comparison struct {
	released, current Program
	forms             map[flag][]string // many commands share a flag, and each trial is a process
}

// lostBelow compares one command and those below it.
func (c comparison) lostBelow(command []string, parentHelp string) (lost []string) {
	title := strings.Join(command, " ")
	oldHelp, ok := c.released.help(command)
	subcommands, oldFlags := parseHelp(oldHelp)
	if !ok || len(oldFlags) == 0 { // every command has --help itself
		return []string{fmt.Sprintf("the released help of %q cannot be read: %s", title, oldHelp)}
	}
	newHelp, ok := c.current.help(command)
	if !ok || newHelp == parentHelp { // below the top, Cobra answers an unknown name with its parent's help
		return []string{fmt.Sprintf("the command %q is gone", title)}
	}
	_, newFlags := parseHelp(newHelp)
	for _, old := range oldFlags {
		if loss := c.lostOfFlag(command, old, newFlags); loss != "" {
			lost = append(lost, strings.TrimSpace(title+" --"+old.name)+": "+loss)
		}
	}
	for _, name := range subcommands {
		lost = append(lost, c.lostBelow(slices.Concat(command, []string{name}), newHelp)...)
	}
	return lost
}

func (c comparison) lostOfFlag(command []string, old flag, newFlags []flag) string {
	forms := c.acceptedForms(command, old)
	if len(forms) == 0 {
		return "the release takes none of the sample values; add one that it does"
	}
	if refusal, ok := c.current.help(command, forms...); !ok {
		return "what the release took is refused: " + strings.TrimSpace(refusal)
	}
	i := slices.IndexFunc(newFlags, func(f flag) bool { return f.name == old.name })
	switch {
	case i < 0: // it is hidden, and its default with it
		return ""
	case (old.valueName == "") != (newFlags[i].valueName == ""):
		return "it needs a value in one version and none in the other"
	case old.defaultValue != newFlags[i].defaultValue:
		return fmt.Sprintf("the default was (%s) and is (%s)", old.defaultValue, newFlags[i].defaultValue)
	}
	return ""
}

// acceptedForms returns arguments that set a flag, and that the release takes.
func (c comparison) acceptedForms(command []string, f flag) []string {
	if forms, known := c.forms[f]; known {
		return forms
	}
	spellings := []string{"--" + f.name}
	if f.shorthand != "" {
		spellings = append(spellings, "-"+f.shorthand)
	}
	if f.valueName == "" {
		return spellings
	}
	// A flag that takes only certain words names them in its usage.
	words := strings.FieldsFunc(f.usage, func(r rune) bool { return strings.ContainsRune(` ,;:|"()[]`, r) })
	values := c.acceptedValues(command, f, sampleValues)
	if len(values) == 0 {
		values = c.acceptedValues(command, f, words)
	}
	for _, spelling := range spellings {
		for _, value := range values {
			c.forms[f] = append(c.forms[f], spelling+"="+value)
		}
	}
	return c.forms[f]
}

func (c comparison) acceptedValues(command []string, f flag, values []string) []string {
	return slices.DeleteFunc(slices.Clone(values), func(value string) bool {
		_, ok := c.released.help(command, "--"+f.name+"="+value)
		return !ok
	})
}

func (p Program) help(command []string, flags ...string) (output string, ok bool) {
	return p(slices.Concat(command, flags, []string{"--help"})...)
}

var (
	flagLine    = regexp.MustCompile(`^ +(?:-(\w), )?--([\w-]+)(?: (\S+))?\S*  +(.*)$`)
	defaultText = regexp.MustCompile(`.*\(default (.*)\)$`)
)

// parseHelp reads the sections that follow "Usage:". Those with a title that
// Cobra does not reserve are groups of commands.
func parseHelp(help string) (subcommands []string, flags []flag) {
	_, sections, _ := strings.Cut(help, "Usage:\n")
	title := "Usage:"
	for line := range strings.SplitSeq(sections, "\n") {
		switch {
		case strings.TrimSpace(line) == "":
		case !strings.HasPrefix(line, " "):
			title = line
		case title == "Flags:" || title == "Global Flags:":
			if match := flagLine.FindStringSubmatch(line); match != nil {
				f := flag{shorthand: match[1], name: match[2], valueName: match[3], usage: match[4]}
				if match := defaultText.FindStringSubmatch(f.usage); match != nil {
					f.defaultValue = match[1]
				}
				flags = append(flags, f)
			}
		case title != "Usage:" && title != "Aliases:" && title != "Examples:":
			subcommands = append(subcommands, strings.Fields(line)[0])
		}
	}
	return subcommands, flags
}
