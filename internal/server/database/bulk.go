package database

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"strings"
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
