package input

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"slices"
	"strings"
)

var errTooManyMembers = Refuse("the archive has more than the limit of %d files, or %d MiB of their names; unpack it first", maxMembers, maxIndexBytes>>20)

// A member is a file in an archive. Its name only labels it: nothing is ever
// written under that name. Members must be opened in their order.
type member struct {
	name  string
	sheet bool
	open  func() (io.ReadCloser, error)
}

// A lister returns the members of an archive.
type lister func(context.Context, *unpacker, *io.SectionReader) ([]member, error)

// listerOf returns the lister for an archive that starts with head, or nil.
func listerOf(head []byte) lister {
	const tarMagicAt = 257
	magic := head[min(tarMagicAt, len(head)):]
	switch {
	case bytes.HasPrefix(head, []byte("PK\x03\x04")) || bytes.HasPrefix(head, []byte("PK\x05\x06")):
		return listZip
	case bytes.HasPrefix(magic, []byte("ustar\x00")) || bytes.HasPrefix(magic, []byte("ustar  \x00")):
		return listTar
	}
	return nil
}

// readMembers reads an archive as if it were a folder.
func (u *unpacker) readMembers(ctx context.Context, archive entry, members []member, layers int) error {
	members = slices.DeleteFunc(members, member.isHidden)
	used := false
	for i, e := range u.entriesOf(archive, members) {
		content, err := members[i].open()
		if err != nil {
			err = fmt.Errorf("%s: %w", e.label(), err)
		} else {
			err = u.unpack(ctx, e, content, nil, layers)
			_ = content.Close() // opened only to be read
		}
		if err := u.check(ctx); err != nil {
			return fmt.Errorf("%s: %w", archive.label(), err)
		}
		if err != nil && len(members) == 1 {
			return err
		}
		if used = used || err == nil; err != nil {
			if err := u.settle(e, err); err != nil {
				return err
			}
		}
	}
	if !used {
		return fmt.Errorf("%s: nothing in it has a usable record", archive.label())
	}
	return nil
}

func (m member) isHidden() bool {
	return !m.sheet && slices.ContainsFunc(strings.Split(m.name, "/"), func(part string) bool {
		return strings.HasPrefix(part, ".") || part == "__MACOSX"
	})
}

// entriesOf names members as the files of a folder are named. The folder is the
// deepest that holds them all, since that is what was packed.
func (u *unpacker) entriesOf(archive entry, members []member) []entry {
	root := ""
	for i, m := range members {
		if i == 0 {
			root, _ = path.Split(m.name)
		}
		for !strings.HasPrefix(m.name, root) {
			root, _ = path.Split(strings.TrimSuffix(root, "/"))
		}
	}
	within := archive.path
	if archive.isStdin() {
		within = "stdin"
	}
	entries := make([]entry, len(members))
	for i, m := range members {
		entries[i] = entry{path: within + "/" + m.name, inFolder: true, archive: within, sheet: m.sheet, naming: ByFile}
		if strings.Contains(m.name[len(root):], "/") {
			entries[i].naming = ByFolder
		}
	}
	settleNaming(entries, u.naming)
	return entries
}

// memberName returns the clean, relative form of a name in an archive.
func memberName(name string) string {
	return path.Clean("/" + strings.ReplaceAll(name, `\`, "/"))[1:]
}

// A boundedIndex fails once more than left bytes have been read from it, unless that is negative.
type boundedIndex struct {
	io.ReaderAt
	left int
}

func (b *boundedIndex) ReadAt(p []byte, offset int64) (int, error) {
	if b.left >= 0 {
		if b.left < len(p) {
			return 0, errTooManyMembers
		}
		b.left -= len(p)
	}
	return b.ReaderAt.ReadAt(p, offset)
}

func listZip(ctx context.Context, u *unpacker, whole *io.SectionReader) ([]member, error) {
	index := &boundedIndex{whole, maxIndexBytes}
	archive, err := zip.NewReader(index, whole.Size())
	switch {
	case errors.Is(err, errTooManyMembers):
		return nil, err
	case err != nil && !errors.Is(err, zip.ErrInsecurePath):
		return nil, fmt.Errorf("the zip archive or workbook is cut off or damaged: %w", err)
	}
	index.left = -1
	u.members += len(archive.File)
	var members []member
	for _, file := range archive.File {
		// The reader fails beyond the size that is declared, so that can be counted before any work is done.
		u.unpacked += int64(min(file.UncompressedSize64, 1<<40))
		if !file.Mode().IsRegular() {
			continue
		}
		members = append(members, member{name: memberName(file.Name), open: func() (io.ReadCloser, error) {
			const encrypted = 1
			if file.Flags&encrypted != 0 {
				return nil, errors.New("the file is encrypted; unpack it first")
			}
			content, err := file.Open()
			return readCloser{u.checked(ctx, content), content}, err
		}})
	}
	if err := u.check(ctx); err != nil {
		return nil, err
	}
	return sheetsOrFiles(ctx, u, members)
}

type readCloser struct {
	io.Reader
	io.Closer
}

func listTar(ctx context.Context, u *unpacker, whole *io.SectionReader) ([]member, error) {
	var members []member
	var nameBytes int
	var size int64
	headers, contents := tar.NewReader(io.NewSectionReader(whole, 0, whole.Size())), tar.NewReader(whole)
	opened := 0 // of the headers that contents has passed
	for listed := 1; ; listed++ {
		header, err := headers.Next()
		switch {
		case errors.Is(err, io.EOF):
			return members, nil
		case err != nil && !errors.Is(err, tar.ErrInsecurePath):
			rest := func() (io.ReadCloser, error) {
				return nil, fmt.Errorf("the tar archive is cut off or damaged: %w", err)
			}
			folder := "."
			if len(members) > 0 {
				folder = path.Dir(members[0].name)
			}
			return append(members, member{name: path.Join(folder, "…"), open: rest}), nil
		}
		u.members++
		if nameBytes += len(header.Name); nameBytes > maxIndexBytes || u.check(ctx) != nil {
			return nil, cmp.Or(u.check(ctx), errTooManyMembers)
		}
		if header.FileInfo().Mode()&fs.ModeType != 0 || header.Typeflag == tar.TypeLink || header.Typeflag == tar.TypeXGlobalHeader {
			continue
		}
		size += min(header.Size, whole.Size()+1)
		sparse := size > whole.Size()
		members = append(members, member{name: strings.Clone(memberName(header.Name)), open: func() (io.ReadCloser, error) {
			for ; opened < listed; opened++ {
				if _, err := contents.Next(); err != nil && !errors.Is(err, tar.ErrInsecurePath) {
					return nil, err
				}
			}
			if sparse {
				return io.NopCloser(u.limited(ctx, contents)), nil
			}
			return io.NopCloser(contents), nil
		}})
	}
}
