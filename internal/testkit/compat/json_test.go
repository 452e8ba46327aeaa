package compat_test

import (
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/internal/testkit/compat"
)

func TestLostJSON(t *testing.T) {
	const released = `{"version":3,"hosts":[{"id":"a","age":1}]}`
	for name, test := range map[string]struct{ current, want string }{
		"another order":       {`{"hosts":[{"age":1,"id":"a"}],"version":3}`, ""},
		"new members":         {`{"version":3,"hosts":[{"id":"a","age":1,"rack":2}],"next":""}`, ""},
		"an ignored member":   {`{"version":3,"hosts":[{"id":"a","age":9}]}`, ""},
		"a removed member":    {`{"version":3,"hosts":[{"age":1}]}`, "$.hosts[0].id is gone"},
		"two changed values":  {`{"version":"3","hosts":[{"id":"b"}]}`, `$.hosts[0].id was "a" and is "b"; $.version was 3 and is "3"`},
		"a lost element":      {`{"version":3,"hosts":[]}`, "$.hosts is no longer an array of 1"},
		"a repeated element":  {`{"version":3,"hosts":[{"id":"a"},{"id":"a"}]}`, "$.hosts is no longer an array of 1"},
		"a flattened element": {`{"version":3,"hosts":["a"]}`, "$.hosts[0] is no longer an object"},
	} {
		lost, err := compat.LostJSON([]byte(released), []byte(test.current), "age")
		if got := strings.Join(lost, "; "); err != nil || got != test.want {
			t.Errorf("%s: got %q, %v; want %q", name, got, err, test.want)
		}
	}
}

func TestAnAnswerThatIsNotJSONIsAnError(t *testing.T) {
	for _, answers := range [][2]string{{"<html>", "{}"}, {"{}", "<html>"}} {
		if _, err := compat.LostJSON([]byte(answers[0]), []byte(answers[1])); err == nil {
			t.Errorf("%q were compared", answers)
		}
	}
}
