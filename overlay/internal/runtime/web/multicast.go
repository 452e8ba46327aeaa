package web

import (
	"cmp"
	"net/http"

	"github.com/tracecluster/tracecluster/overlay/node"
)

func sendMulticast(n *node.Node, w http.ResponseWriter, r *http.Request) error {
	namespace, badBits := namespaceOf(r.PathValue("name"), r)
	tier, badTier := tierIn(n, r)
	degree, badDegree := number(r, "degree", 0, 2, 8)
	body, badBody := readBody(w, r, node.MaxMessage)
	if err := cmp.Or(badBits, badTier, badDegree, badBody); err != nil {
		return err
	}
	m := node.Multicast{Namespace: namespace, Body: body, Tier: tier, Method: r.URL.Query().Get("method"), Degree: degree}
	return acknowledge(w, http.StatusAccepted, n.Multicast(r.Context(), m))
}
