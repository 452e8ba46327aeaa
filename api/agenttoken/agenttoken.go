// Package agenttoken is the client of the routes that look after agents' tokens.
// It is generated from the operations in openapi.yaml that have the tag agent-token.
package agenttoken

import (
	"crypto/hmac"
	"crypto/sha256"

	"github.com/tracecluster/tracecluster/api"
)

//go:generate go tool oapi-codegen -config codegen.yaml ../openapi.yaml

// A Problem is an [api.Problem].
type Problem = api.Problem

// New returns a client that calls as server does, which must come from [api.New].
func New(server *api.ClientWithResponses) *ClientWithResponses {
	base := server.ClientInterface.(*api.Client)
	return &ClientWithResponses{&Client{Server: base.Server, Client: base.Client}}
}

// Proofs returns what an agent and its server each send to show that they know
// the token with a SHA-256 hash. Neither gives away the token, or the other.
func Proofs(tokenHash [sha256.Size]byte, nonce string) (agents, servers []byte) {
	sign := func(party string) []byte {
		mac := hmac.New(sha256.New, tokenHash[:])
		mac.Write([]byte(party + ":" + nonce))
		return mac.Sum(nil)
	}
	return sign("agent"), sign("server")
}
