package records_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"reflect"
	"testing"

	"github.com/tracecluster/tracecluster/internal/server/records"
	"github.com/tracecluster/tracecluster/measure"
)

// plainParse leaves the splitting to package json.
func plainParse(body []byte) (all []measure.Measurement, err error) {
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
	all = make([]measure.Measurement, len(texts))
	for i := 0; i < len(texts) && err == nil; i++ {
		all[i], err = measure.Parse(texts[i])
	}
	return all, err
}

func FuzzParseAgreesWithPackageJSON(f *testing.F) {
	const ping = `{"type":"ping","source":"a\"}\\","target_host":"[b,","x":[{},[]]}`
	for _, seed := range []string{ping, ping + ping + "\n", "[" + ping + " ,\n" + ping + "] ", "[" + ping + ",]", "[," + ping + "]", ping + "," + ping, "[]", "[", "]", "1 2"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		got, err := records.Parse(body)
		want, wantErr := plainParse(body)
		if (err == nil) != (wantErr == nil) || err == nil && !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %v, %v; want %v, %v", body, got, err, want, wantErr)
		}
	})
}
