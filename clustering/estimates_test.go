package clustering_test

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"hash/crc32"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/quality"
)

func marshal(tb testing.TB, estimates *clustering.Estimates) []byte {
	tb.Helper()
	data, err := estimates.MarshalBinary()
	check(tb, err)
	return data
}

func TestStoredEstimatesAgreeWithTheirResult(t *testing.T) {
	eachAlgorithm(t, func(t *testing.T, options clustering.Options) {
		f := newFleet(t, twelveStubs, 70, awkward(1))
		result, _ := onNetwork(t, options, f.Network)
		original := result.Estimates()
		data := marshal(t, original)
		var estimates clustering.Estimates
		check(t, estimates.UnmarshalBinary(data))
		if !bytes.Equal(marshal(t, &estimates), data) || !bytes.Equal(marshal(t, result.Estimates()), data) {
			t.Error("the same estimates gave other bytes")
		}
		for i, from := range f.Hosts() {
			var all []clustering.Estimate
			for _, to := range f.Hosts() {
				want, _ := result.RTT(from.ID, to.ID)
				if got, err := estimates.RTT(from.ID, to.ID); err != nil || got != want {
					t.Fatalf("from %s: got %v, %v; want %v", from.ID, got, err, want)
				}
				if from != to {
					all = append(all, want)
				}
			}
			slices.SortStableFunc(all, func(a, b clustering.Estimate) int { return cmp.Compare(millis(a), millis(b)) })
			n := 1 + i%12
			if got, err := estimates.Nearest(from.ID, n); err != nil || !slices.Equal(got, all[:n]) {
				t.Fatalf("nearest to %s: got %v, %v; want %v", from.ID, got, err, all[:n])
			}
			want, _ := original.Coordinates(from.ID)
			if got, ok := estimates.Coordinates(from.ID); !ok || !reflect.DeepEqual(got, want) {
				t.Fatalf("%s is at %v, want %v", from.ID, got, want)
			}
		}
	})
}

// coordinateErrors returns the median and the 90th percentile of the relative error.
func coordinateErrors(estimates *clustering.Estimates, network *netsim.Network) (median, high float64) {
	var errors []float64
	hosts := network.Hosts()[:min(300, len(network.Hosts()))]
	for a := range hosts {
		p, _ := estimates.Coordinates(hosts[a].ID)
		for b := range a {
			q, _ := estimates.Coordinates(hosts[b].ID)
			errors = append(errors, quality.RelativeError(p.Distance(q), network.RTT(a, b)))
		}
	}
	slices.Sort(errors)
	return errors[len(errors)/2], errors[len(errors)*9/10]
}

func TestCoordinatesPredictRTTs(t *testing.T) {
	f := newFleet(t, twelveStubs, 150, awkward(1))
	result, _ := onNetwork(t, clustering.Options{}, f.Network)
	if median, high := coordinateErrors(result.Estimates(), f.Network); median > 0.08 || high > 0.3 {
		t.Errorf("the median error is %.2f, and the 90th percentile %.2f", median, high)
	}
}

func TestEstimatesSayWhatTheyDoNotKnow(t *testing.T) {
	estimates := onFiles(t, clustering.Options{}, ping("a", "b", 5), trace("lost", "192.168.1.1=1")).Estimates()
	if _, ok := estimates.Coordinates("lost"); ok {
		t.Error("a host that nothing links has coordinates")
	}
	if estimate, err := estimates.RTT("a", "lost"); err != nil || !estimate.RTT.IsZero() {
		t.Errorf("got %v, %v; want no RTT", estimate, err)
	}
	var empty clustering.Estimates
	check(t, empty.UnmarshalBinary(marshal(t, (&clustering.Result{}).Estimates())))
	for _, estimates := range []*clustering.Estimates{estimates, &empty} {
		_, ok := estimates.Coordinates("nobody")
		if _, err := estimates.Nearest("nobody", 1); err == nil || ok {
			t.Error("an unknown host got an answer")
		}
	}
}

func smallEstimates(tb testing.TB) (stored [][]byte) {
	tb.Helper()
	for _, algorithm := range []clustering.Algorithm{clustering.TRRefined, clustering.Vivaldi2D} {
		result := onFiles(tb, clustering.Options{Algorithm: algorithm}, append(lans("a b b2"), ping("a", "b", 5))...)
		stored = append(stored, marshal(tb, result.Estimates()))
	}
	return stored
}

// useIfReadable gives data a true checksum, so that it gets past that test.
func useIfReadable(data []byte) {
	var estimates clustering.Estimates
	if estimates.UnmarshalBinary(binary.LittleEndian.AppendUint32(slices.Clone(data), crc32.ChecksumIEEE(data))) == nil {
		_, _ = estimates.RTT("a", "b2")
		_, _ = estimates.Nearest("b", 5)
		_, _ = estimates.Coordinates("a")
		_, _ = estimates.MarshalBinary()
	}
}

func TestDamagedEstimatesAreAnErrorAndNeverAPanic(t *testing.T) {
	for _, data := range smallEstimates(t) {
		var estimates clustering.Estimates
		for i := range data {
			if estimates.UnmarshalBinary(data[:i]) == nil {
				t.Errorf("the first %d bytes of %d were taken", i, len(data))
			}
			useIfReadable(data[:i])
			for _, flip := range []byte{0x01, 0x02, 0x40, 0x80, 0xff} {
				damaged := slices.Clone(data)
				if damaged[i] ^= flip; estimates.UnmarshalBinary(damaged) == nil {
					t.Errorf("a change to byte %d was taken", i)
				}
				useIfReadable(damaged[:len(data)-crc32.Size])
			}
		}
		data[bytes.IndexByte(data, '\n')+1]++
		if err := estimates.UnmarshalBinary(data); err == nil || !strings.Contains(err.Error(), "version 3") {
			t.Errorf("a later version gave %v", err)
		}
	}
}

func FuzzEstimates(f *testing.F) {
	for _, data := range smallEstimates(f) {
		f.Add(data[:len(data)-crc32.Size])
	}
	f.Fuzz(func(_ *testing.T, data []byte) { useIfReadable(data) })
}
