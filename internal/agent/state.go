package agent

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// The files in the state folder.
const (
	identityFile = "identity.json"
	spoolFile    = "spool"
	refusedFile  = "refused.ndjson"
)

// A state is the folder that outlasts the agent. Without a folder it has no
// files, and forgets what is written.
type state struct {
	dir  string
	lock *os.File // the folder itself, which the kernel unlocks when the process ends
}

// DefaultStateDir returns the usual place for this user's state folder.
func DefaultStateDir() string {
	const name = "probe-agent"
	home, err := os.UserHomeDir()
	switch xdg := os.Getenv("XDG_STATE_HOME"); {
	case os.Geteuid() != 0 && xdg != "":
		return filepath.Join(xdg, name)
	case os.Geteuid() != 0 && err == nil:
		return filepath.Join(home, ".local", "state", name)
	}
	return filepath.Join("/var/lib", name)
}

func openState(dir string) (*state, error) {
	s := &state{dir: dir}
	if dir == "" {
		return s, nil
	}
	err := os.MkdirAll(dir, 0o700)
	if err == nil {
		s.lock, err = os.Open(dir)
	}
	if err != nil {
		return nil, fmt.Errorf("opening the state folder: %w; choose another with --state-dir", err)
	}
	if err := syscall.Flock(int(s.lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		s.release()
		if errors.Is(err, syscall.EWOULDBLOCK) {
			return nil, fmt.Errorf("another agent is using %s; stop it, or give each agent its own --state-dir", dir)
		}
		return nil, fmt.Errorf("locking %s: %w", dir, err)
	}
	return s, nil
}

func (s *state) release() {
	if s.lock != nil {
		_ = s.lock.Close() // it was only read
	}
}

func (s *state) path(name string) string { return filepath.Join(s.dir, name) }

// read returns nothing for a file that does not exist.
func (s *state) read(name string) ([]byte, error) {
	if s.dir == "" {
		return nil, nil
	}
	data, err := os.ReadFile(s.path(name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return data, err
}

// replace leaves the file with either its old contents or data, even after a crash.
func (s *state) replace(name string, data []byte) error {
	if s.dir == "" {
		return nil
	}
	temporary := s.path(name + ".new")
	if err := writeDurably(temporary, os.O_TRUNC, data); err != nil {
		return err
	}
	if err := os.Rename(temporary, s.path(name)); err != nil {
		return err
	}
	return s.lock.Sync()
}

func (s *state) append(name string, data []byte) error {
	if s.dir == "" {
		return nil
	}
	return writeDurably(s.path(name), os.O_APPEND, data)
}

// rotate moves a file that has reached limit to name.1, in place of the last such.
func (s *state) rotate(name string, limit int64) error {
	if s.dir == "" {
		return nil
	}
	if info, err := os.Stat(s.path(name)); err == nil && info.Size() >= limit {
		return os.Rename(s.path(name), s.path(name+".1"))
	}
	return nil
}

func writeDurably(path string, mode int, data []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|mode, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	return errors.Join(err, file.Sync(), file.Close())
}

const identityVersion = 1

// An identity is what an agent has from its enrolment.
type identity struct {
	Version int    `json:"version"`
	Host    string `json:"host"`
	Server  string `json:"server"`
	Token   string `json:"token"`
}

// identity returns the zero value before the first enrolment.
func (s *state) identity() (identity, error) {
	var id identity
	data, err := s.read(identityFile)
	if err != nil || data == nil {
		return id, err
	}
	if err := json.Unmarshal(data, &id); err != nil {
		return id, fmt.Errorf("%s is damaged: %w; remove it, and the agent will enrol again", s.path(identityFile), err)
	}
	if id.Version != identityVersion {
		return id, fmt.Errorf("%s has version %d, and this agent reads %d; upgrade the agent", s.path(identityFile), id.Version, identityVersion)
	}
	return id, nil
}

func (s *state) saveIdentity(id identity) error {
	id.Version = identityVersion
	data, err := json.Marshal(id)
	if err == nil {
		err = s.replace(identityFile, append(data, '\n'))
	}
	if err != nil {
		return fmt.Errorf("saving the agent's identity: %w", err)
	}
	return nil
}
