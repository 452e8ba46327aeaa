package storage_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/storage"
)

// A program imports one ping twice, and reads back what is stored. A cluster-server
// that is given the same file would cluster the hosts and publish a version.
func Example() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "example")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir) //nolint:errcheck // it is temporary
	store, err := storage.Open(ctx, filepath.Join(dir, "tracecluster.db"))
	if err != nil {
		panic(err)
	}
	defer store.Close() //nolint:errcheck // each Add has been committed

	ping := measure.Ping{Origin: measure.Origin{Source: "web-1"}, TargetHost: "db-1", MinRTT: measure.Millis(0.4)}
	added, err := store.Add(ctx, []measure.Measurement{ping, ping}, time.Now())
	if err != nil {
		panic(err)
	}
	fmt.Println(added, "new")

	for m, err := range store.Measurements(ctx) {
		if err != nil {
			panic(err)
		}
		if ping, ok := m.(measure.Ping); ok {
			fmt.Println(ping.Source, "pinged", ping.TargetHost)
		}
	}

	switch version, err := store.LatestVersion(ctx); {
	case errors.Is(err, storage.ErrNotFound):
		fmt.Println("no version yet")
	case err != nil:
		panic(err)
	default:
		fmt.Println("version", version.Number, "has", len(version.Result.Leaves()), "clusters")
	}
	// Output:
	// 1 new
	// web-1 pinged db-1
	// no version yet
}
