package web

import (
	"cmp"
	"errors"
	"net/http"

	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/live"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/member"
	"github.com/tracecluster/tracecluster/overlay/internal/service/location"
)

func (a *API) publish(h *live.Host, w http.ResponseWriter, r *http.Request) error {
	object, err := inPath(r, "name")
	if err != nil {
		return err
	}
	if r.ContentLength > 0 {
		return problem.BadRequest("to publish stores no body; send none, or use /v1/keys")
	}
	_, err = await(h, r, func(_ *member.Member, done func(struct{}, error)) {
		a.location.Publish(object, func(err error) { done(struct{}{}, err) })
	})
	if errors.Is(err, location.ErrTooMany) {
		return problem.New(http.StatusConflict, "%v; unpublish one first", err)
	}
	if err == nil {
		w.WriteHeader(http.StatusNoContent)
	}
	return err
}

func (a *API) unpublish(h *live.Host, w http.ResponseWriter, r *http.Request) error {
	object, err := inPath(r, "name")
	if err == nil {
		h.Do(func(*member.Member) { a.location.Unpublish(object) })
		w.WriteHeader(http.StatusNoContent)
	}
	return err
}

func (a *API) locate(h *live.Host, w http.ResponseWriter, r *http.Request) error {
	return answerWithCopies(h, w, r, a.location.Locate)
}

func (a *API) sendToObject(h *live.Host, w http.ResponseWriter, r *http.Request) error {
	body, err := readBody(w, r, maxMessage)
	if err != nil {
		return err
	}
	return answerWithCopies(h, w, r, func(object string, copies int, done func([]overlay.Peer, error)) {
		a.location.Send(object, body, copies, done)
	})
}

func answerWithCopies(h *live.Host, w http.ResponseWriter, r *http.Request, search func(object string, copies int, done func([]overlay.Peer, error))) error {
	object, badName := inPath(r, "name")
	copies, badCopies := number(r, "copies", 1, 1, location.MaxCopies)
	if err := cmp.Or(badName, badCopies); err != nil {
		return err
	}
	found, err := await(h, r, func(_ *member.Member, done func([]overlay.Peer, error)) { search(object, copies, done) })
	if errors.Is(err, location.ErrNotFound) {
		return problem.NotFound("no node has published %q", object)
	}
	if err != nil {
		return err
	}
	var answer struct {
		Copies []Peer `json:"copies"`
	}
	for _, peer := range found {
		answer.Copies = append(answer.Copies, peerOf(peer))
	}
	return writeJSON(w, answer)
}
