package agent

import (
	"bytes"
	"errors"
	"log/slog"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/measure"
)

func tempState(t *testing.T) *state {
	t.Helper()
	s, err := openState(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.release)
	return s
}

// reopen opens the spool, adds a result for each target, and returns all records.
func reopen(t *testing.T, state *state, targets ...byte) []string {
	t.Helper()
	s, err := openSpool(state, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	for _, last := range targets {
		if err := s.add(measure.Ping{Target: addr(last)}); err != nil {
			t.Fatal(err)
		}
	}
	var records []string
	for _, r := range s.oldest(maxSpoolBytes) {
		records = append(records, string(r))
	}
	return records
}

func spoolOfThree(t *testing.T) (state *state, records []string, file []byte) {
	t.Helper()
	state = tempState(t)
	records = reopen(t, state, 1, 2, 3)
	file, err := state.read(spoolFile)
	if err != nil {
		t.Fatal(err)
	}
	return state, records, file
}

func TestSpoolCutAtAnyOffsetKeepsEveryWholeResultOnce(t *testing.T) {
	state, all, file := spoolOfThree(t)
	for cut := range len(file) + 1 {
		if err := os.WriteFile(state.path(spoolFile), file[:cut], 0o600); err != nil {
			t.Fatal(err)
		}
		want := slices.DeleteFunc(slices.Clone(all), func(r string) bool { return !bytes.Contains(file[:cut], []byte(r)) })
		want = append(want, strings.Replace(all[0], "192.0.2.1", "192.0.2.9", 1))
		reopen(t, state, 9)
		if got := reopen(t, state); !slices.Equal(got, want) {
			t.Fatalf("cut at %d: got %q, want %q", cut, got, want)
		}
	}
}

func TestDamagedResultCostsOnlyItself(t *testing.T) {
	state, all, file := spoolOfThree(t)
	if err := os.WriteFile(state.path(spoolFile), bytes.Replace(file, []byte("192.0.2.2"), []byte("192.0.2.7"), 1), 0o600); err != nil {
		t.Fatal(err)
	}
	if got, want := reopen(t, state), []string{all[0], all[2]}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestFullSpoolKeepsWhatItHas(t *testing.T) {
	s, err := openSpool(&state{}, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	large := measure.Ping{Error: strings.Repeat("x", maxSpoolBytes/3)}
	if err := errors.Join(s.add(large), s.add(large)); err != nil {
		t.Fatal(err)
	}
	if err := s.add(large); !errors.Is(err, errSpoolFull) || s.len() != 2 {
		t.Errorf("a third result gives %v and leaves %d", err, s.len())
	}
	if err := errors.Join(s.remove(1), s.add(large)); err != nil {
		t.Errorf("after an upload: %v", err)
	}
}

func TestSpoolCatchesUpAfterTheDiskFails(t *testing.T) {
	state := tempState(t)
	s, err := openSpool(state, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	path := state.path(spoolFile)
	if err := errors.Join(os.Remove(path), os.Mkdir(path, 0o700)); err != nil {
		t.Fatal(err)
	}
	if err := s.add(measure.Ping{Target: addr(1)}); err == nil {
		t.Fatal("writing to a folder succeeded")
	}
	if err := errors.Join(os.Remove(path), s.add(measure.Ping{Target: addr(2)})); err != nil {
		t.Fatal(err)
	}
	if got := reopen(t, state); len(got) != 2 {
		t.Errorf("the file holds %q, want both results", got)
	}
}
