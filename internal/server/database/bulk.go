package database

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
)

// A Column holds one field of many rows.
type Column struct {
	name, arrayType string
	rows            int
	all             any // a slice
	at              func(row int) any
}

// ColumnOf takes one field from each row.
func ColumnOf[R any, V int64 | string | []byte](name string, rows []R, field func(R) V) Column {
	values := make([]V, len(rows))
	for i, r := range rows {
		values[i] = field(r)
	}
	c := Column{name: name, arrayType: "text[]", rows: len(rows), all: values, at: func(row int) any { return values[row] }}
	switch c.all.(type) {
	case []int64:
		c.arrayType = "bigint[]"
	case [][]byte:
		c.arrayType = "bytea[]"
	}
	return c
}

// InsertAll adds rows in their order, and returns how many it changed. Postgres
// takes them as arrays in one statement, which is several times as fast as one each.
//
// The clauses start with WHERE, and know the row as "given".
func (t *Tx) InsertAll(table, clauses string, columns ...Column) int64 {
	statement, argLists := t.insertion(table, clauses, columns)
	if t.IsPostgres() {
		return t.Exec(statement, argLists[0]...)
	}
	return t.ExecEach(statement, argLists)
}

// insertion returns a statement, and its arguments for each time that it is to be run.
func (t *Tx) insertion(table, clauses string, columns []Column) (statement string, argLists [][]any) {
	var names, params, arrays []string
	var all []any
	for i, c := range columns {
		names, all = append(names, c.name), append(all, c.all)
		params, arrays = append(params, fmt.Sprintf("$%d AS %s", i+1, c.name)), append(arrays, fmt.Sprintf("$%d::%s", i+1, c.arrayType))
	}
	list := "(" + strings.Join(names, ", ") + ") "
	insert := "INSERT INTO " + table + " " + list + "SELECT * FROM "
	if t.IsPostgres() {
		return insert + "unnest(" + strings.Join(arrays, ", ") + ") AS given " + list + clauses, [][]any{all}
	}
	argLists = make([][]any, columns[0].rows)
	for row := range argLists {
		for _, c := range columns {
			argLists[row] = append(argLists[row], c.at(row))
		}
	}
	return insert + "(SELECT " + strings.Join(params, ", ") + ") AS given " + clauses, argLists
}

// copyIfAllNew stores rows with Postgres's COPY, which takes half the time of an insert that looks
// for repeats. It reports false, and stores none, if a key is taken or the database is SQLite.
func (t *Tx) copyIfAllNew(table string, columns []Column) bool {
	if !t.IsPostgres() {
		return false
	}
	if t.Exec("SAVEPOINT before_copy"); t.err != nil {
		return false
	}
	names, values := make([]string, len(columns)), make([]any, len(columns))
	for i, c := range columns {
		names[i] = c.name
	}
	err := t.conn.Raw(func(conn any) error {
		_, err := conn.(*stdlib.Conn).Conn().CopyFrom(t.ctx, pgx.Identifier{table}, names, pgx.CopyFromSlice(columns[0].rows, func(row int) ([]any, error) {
			for i, c := range columns {
				values[i] = c.at(row)
			}
			return values, nil
		}))
		return err
	})
	const uniqueViolation = "23505"
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && refusal.Code == uniqueViolation {
		t.Exec("ROLLBACK TO SAVEPOINT before_copy")
		return false
	}
	t.Fail(err)
	return err == nil
}

// Among returns the condition that a column has one of some values, and the argument
// that it needs as $1.
func (t *Tx) Among(column string, values []string) (condition string, arg any) {
	if t.IsPostgres() {
		return column + " = ANY($1::text[])", values
	}
	list, err := json.Marshal(append([]string{}, values...))
	t.Fail(err)
	return column + " IN (SELECT value FROM json_each($1))", string(list)
}

// AmongBytes is [Tx.Among] for a column of bytes.
func (t *Tx) AmongBytes(column string, values [][]byte) (condition string, arg any) {
	if t.IsPostgres() {
		return column + " = ANY($1::bytea[])", values
	}
	texts := make([]string, len(values))
	for i, value := range values {
		texts[i] = hex.EncodeToString(value)
	}
	_, arg = t.Among(column, texts)
	return column + " IN (SELECT unhex(value) FROM json_each($1))", arg
}
