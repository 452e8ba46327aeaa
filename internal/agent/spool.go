package agent

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"log/slog"
	"slices"
	"sync"

	"github.com/tracecluster/tracecluster/measure"
)

// The spool file is a header line, and then a line for each result: the CRC-32
// of its JSON in eight hex digits, a space, and the JSON.
const (
	spoolTitle     = "tracecluster spool "
	spoolHeader    = spoolTitle + "1\n"
	checksumLength = len("01234567 ")
)

// maxSpoolBytes bounds the results in the spool, and those set aside.
const maxSpoolBytes = 4 << 20

var errSpoolFull = errors.New("the spool is full; the server will ask for this result again")

// A record is the JSON of one measurement. It is sent byte for byte as it was
// spooled, so that the server can tell when it comes twice.
type record []byte

func (r record) line() []byte { return fmt.Appendf(nil, "%08x %s\n", crc32.ChecksumIEEE(r), r) }

// A spool is the queue of results that the server has yet to acknowledge.
type spool struct {
	state *state
	log   *slog.Logger

	mu      sync.Mutex
	records []record
	bytes   int
	behind  bool // a write failed, so the file may be torn or lack records
}

// openSpool recovers every whole record, wherever the file was cut or damaged.
func openSpool(state *state, log *slog.Logger) (*spool, error) {
	data, err := state.read(spoolFile)
	if err != nil {
		return nil, err
	}
	s := &spool{state: state, log: log}
	damaged := 0
	for line := range bytes.Lines(data) {
		line = bytes.TrimSuffix(line, []byte("\n"))
		content := record(line[min(checksumLength, len(line)):])
		switch {
		case len(content) > 0 && bytes.HasPrefix(content.line(), line):
			s.records, s.bytes = append(s.records, content), s.bytes+len(content)
		case bytes.HasPrefix([]byte(spoolHeader), line):
		case bytes.HasPrefix(line, []byte(spoolTitle)):
			return nil, fmt.Errorf("%s has version %.10q, and this agent reads 1; upgrade the agent", state.path(spoolFile), line[len(spoolTitle):])
		default:
			damaged++
		}
	}
	if damaged > 0 {
		log.Warn("dropping damaged lines from the spool", "lines", damaged, "file", state.path(spoolFile))
	}
	if err := s.rewrite(); err != nil {
		return nil, fmt.Errorf("writing the spool: %w", err)
	}
	return s, nil
}

// add returns once m is on disk. If only the disk fails, m is queued all the same.
func (s *spool) add(m measure.Measurement) error {
	data, err := json.Marshal(m)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.bytes+len(data) > maxSpoolBytes {
		return errSpoolFull
	}
	s.records, s.bytes = append(s.records, data), s.bytes+len(data)
	if s.behind {
		return s.rewrite()
	}
	err = s.state.append(spoolFile, record(data).line())
	s.behind = err != nil
	return err
}

// oldest returns the first records, as many as fit in limit bytes but at least one.
func (s *spool) oldest(limit int) []record {
	s.mu.Lock()
	defer s.mu.Unlock()
	n := 0
	for ; n < len(s.records); n++ {
		if limit -= len(s.records[n]); limit < 0 && n > 0 {
			break
		}
	}
	return slices.Clone(s.records[:n])
}

// remove drops the n oldest records.
func (s *spool) remove(n int) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range s.records[:n] {
		s.bytes -= len(r)
	}
	s.records = slices.Delete(s.records, 0, n)
	return s.rewrite()
}

// setAside keeps a copy of r where an operator can look at it, or import it.
func (s *spool) setAside(r record) {
	err := errors.Join(s.state.rotate(refusedFile, maxSpoolBytes), s.state.append(refusedFile, fmt.Appendf(nil, "%s\n", r)))
	if err != nil {
		s.log.Error("setting a result aside", "cause", err, "result", string(r))
	}
}

func (s *spool) len() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.records)
}

func (s *spool) rewrite() error {
	data := []byte(spoolHeader)
	for _, r := range s.records {
		data = append(data, r.line()...)
	}
	err := s.state.replace(spoolFile, data)
	s.behind = err != nil
	return err
}
