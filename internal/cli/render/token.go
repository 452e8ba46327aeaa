package render

import (
	"fmt"
	"io"
	"strconv"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/input/terminal"
)

var tokenColumns = []cli.Column[api.Token]{
	{Name: "id", Cell: func(t api.Token) string { return strconv.FormatInt(t.ID, 10) }},
	{Name: "role", Cell: func(t api.Token) string { return string(t.Role) }},
	{Name: "name", Cell: func(t api.Token) string { return t.Name }},
	{Name: "host", Cell: func(t api.Token) string { return t.Host }},
	{Name: "created_at", Cell: func(t api.Token) string { return timestamp(t.CreatedAt) }},
	{Name: "expires_at", Cell: func(t api.Token) string { return timestamp(t.ExpiresAt) }},
	{Name: "last_used_at", Cell: func(t api.Token) string { return timestamp(t.LastUsedAt) }},
	{Name: "rotating", Cell: func(t api.Token) string { return strconv.FormatBool(t.Rotating) }},
}

// Tokens writes a row for each token.
func Tokens(w io.Writer, format cli.Format, tokens []api.Token) error {
	return cli.WriteRows(w, format, tokenColumns, tokens)
}

// NewToken writes a token with its secret. In place of a table it writes the
// secret alone, for a script to capture.
func NewToken(w io.Writer, format cli.Format, token api.NewToken) error {
	switch format {
	case cli.FormatJSON:
		return cli.WriteJSON(w, token)
	case cli.FormatCSV:
		secret := cli.Column[api.Token]{Name: "secret", Cell: func(api.Token) string { return token.Secret }}
		return cli.WriteRows(w, format, append([]cli.Column[api.Token]{secret}, tokenColumns...), []api.Token{token.Token})
	default:
		_, err := fmt.Fprintln(w, terminal.Text(token.Secret))
		return err
	}
}
