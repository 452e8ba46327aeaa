package web

import (
	"context"
	"errors"
	"net/http"

	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/overlay/node"
)

func publish(n *node.Node, w http.ResponseWriter, r *http.Request) error {
	if r.ContentLength > 0 {
		return problem.BadRequest("to publish stores no body; send none, or use /v1/keys")
	}
	err := n.Publish(r.Context(), r.PathValue("name"))
	if errors.Is(err, node.ErrFull) {
		return problem.New(http.StatusConflict, "%v; unpublish one first", err)
	}
	return acknowledge(w, http.StatusNoContent, err)
}

func unpublish(n *node.Node, w http.ResponseWriter, r *http.Request) error {
	object, err := nameIn(r)
	if err == nil {
		n.Unpublish(object)
	}
	return acknowledge(w, http.StatusNoContent, err)
}

func locate(n *node.Node, w http.ResponseWriter, r *http.Request) error {
	return answerWithCopies(w, r, n.Locate)
}

func sendToObject(n *node.Node, w http.ResponseWriter, r *http.Request) error {
	body, err := readBody(w, r, node.MaxMessage)
	if err != nil {
		return err
	}
	return answerWithCopies(w, r, func(ctx context.Context, object string, copies int) ([]node.Copy, error) {
		return n.Send(ctx, object, body, copies)
	})
}

func answerWithCopies(w http.ResponseWriter, r *http.Request, search func(ctx context.Context, object string, copies int) ([]node.Copy, error)) error {
	copies, err := number(r, "copies", 1, 1, node.MaxCopies)
	if err != nil {
		return err
	}
	object := r.PathValue("name")
	found, err := search(r.Context(), object, copies)
	if errors.Is(err, node.ErrNotFound) {
		return problem.NotFound("no node has published %q", object)
	}
	if err != nil {
		return err
	}
	var answer struct {
		Copies []Member `json:"copies"`
	}
	for _, c := range found {
		answer.Copies = append(answer.Copies, memberOf(c.Member, c.RTT))
	}
	return writeJSON(w, answer)
}
