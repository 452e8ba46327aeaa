package records_test

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"io"
	"reflect"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/internal/server/records"
	"github.com/tracecluster/tracecluster/measure"
)

// plainParse leaves the splitting to package json.
func plainParse(body []byte) (_ []records.Record, err error) {
	var texts []json.RawMessage
	if bytes.HasPrefix(bytes.TrimLeft(body, " \t\r\n"), []byte("[")) {
		err = json.Unmarshal(body, &texts)
	} else {
		for in := json.NewDecoder(bytes.NewReader(body)); err == nil; {
			var text json.RawMessage
			if err = in.Decode(&text); err == nil {
				texts = append(texts, text)
			}
		}
		if errors.Is(err, io.EOF) && len(texts) > 0 {
			err = nil
		}
	}
	all := make([]measure.Measurement, len(texts))
	for i := 0; i < len(texts) && err == nil; i++ {
		all[i], err = measure.Parse(texts[i])
	}
	if err != nil {
		return nil, err
	}
	return records.Of(all...)
}

func FuzzParseAgreesWithPackageJSON(f *testing.F) {
	const ping = `{"type":"ping","source":"a\"}\\","target_host":"[b,","x":[{},[]]}`
	for _, seed := range []string{ping, ping + ping + "\n", "[" + ping + " ,\n" + ping + "] ", "[" + ping + ",]", "[," + ping + "]", ping + "," + ping, "[]", "[", "]", "1 2"} {
		f.Add([]byte(seed))
	}
	for _, seed := range everyMember {
		f.Add([]byte(seed))
	}
	f.Fuzz(wantAgreement)
}

func wantAgreement(t *testing.T, body []byte) {
	got, err := records.Parse(body)
	want, wantErr := plainParse(body)
	if (err == nil) != (wantErr == nil) || err == nil && !reflect.DeepEqual(got, want) {
		t.Fatalf("%q: got %v, %v; want %v, %v", body, got, err, want, wantErr)
	}
	for _, record := range got {
		ping, _ := record.Measurement.(measure.Ping)
		unpacked, err := records.Unpack(record.Packed, record.From().Source, ping.TargetHost)
		if err != nil {
			t.Fatalf("%q: %v", body, err)
		}
		if again, err := records.Of(unpacked); err != nil || again[0].Digest != record.Digest {
			t.Fatalf("%q is unpacked as %+v, %v", body, unpacked, err)
		}
	}
}

// everyMember has measurements in their canonical text.
var everyMember = []string{
	`{"type":"trace","source":"a","source_addr":"10.0.0.1","public_addr":"2001:db8::1","network":"n","time":"2026-01-05T10:00:00.25Z",` +
		`"target":"192.0.2.9","target_name":"b","reached":true,"target_rtt_ms":10.5,"stop":"reached","hops":[{"ttl":1,"replies":[],"inferred":true},` +
		`{"ttl":20,"replies":[{"addr":"10.0.0.2","rtt_ms":0.000001},{"addr":"10.0.0.3","rtt_ms":0.30000000000000004,"unreachable":true}]}]}`,
	`{"type":"ping","source":"a","time":"1970-01-01T00:00:00Z","target":"192.0.2.9","target_host":"b","sent":10,"received":3,"min_rtt_ms":0,"mean_rtt_ms":1.25,"reply_ttl":61}`,
	`{"type":"trace","source":"a","reached":false,"hops":[{"ttl":1,"replies":[{"addr":"10.0.0.2","mpls":[16,4294967295]}]}]}`,
	`{"type":"ping","source":"é","target_host":"b","error":"refused"}`,
	`{"type":"alias","source":"a","addrs":["10.0.0.2","10.0.0.3"],"method":"ip-id"}`,
}

// A text that is all but canonical must not get a digest of its own.
func TestEachEditOfOneByteIsReadAsPackageJSONReadsIt(t *testing.T) {
	for _, text := range everyMember {
		for i := range len(text) {
			wantAgreement(t, []byte(text[:i]+text[i+1:]))
			for _, c := range []string{"0", "1", ".", " ", "-", "e", "A", "<", `"`, ",", "}", "]"} {
				wantAgreement(t, []byte(text[:i]+c+text[i:]))
				wantAgreement(t, []byte(text[:i]+c+text[i+1:]))
			}
		}
	}
}

func TestPackedBytesKeepTheirFormAndDamageIsRefused(t *testing.T) {
	const stored = "AQQKAAABECABDbgAAAAAAAAAAAAAAAEBbqGX7soGgOWadwTAAAIJAWIBou+ABQdyZWFjaGVkAgEAARQCBAoAAAIDAAAECgAAAwE0MzMzMzPTPwEAAAIAAAABAATAAAIJ" +
		"CgMC0qVMPQABAAAAAAAAAAAAAQEBBAoAAAIAAAIQ/////w8AAgAAAAAAAAAAAAAHcmVmdXNlZAMAAAAAAgQKAAACBAoAAAMFaXAtaWQ="
	parsed, err := records.Parse([]byte(strings.Join(everyMember, "\n")))
	if err != nil {
		t.Fatal(err)
	}
	var all []byte
	for _, record := range parsed {
		all = append(all, record.Packed...)
		for length := range record.Packed {
			if m, err := records.Unpack(record.Packed[:length], "a", ""); err == nil {
				t.Errorf("the first %d bytes are taken for %+v", length, m)
			}
		}
	}
	if got := base64.StdEncoding.EncodeToString(all); got != stored {
		t.Errorf("got %s", got)
	}
}
