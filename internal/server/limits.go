package server

import (
	"cmp"
	"encoding/json"
	"net/http"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/server/budget"
)

// Limits bound what one caller can ask of one replica. An administrator has no rate.
type Limits struct {
	// AgentRate is the most calls a second for an agent's token, and Rate for a
	// reader's, a node's or an enrolment token. Zero means no limit.
	AgentRate, Rate float64
	// StallTimeout is how long a caller may take over its header, or pause in its
	// body. It may pause three times as long in reading an answer. Zero means 10 seconds.
	StallTimeout time.Duration
}

// databaseTimeout is how long a call that can do without the database waits for it.
const databaseTimeout = 5 * time.Second

func (l Limits) stallTimeout() time.Duration { return cmp.Or(l.StallTimeout, 10*time.Second) }

func decodeBody[T any](r *http.Request) (value T, err error) {
	body, err := budget.ReadSmall(r)
	if err != nil {
		return value, err
	}
	if err := json.Unmarshal(body, &value); err != nil {
		return value, problem.BadRequest("the body is not what /openapi.yaml describes: %.200v", err)
	}
	return value, nil
}

// positiveParam returns a query parameter, or its default.
func positiveParam(name string, param *int, fallback, most int) (int, error) {
	value := valueOr(param, fallback)
	if value < 1 || value > most {
		return 0, problem.BadRequest("%s: %d is not between 1 and %d", name, value, most)
	}
	return value, nil
}

// waitOf returns the query parameter "wait", or its default.
func waitOf(param *int) (time.Duration, error) {
	const defaultSeconds = 25
	seconds := valueOr(param, defaultSeconds)
	if seconds < 0 || seconds > api.MaxWaitSeconds {
		return 0, problem.BadRequest("wait: %d is not between 0 and %d seconds", seconds, api.MaxWaitSeconds)
	}
	return time.Duration(seconds) * time.Second, nil
}

// valueOr returns a query parameter, or its default.
func valueOr[T any](param *T, fallback T) T {
	if param == nil {
		return fallback
	}
	return *param
}
