package watch

import (
	"context"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"github.com/tracecluster/tracecluster/incident"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/internal/watchapi"
	"github.com/tracecluster/tracecluster/measure"
)

const (
	// maxWaiting bounds the summaries in memory, at about a kilobyte each. Beyond it, agents keep theirs.
	maxWaiting = 250_000
	// maxAge is that of the oldest summary that is judged.
	maxAge = 24 * time.Hour
)

// A summary is an agent's, with its time by the server's clock. Its fields are exported for gob.
type summary struct {
	Host string
	Time time.Time
	// Stamp is its time by the agent's clock, which is the same when it is sent again.
	Stamp   int64
	Flow    uint32
	Samples []sample
}

type sample struct {
	Target         string
	Addr           netip.Addr
	Sent, Received int
	MinMS          float64
	Traced         bool
	Hops           []netip.Addr
}

// An inbox holds summaries for a moment, so that many go to the judge together.
type inbox struct {
	mu        sync.Mutex
	summaries []summary
	// held counts those that the judge has taken and not yet judged.
	held int
}

func (in *inbox) add(summaries []summary) (fits bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if fits = in.held+len(in.summaries)+len(summaries) <= maxWaiting; fits {
		in.summaries = append(in.summaries, summaries...)
	}
	return fits
}

func (in *inbox) take() (summaries []summary) {
	in.mu.Lock()
	defer in.mu.Unlock()
	summaries, in.summaries = in.summaries, nil
	return summaries
}

func (in *inbox) hold(summaries int) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.held = summaries
}

// Report takes a host's summaries, and returns its plan. It needs no database.
func (s *Service) Report(host string, report watchapi.WatchReport) (watchapi.WatchPlan, error) {
	answer := watchapi.WatchPlan{EveryMS: s.Every.Milliseconds(), Watches: []watchapi.Watch{}}
	summaries, err := summariesOf(host, report, s.Now())
	if err != nil || s.Every == 0 {
		return answer, err
	}
	if !s.inbox.add(summaries) {
		return answer, problem.New(http.StatusServiceUnavailable, "too many summaries are waiting to be judged; try again")
	}
	doubts := s.alarms.get().Doubts
	for _, w := range (*s.plan.get())[host] {
		answer.Watches = append(answer.Watches, watchapi.Watch{Target: w.Target, Addr: w.Addr, Doubted: doubts[pairOf(host, w)]})
	}
	return answer, nil
}

func summariesOf(host string, report watchapi.WatchReport, now time.Time) (summaries []summary, err error) {
	if len(report.Summaries) > watchapi.MaxSummaries {
		return nil, problem.BadRequest("summaries: %d are more than the limit of %d", len(report.Summaries), watchapi.MaxSummaries)
	}
	for i, given := range report.Summaries {
		if len(given.Samples) > watchapi.MaxWatches {
			return nil, problem.BadRequest("summary %d: %d samples are more than the limit of %d", i+1, len(given.Samples), watchapi.MaxWatches)
		}
		age := max(0, report.SentAt.Sub(given.Time))
		taken := summary{Host: host, Time: now.Add(-age).UTC(), Stamp: given.Time.UnixNano(), Flow: given.Flow, Samples: make([]sample, len(given.Samples))}
		for j, s := range given.Samples {
			if fault := faultOf(s); fault != "" {
				return nil, problem.BadRequest("summary %d, sample %d: %s", i+1, j+1, fault)
			}
			ms, _ := s.MinRTT.Millis()
			taken.Samples[j] = sample{s.Target, s.Addr, s.Sent, s.Received, ms, s.Hops != nil, s.Hops}
		}
		if age < maxAge {
			summaries = append(summaries, taken)
		}
	}
	return summaries, nil
}

func faultOf(s watchapi.WatchSample) string {
	switch {
	case measure.ValidateHostID(s.Target) != nil:
		return "target is no host's id"
	case s.Received < 0 || s.Received > s.Sent || s.Sent > watchapi.MaxEchoes:
		return "received must be from 0 to sent, and sent at most 1000"
	case s.MinRTT.Validate() != nil || s.MinRTT.IsZero() != (s.Received == 0):
		return "min_rtt_ms must be from 0 to 10000 if anything was received, and absent otherwise"
	case len(s.Hops) > watchapi.MaxHops:
		return "hops has more than 32 routers"
	default:
		return ""
	}
}

func (s sample) forDetector(from measure.Origin, flow uint32) incident.Sample {
	converted := incident.Sample{Origin: from, Target: s.Target, Addr: s.Addr, Flow: flow, Sent: s.Sent, Received: s.Received}
	if s.Received > 0 {
		converted.MinRTT = measure.Millis(s.MinMS)
	}
	if s.Traced {
		converted.Hops = append([]netip.Addr{}, s.Hops...)
	}
	return converted
}

// passOn stores the inbox as one row, for the judge to take.
func (s *Service) passOn(ctx context.Context) error {
	summaries := s.inbox.take()
	if len(summaries) == 0 {
		return nil
	}
	body, err := encode(&summaries)
	if err == nil {
		err = s.Store.DB.Write(ctx, func(t *database.Tx) {
			t.Exec("INSERT INTO watch_inbox (received_at, body) VALUES ($1, $2)", s.Now(), body)
		})
	}
	if err != nil {
		s.inbox.add(summaries)
	}
	return err
}

// takePassedOn returns what the other replicas have stored. It writes nothing if that is nothing.
func (j *judge) takePassedOn(ctx context.Context) (summaries []summary, err error) {
	var waiting int
	read := j.Store.DB.Read(ctx)
	if read.Scan(database.Value(&waiting), "SELECT count(*) FROM watch_inbox"); waiting == 0 {
		return nil, read.Err()
	}
	var bodies [][]byte
	err = j.write(ctx, func(t *database.Tx) {
		bodies = database.Collect(t, database.Value[[]byte], "DELETE FROM watch_inbox RETURNING body")
	})
	for _, body := range bodies {
		if batch, damaged := decode[[]summary](body); damaged == nil && err == nil {
			summaries = append(summaries, *batch...)
		}
	}
	return summaries, err
}

// maxResent is how far back an agent may repeat itself. If a summary is older than
// that before its last, the agent's clock has been set back.
func maxResent(period time.Duration) time.Duration { return watchapi.MaxSummaries * period }
