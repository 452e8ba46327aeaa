package watch

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/tracecluster/tracecluster/incident"
	"github.com/tracecluster/tracecluster/internal/server/database"
)

const (
	// A receiver that fails is tried again after pauses that double, up to longestPause, until giveUpAfter the incident's end.
	longestPause, giveUpAfter = time.Minute, 24 * time.Hour
	// Alertmanager is told of an open incident again every repeatAlert, and ends it by itself after alertLasts.
	repeatAlert, alertLasts = time.Minute, 15 * time.Minute
	sendTimeout             = 10 * time.Second
)

// An event is what a receiver is told of an incident.
type event string

const (
	opened event = "opened"
	ended  event = "ended"
)

// A notice is an incident, and what one receiver has taken of it.
type notice struct {
	incident.Incident
	firstKind string
	told      event
}

// A receiver is a system that is told of incidents.
type receiver struct {
	// name is the end of its column's.
	name, url string
	// repeats says that it wants to hear again of what lasts.
	repeats bool
	encode  func(notice, event) ([]byte, error)
}

func (s *Service) receivers() (receivers []receiver) {
	if s.Webhook != "" {
		receivers = append(receivers, receiver{name: "webhook", url: s.Webhook, encode: s.webhookBody})
	}
	if s.Alertmanager != "" {
		const route = "/api/v2/alerts"
		base := strings.TrimSuffix(strings.TrimRight(s.Alertmanager, "/"), route)
		receivers = append(receivers, receiver{name: "alertmanager", url: base + route, repeats: true, encode: s.alertBody})
	}
	return receivers
}

// notify keeps a receiver in step with the stored incidents until ctx ends. What it has
// taken is stored with each, so neither a restart nor another judge tells it twice.
func (s *Service) notify(ctx context.Context, r receiver) {
	var notBefore, repeatedAt time.Time
	interval := min(s.Every, time.Second)
	pause := interval
	s.repeat(ctx, "sending incidents to the "+r.name, interval, func() (err error) {
		if time.Now().Before(notBefore) {
			return errors.New("it is too soon")
		}
		again := r.repeats && time.Since(repeatedAt) >= repeatAlert
		if err = s.tell(ctx, r, again); err != nil {
			notBefore, pause = time.Now().Add(pause), min(2*pause, longestPause)
		} else if pause = interval; again {
			repeatedAt = time.Now()
		}
		return err
	})
}

// tell goes on to the other incidents if one is refused.
func (s *Service) tell(ctx context.Context, r receiver, again bool) (err error) {
	t, column := s.Store.DB.Read(ctx), "told_"+r.name
	notices := database.Collect(t, func(n *notice) []any { return []any{database.JSON(&n.Incident), &n.firstKind, &n.told} },
		"SELECT body, first_kind, "+column+" FROM incidents WHERE ended_at = 0 AND ($2 OR "+column+" = '') OR ended_at > $1 AND "+column+" <> 'ended' ORDER BY started_at, id",
		s.Now().Add(-giveUpAfter), again)
	for _, n := range notices {
		for _, e := range n.untold() {
			failure := s.send(ctx, r, n, e)
			if failure == nil && e != n.told {
				failure = s.Store.DB.Write(context.WithoutCancel(ctx), func(t *database.Tx) {
					t.Exec("UPDATE incidents SET "+column+" = $2 WHERE id = $1", n.ID, string(e))
				})
			}
			if err = errors.Join(err, failure); failure != nil {
				break
			}
		}
	}
	return errors.Join(t.Err(), err)
}

func (n notice) untold() []event {
	switch {
	case n.End.IsZero():
		return []event{opened}
	case n.told == "":
		return []event{opened, ended}
	default:
		return []event{ended}
	}
}

func (s *Service) send(ctx context.Context, r receiver, n notice, e event) error {
	body, err := r.encode(n, e)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, sendTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, r.url, bytes.NewReader(body))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("Idempotency-Key", n.ID+"-"+string(e))
	// A redirect would turn the POST into a GET, whose success would mean nothing.
	client := http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	response, err := client.Do(request)
	if err != nil {
		return errors.Unwrap(err) // without the URL, which may hold a secret
	}
	defer response.Body.Close() //nolint:errcheck // only the status counts
	if response.StatusCode >= http.StatusMultipleChoices {
		return fmt.Errorf("it answered %s", response.Status)
	}
	return nil
}

func (s *Service) pageOf(n notice) string {
	if s.PageURL == "" {
		return ""
	}
	return s.PageURL + "/ui/incident?id=" + url.QueryEscape(n.ID)
}

func (s *Service) webhookBody(n notice, e event) ([]byte, error) {
	return json.Marshal(struct {
		Event    event             `json:"event"`
		Text     string            `json:"text"`
		URL      string            `json:"url,omitempty"`
		Incident incident.Incident `json:"incident"`
	}{e, fmt.Sprintf("Incident %s: %s.", e, Headline(n.Incident)), s.pageOf(n), brief(n.Incident)})
}

func (s *Service) alertBody(n notice, e event) ([]byte, error) {
	type labels struct {
		Name     string `json:"alertname"`
		Incident string `json:"incident"`
		Kind     string `json:"kind"`
		Severity string `json:"severity"`
	}
	type annotations struct {
		Summary     string `json:"summary"`
		Description string `json:"description"`
		Hosts       string `json:"hosts"`
		Clusters    string `json:"clusters"`
	}
	type alert struct {
		Labels      labels      `json:"labels"`
		Annotations annotations `json:"annotations"`
		StartsAt    time.Time   `json:"startsAt"`
		EndsAt      time.Time   `json:"endsAt"`
		URL         string      `json:"generatorURL,omitempty"`
	}
	a := alert{
		labels{"TraceclusterIncident", n.ID, n.firstKind, "warning"},
		annotations{Headline(n.Incident), n.Evidence, strconv.Itoa(len(n.Hosts)), strings.Join(n.Clusters, " ")},
		n.Start, s.Now().Add(alertLasts), s.pageOf(n),
	}
	if n.firstKind == string(incident.Outage) {
		a.Labels.Severity = "critical"
	}
	if e == ended {
		a.EndsAt = n.End
	}
	return json.Marshal([]alert{a})
}
