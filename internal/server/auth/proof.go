package auth

import (
	"crypto/hmac"
	"net/http"

	"github.com/tracecluster/tracecluster/api/agenttoken"
)

// Prove answers an agent that shows that it has a host's token, by showing that
// the server has it too. A wrong proof counts as a guess at a token.
func (a *Authenticator) Prove(r *http.Request, challenge agenttoken.Challenge) (agenttoken.Proof, error) {
	guesses, err := a.guessesOf(r)
	if err != nil {
		return agenttoken.Proof{}, err
	}
	hashes, err := a.config.Store.AgentTokenHashes(r.Context(), challenge.Host)
	if err != nil {
		return agenttoken.Proof{}, err
	}
	for _, hash := range hashes {
		if agents, servers := agenttoken.Proofs(hash, challenge.Nonce); hmac.Equal(agents, challenge.Proof) {
			return agenttoken.Proof{Proof: servers}, nil
		}
	}
	guesses.Allow()
	return agenttoken.Proof{}, ErrUnknownToken
}
