package storage_test

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/server"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/storage"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

var noon = time.Date(2026, 1, 5, 12, 0, 0, 0, time.UTC)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, name string) *storage.Store {
	t.Helper()
	store, err := storage.Open(t.Context(), name)
	check(t, err)
	t.Cleanup(func() { check(t, store.Close()) })
	return store
}

func ping(from, to string, ms float64) measure.Measurement {
	return measure.Ping{Origin: measure.Origin{Source: from}, TargetHost: to, MinRTT: measure.Millis(ms)}
}

func all(t *testing.T, store *storage.Store) (found []measure.Measurement) {
	t.Helper()
	for m, err := range store.Measurements(t.Context()) {
		check(t, err)
		found = append(found, m)
	}
	return found
}

func TestWhatIsAddedIsReadBackOnce(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, name string) {
		store, router := open(t, name), netip.MustParseAddr("192.0.2.1")
		origin := measure.Origin{Source: "a", Time: noon}
		given := []measure.Measurement{
			measure.Trace{Origin: origin, Target: router, Hops: []measure.Hop{{TTL: 1, Replies: []measure.Reply{{Addr: router}}}}},
			measure.Alias{Origin: origin, Addrs: []netip.Addr{router, router.Next()}},
			ping("a", "b", 1), ping("b", "a", 2),
		}
		for i := range given {
			if added, err := store.Add(t.Context(), given[:i+1], noon.Add(time.Duration(i)*time.Second)); err != nil || added != 1 {
				t.Fatalf("of the first %d, %d were new: %v", i+1, added, err)
			}
		}
		respelt := given[0].(measure.Trace)
		respelt.Time, respelt.Target = noon.In(time.FixedZone("east", 3600)), netip.AddrFrom16(router.As16())
		if added, err := store.Add(t.Context(), []measure.Measurement{respelt}, noon); err != nil || added != 0 {
			t.Errorf("the trace in another zone, with a mapped address: %d new, %v", added, err)
		}
		found := all(t, store)
		for _, m := range given {
			if len(found) != len(given) || !slices.ContainsFunc(found, func(f measure.Measurement) bool { return reflect.DeepEqual(f, m) }) {
				t.Errorf("%+v is not once among %+v", m, found)
			}
		}
		if got, err := store.MeasurementsFrom(t.Context(), "a", 2); err != nil || !reflect.DeepEqual(got, []measure.Measurement{given[2], given[1]}) {
			t.Errorf("the last two from a are %+v, %v", got, err)
		}
	})
}

func TestALongReadMayStopAndSaysWhenItFails(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, name string) {
		store := open(t, name)
		var many []measure.Measurement
		for i := range 5000 {
			many = append(many, ping("a", "b", float64(i)))
		}
		_, err := store.Add(t.Context(), many, noon)
		check(t, err)
		for range 20 { // more than there are connections, so none may be kept
			for _, err := range store.Measurements(t.Context()) {
				check(t, err)
				break
			}
		}
		if got := len(all(t, store)); got != len(many) {
			t.Errorf("%d were read, of %d", got, len(many))
		}
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		for _, err = range store.Measurements(ctx) {
			continue
		}
		if !errors.Is(err, context.Canceled) {
			t.Errorf("a cancelled read ends with %v", err)
		}
	})
}

func TestBadArgumentsAreNamedAndNothingIsStored(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, name string) {
		store, good := open(t, name), ping("a", "b", 1)
		add := func(m measure.Measurement, at time.Time) error {
			_, err := store.Add(t.Context(), []measure.Measurement{good, m}, at)
			return err
		}
		_, badLimit := store.MeasurementsFrom(t.Context(), "a", -1)
		for want, err := range map[string]error{
			"measurement 2: min_rtt_ms":            add(ping("a", "b", math.NaN()), noon),
			"measurement 2: source":                add(ping("", "b", 1), noon),
			"measurement 2: it is a <nil>":         add(nil, noon),
			"measurement 2: it is a *measure.Ping": add(&measure.Ping{}, noon),
			"give the present time":                add(good, time.Time{}),
			"is negative":                          badLimit,
		} {
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
		if found := all(t, store); len(found) > 0 {
			t.Errorf("%+v were stored", found)
		}
	})
}

// serve runs a server on a database until the test ends, and returns its client.
func serve(t *testing.T, name string) *api.ClientWithResponses {
	t.Helper()
	const token = "the-administrator"
	own, err := fleet.Open(t.Context(), name)
	check(t, err)
	service, err := server.New(t.Context(), server.Config{Store: own, Token: token, Log: slog.New(slog.DiscardHandler), Now: time.Now})
	check(t, err)
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	check(t, err)
	served := make(chan error)
	go func() { served <- service.Serve(t.Context(), listener) }()
	t.Cleanup(func() { check(t, errors.Join(<-served, own.Close())) })
	client, err := api.New("http://"+listener.Addr().String(), token, nil)
	check(t, err)
	return client
}

func TestARunningServerPublishesWhatIsAdded(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, name string) {
		store, client := open(t, name), serve(t, name)
		if _, err := store.LatestVersion(t.Context()); !errors.Is(err, storage.ErrNotFound) {
			t.Errorf("before any version: %v", err)
		}
		// The second comes after the run that a server begins with.
		for i, host := range []string{"b", "c"} {
			_, err := store.Add(t.Context(), []measure.Measurement{ping("a", host, 1)}, time.Now())
			check(t, err)
			_, err = client.ListChangesWithResponse(t.Context(), &api.ListChangesParams{Since: int64(i)})
			check(t, err)
		}
		latest, err := store.LatestVersion(t.Context())
		check(t, err)
		served, err := client.GetHostClusterWithResponse(t.Context(), "c")
		check(t, err)
		leaf, _ := latest.Result.ClusterOf("c")
		if want := served.JSON200; latest.Number != 2 || !latest.CreatedAt.Equal(want.CreatedAt) || leaf.ID != want.Cluster {
			t.Errorf("got %+v with %+v, and the server says %+v", latest, leaf, want)
		}

		first, err := store.Version(t.Context(), 1)
		check(t, err)
		if _, placed := first.Result.ClusterOf("c"); first.Number != 1 || placed {
			t.Errorf("version 1 is %+v", first.Result)
		}
		for _, number := range []int64{-1, 0, 3} {
			if _, err := store.Version(t.Context(), number); !errors.Is(err, storage.ErrNotFound) {
				t.Errorf("version %d: %v", number, err)
			}
		}
	})
}
