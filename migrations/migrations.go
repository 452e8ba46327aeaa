// Package migrations holds the SQL that makes the database's schema, as
// numbered files in the format of goose. Opening a database with package storage
// applies them. A released file is never edited.
package migrations

import (
	"embed"
	"io/fs"
)

//go:embed postgres sqlite
var files embed.FS

// Files returns the folders "postgres" and "sqlite". The two have the same numbers.
func Files() fs.FS { return files }
