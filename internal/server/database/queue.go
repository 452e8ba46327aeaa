package database

import (
	"context"

	"github.com/riverqueue/river"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"
	"github.com/riverqueue/river/riverdriver/riversqlite"
	"github.com/riverqueue/river/rivertype"
)

// A Queue is a River client, whose own type differs with the database.
type Queue interface {
	Start(context.Context) error
	StopAndCancel(context.Context) error
	Insert(context.Context, river.JobArgs, *river.InsertOpts) (*rivertype.JobInsertResult, error)
}

// NewQueue returns a job queue that lives in the database.
func (db *DB) NewQueue(config *river.Config) (Queue, error) {
	if db.postgres == nil {
		return river.NewClient(riversqlite.New(db.writer), config)
	}
	return river.NewClient(riverpgxv5.New(db.postgres), config)
}
