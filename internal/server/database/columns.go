package database

import (
	"database/sql"
	"encoding"
	"encoding/json"
	"net/netip"
	"strconv"
	"time"
)

// Value is the columns of a row that has only one.
func Value[T any](value *T) []any { return []any{value} }

// toStored replaces the times and addresses among args by their stored forms.
func toStored(args []any) []any {
	for i, arg := range args {
		switch arg := arg.(type) {
		case time.Time:
			args[i] = millis(arg)
		case netip.Addr:
			args[i] = AddrText(arg)
		}
	}
	return args
}

// fromStored has the times and addresses among columns read from their stored forms.
func fromStored(columns []any) []any {
	for i, column := range columns {
		switch column := column.(type) {
		case *time.Time:
			columns[i] = timeColumn{column}
		case encoding.TextUnmarshaler:
			columns[i] = textColumn{column}
		}
	}
	return columns
}

// AddrText returns addr as it is stored. The zero address is "".
func AddrText(addr netip.Addr) string {
	if !addr.IsValid() {
		return ""
	}
	return addr.String()
}

// A textColumn reads an address, with or without a port.
type textColumn struct{ value encoding.TextUnmarshaler }

func (c textColumn) Scan(value any) error {
	var text sql.NullString
	if err := text.Scan(value); err != nil {
		return err
	}
	return c.value.UnmarshalText([]byte(text.String))
}

// millis returns t as it is stored, in milliseconds since 1970. The zero time is 0.
func millis(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.UnixMilli()
}

// TimeLiteral returns t as SQL, for a statement that can take no further argument.
func TimeLiteral(t time.Time) string { return strconv.FormatInt(millis(t), 10) }

// A timeColumn reads NULL, too, as the zero time.
type timeColumn struct{ time *time.Time }

func (c timeColumn) Scan(value any) error {
	var millis sql.NullInt64
	err := millis.Scan(value)
	if *c.time = (time.Time{}); millis.Int64 != 0 {
		*c.time = time.UnixMilli(millis.Int64).UTC()
	}
	return err
}

// JSON reads a column of JSON text into value. NULL leaves the value as it is.
func JSON[T any](value *T) sql.Scanner { return jsonColumn[T]{value} }

type jsonColumn[T any] struct{ value *T }

func (c jsonColumn[T]) Scan(value any) error {
	var text sql.Null[[]byte]
	if err := text.Scan(value); err != nil || !text.Valid {
		return err
	}
	return json.Unmarshal(text.V, c.value)
}
