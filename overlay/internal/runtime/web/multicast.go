package web

import (
	"cmp"
	"errors"
	"net/http"

	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/live"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/member"
	"github.com/tracecluster/tracecluster/overlay/internal/service/multicast"
)

// defaultBits makes a namespace a sixteenth of the key space.
const defaultBits = 4

func (a *API) sendMulticast(h *live.Host, w http.ResponseWriter, r *http.Request) error {
	namespace, badName := inPath(r, "name")
	bits, badBits := number(r, "bits", defaultBits, 0, multicast.MaxBits)
	degree, badDegree := number(r, "degree", 0, 2, 8)
	body, badBody := readBody(w, r, maxMessage)
	if err := cmp.Or(badName, badBits, badDegree, badBody); err != nil {
		return err
	}
	method := multicast.Method(r.URL.Query().Get("method"))
	_, err := await(h, r, func(m *member.Member, done func(struct{}, error)) {
		finish := func(err error) { done(struct{}{}, err) }
		if in, err := clusterAt(m.Node(), r); err != nil {
			finish(err)
		} else {
			a.multicast.Send(multicast.Message{In: in, Namespace: namespace, Bits: uint8(bits), Method: method, Degree: degree, Body: body}, finish)
		}
	})
	if errors.Is(err, multicast.ErrInvalid) {
		return problem.BadRequest("%v", err)
	}
	if err == nil {
		w.WriteHeader(http.StatusAccepted)
	}
	return err
}
