package labeltable_test

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/internal/input/labeltable"
)

func read(t *testing.T, text string, keys ...string) string {
	t.Helper()
	hosts, err := labeltable.Read(t.Context(), []string{"-"}, input.Options{Stdin: strings.NewReader(text), Log: io.Discard}, keys)
	if err != nil {
		return err.Error()
	}
	return fmt.Sprint(hosts)
}

func TestATableIsReadHoweverItWasSaved(t *testing.T) {
	const want = `map[a:map[rack:007 site:Zürich, "Nord"] b:map[site:NA]]`
	for _, text := range []string{
		"host,site,rack\na,\"Zürich, \"\"Nord\"\"\",007\nb,NA,\n",
		"\ufeffThe host inventory\r\n\r\nRack;Site;Name;;\r\n007;\"Zu\u0308rich, \"\"Nord\"\"\";a;;\r\n;;;;\r\nn/a; NA ;b;;\r\nTotal;;2;;\r\n",
		"| Host | Site | Rack |\n|---|---|---|\n| a | Zürich, \"Nord\" | 007 |\n| b | NA | - |\n",
		"host site rack\na \"Zürich, \"\"Nord\"\"\" 007\n# moved\nb NA -\n",
		"host,site,rack\na,\"Zürich,\n\"\"Nord\"\"\",\nhost,site,rack\nb,NA\na,,007",
	} {
		if got := read(t, text); got != want {
			t.Errorf("%q gives %s", text, got)
		}
	}
	if got := read(t, "host,site\n'=a,'s-Hertogenbosch"); got != "map[=a:map[site:'s-Hertogenbosch]]" {
		t.Errorf("apostrophes give %s", got)
	}
	if got := read(t, "ID,Name,Site,Comments\n1,a,oslo,"+strings.Repeat("x", 300), "site"); got != "map[a:map[site:oslo]]" {
		t.Errorf("one column gives %s", got)
	}
}

func TestOneBadRowFailsTheTableAndIsNamed(t *testing.T) {
	for text, want := range map[string]string{
		"a,oslo\nb,rome\n":                         `no row of headings with "host"`,
		"host,site\n":                              "no hosts",
		"host,site\na,oslo\nb,rome, hall 2\n":      "line 3: it has 3 cells under 2 headings",
		"host site rack\na r1\n":                   "line 2: it has 2 cells under 3 headings",
		"host,site\na,oslo\na,rome\n":              `line 3: the host "a": site is given as both "oslo" and "rome"`,
		"host,site\n,oslo\n":                       "line 2: the host is missing",
		"host,site\na,Z\xfcrich\n":                 "--encoding",
		"host,site\na,19\" rack\nb,x\n":            "line 2: its quotes do not pair up",
		"host,site\na,oslo\n{\"host\":\"b\"}\n":    "line 3: this looks like JSON",
		"host,site\na," + strings.Repeat("é", 256): "256 characters",
	} {
		if got := read(t, text); !strings.Contains(got, want) {
			t.Errorf("%q gives %s, want %s", text, got, want)
		}
	}
}
