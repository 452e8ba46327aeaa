package input

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/tracecluster/tracecluster/internal/input/terminal"
)

const stdinPath = "-"

// A Naming is a tracefile.Naming.
type Naming string

// The namings that can be asked for.
const (
	ByFile   Naming = "file"
	ByFolder Naming = "folder"
)

// An entry is one file to read.
type entry struct {
	path     string
	inFolder bool   // found in a folder or an archive, not named by the user
	archive  string // the path of the archive that it is in, if any
	sheet    bool   // of a workbook
	naming   Naming
}

func (e entry) isStdin() bool { return e.path == stdinPath && !e.inFolder }

// label names e in messages.
func (e entry) label() string {
	if e.isStdin() {
		return "standard input"
	}
	return terminal.Text(e.path)
}

// extensions are listed because host names and addresses have dots as well.
var extensions = regexp.MustCompile(`(?i)(\.(txt|text|log|out|dat|json|jsonl|ndjson|csv|tsv|warts|mtr|trace|traceroute|tracert|tracepath|xml|md|xlsx|gz|bz2|xz|zst|tar|tgz|zip))+$`)

// host returns the host id that e's path suggests.
func (e entry) host() string {
	folder := filepath.Dir(e.path)
	switch {
	case e.isStdin():
		return "stdin"
	case e.sheet || e.naming == ByFolder && folder == filepath.Clean(e.archive) && e.archive != "":
		return extensions.ReplaceAllString(filepath.Base(e.archive), "")
	case e.naming != ByFolder:
		return extensions.ReplaceAllString(filepath.Base(e.path), "")
	}
	if absolute, err := filepath.Abs(folder); err == nil {
		folder = absolute
	}
	return filepath.Base(folder)
}

// list expands the folders among paths and settles the naming of each file.
func list(paths []string, naming Naming) ([]entry, error) {
	if len(paths) == 0 {
		return nil, errors.New("name a file, a folder, or - for standard input")
	}
	var entries []entry
	for _, path := range paths {
		found, err := expand(path)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", terminal.Text(path), err)
		}
		entries = append(entries, found...)
	}
	settleNaming(entries, naming)
	return entries, nil
}

// settleNaming gives entries the naming that was asked for, or that they need.
func settleNaming(entries []entry, naming Naming) {
	if naming == "" && namesRepeat(entries) {
		naming = ByFolder
	}
	if naming != "" {
		for i := range entries {
			entries[i].naming = naming
		}
	}
}

// namesRepeat reports whether files in different folders would be taken for one host.
func namesRepeat(entries []entry) bool {
	folders := make(map[string]string)
	for _, e := range entries {
		if e.naming == ByFolder {
			continue
		}
		folder := filepath.Dir(e.path)
		if other, seen := folders[e.host()]; seen && other != folder {
			return true
		}
		folders[e.host()] = folder
	}
	return false
}

// expand returns path itself or, for a folder, the files below it in order of
// name. It leaves out hidden files and does not follow links to folders.
func expand(path string) ([]entry, error) {
	if path == stdinPath {
		return []entry{{path: path, naming: ByFile}}, nil
	}
	info, err := os.Stat(path)
	if err != nil {
		return nil, withoutPath(err)
	}
	if !info.IsDir() {
		return []entry{{path: path, naming: ByFile}}, nil
	}
	var entries []entry
	root := filepath.Clean(path) + string(filepath.Separator) // the separator makes WalkDir enter a link
	err = filepath.WalkDir(root, func(name string, item fs.DirEntry, err error) error {
		hidden := name != root && strings.HasPrefix(item.Name(), ".")
		switch {
		case err != nil:
			return err
		case hidden && item.IsDir():
			return fs.SkipDir
		case hidden || item.IsDir():
		case filepath.Dir(name) == filepath.Clean(root):
			entries = append(entries, entry{path: name, inFolder: true, naming: ByFile})
		default:
			entries = append(entries, entry{path: name, inFolder: true, naming: ByFolder})
		}
		return nil
	})
	if err == nil && len(entries) == 0 {
		err = errors.New("the folder has no files")
	}
	return entries, err
}

// open opens e. In a folder it takes plain files only: a pipe there would
// block for ever.
func (e entry) open() (*os.File, error) {
	if info, err := os.Stat(e.path); e.inFolder && err == nil && !info.Mode().IsRegular() {
		return nil, errors.New("not a plain file; name it on the command line to read it")
	}
	opened, err := os.Open(e.path)
	return opened, withoutPath(err)
}

// withoutPath returns the cause of err, for a message that names the file itself.
func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}
