package disk_test

import (
	"bytes"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/overlay/internal/runtime/disk"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/live"
	"github.com/tracecluster/tracecluster/overlay/internal/service/store"
	"github.com/tracecluster/tracecluster/overlay/internal/service/vicinity"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(dir string, state *live.State) (*disk.Disk, error) {
	return disk.Open(dir, state, func(f func()) { f() }, slog.New(slog.DiscardHandler))
}

func synced(d *disk.Disk) error {
	result := make(chan error, 1)
	d.Sync(func(err error) { result <- err })
	return <-result
}

func item(name string, version int64, size int) store.Item {
	return store.Item{
		Header: store.Header{Key: store.Key{In: 7, Name: name, Namespace: "ns", Bits: 4}, Version: store.Version{UnixNano: version, Writer: 9}, Exists: true, Expires: 5},
		Value:  bytes.Repeat([]byte{byte(version)}, size),
	}
}

const large = 17 << 10

func files(t *testing.T, dir string) []string {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(dir, "values", "*"))
	check(t, err)
	return paths
}

// fill is how testdata/v1 was made.
func fill(t *testing.T, d *disk.Disk) {
	t.Helper()
	disk.SaveState(d, live.State{Host: "web-1", ID: 42})
	d.Remember([]vicinity.Profile{{Host: "db-1", Durable: true}})
	for _, name := range []string{"small", "large", "dropped"} {
		d.Put(item(name, 1, large))
	}
	check(t, synced(d))
	d.Put(item("small", 2, 3))
	d.Put(item("large", 2, large))
	d.Drop(item("dropped", 1, 0).Key)
	check(t, synced(d))
}

func checkFilled(t *testing.T, dir string) {
	t.Helper()
	var state live.State
	d, err := open(dir, &state)
	check(t, err)
	sizes := make(map[store.Header]int)
	members := d.Load(func(h store.Header, size int) { sizes[h] = size })
	if state.Host != "web-1" || state.ID != 42 || len(members) != 1 || members[0].Host != "db-1" || len(sizes) != 2 || len(files(t, dir)) != 1 {
		t.Errorf("the folder has %+v, %v, %v and the files %v", state, members, sizes, files(t, dir))
	}
	for _, want := range []store.Item{item("small", 2, 3), item("large", 2, large)} {
		if value, err := d.Value(want.Key); !bytes.Equal(value, want.Value) || sizes[want.Header] != len(value) {
			t.Errorf("%s has %d bytes (%v)", want.Key.Name, len(value), err)
		}
	}
	check(t, d.Close())
}

// The copy is of the folder as a kill would leave it.
func TestWhatIsSyncedIsThereAfterACrash(t *testing.T) {
	dir, crashed := t.TempDir(), t.TempDir()
	d, err := open(dir, new(live.State))
	check(t, err)
	fill(t, d)
	check(t, os.CopyFS(crashed, os.DirFS(dir)))
	check(t, d.Close())
	check(t, os.WriteFile(filepath.Join(crashed, "values", "half-written"), nil, 0o600))
	checkFilled(t, crashed)
}

func TestAFolderOfTheFirstFormatStillOpens(t *testing.T) {
	dir := t.TempDir()
	check(t, os.CopyFS(dir, os.DirFS("testdata/v1")))
	checkFilled(t, dir)
}

func TestADamagedValueIsNotReturned(t *testing.T) {
	dir := t.TempDir()
	d, err := open(dir, new(live.State))
	check(t, err)
	fill(t, d)
	check(t, os.WriteFile(files(t, dir)[0], make([]byte, large), 0o600))
	if _, err := d.Value(item("large", 2, 0).Key); !errors.Is(err, store.ErrDamaged) {
		t.Errorf("got %v", err)
	}
	check(t, d.Close())
}

func TestAFailedWriteIsReportedAndMadeUpLater(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	d, err := open(dir, new(live.State))
	check(t, err)
	check(t, os.Remove(filepath.Join(dir, "values")))
	d.Put(item("large", 1, large))
	if err := synced(d); err == nil || !d.Failing() {
		t.Errorf("with no folder for its file, the write ends with %v", err)
	}
	check(t, os.Mkdir(filepath.Join(dir, "values"), 0o700))
	if err := synced(d); err != nil || d.Failing() || len(files(t, dir)) != 1 {
		t.Errorf("with the folder back, it ends with %v and the files %v", err, files(t, dir))
	}
	check(t, d.Close())
}

func TestAFolderThatCannotBeUsedSaysWhy(t *testing.T) {
	t.Parallel()
	busy, damaged := t.TempDir(), t.TempDir()
	d, err := open(busy, new(live.State))
	check(t, err)
	check(t, os.WriteFile(filepath.Join(damaged, "node.db"), bytes.Repeat([]byte("noise"), 9999), 0o600))
	for dir, want := range map[string]string{busy: "another node is using", damaged: "node.db cannot be read"} {
		if _, err := open(dir, new(live.State)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	check(t, d.Close())
}
