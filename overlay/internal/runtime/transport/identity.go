package transport

import (
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
)

// An Identity is a node's key, and the certificate that admits it to an
// overlay. It is safe for concurrent use.
type Identity struct {
	overlay string
	key     ed25519.PrivateKey
	config  atomic.Pointer[tls.Config]
}

// NewIdentity draws a key, which never leaves the process. The identity cannot
// be used until it is admitted.
func NewIdentity(overlay string) (*Identity, error) {
	_, key, err := ed25519.GenerateKey(nil)
	return &Identity{overlay: overlay, key: key}, err
}

// PublicKey returns what the authority is to sign.
func (id *Identity) PublicKey() ed25519.PublicKey { return id.key.Public().(ed25519.PublicKey) }

// Admit sets the node's certificate and that of the authority, both in DER, for
// the connections made from now on.
func (id *Identity) Admit(certificate, authority []byte) error {
	root, err := x509.ParseCertificate(authority)
	if err != nil {
		return fmt.Errorf("read the authority's certificate: %w", err)
	}
	roots := x509.NewCertPool()
	roots.AddCert(root)
	id.config.Store(&tls.Config{
		MinVersion:   tls.VersionTLS13,
		NextProtos:   []string{"tracecluster-overlay/1"},
		Certificates: []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: id.key}},
		ClientAuth:   tls.RequireAnyClientCert,
		// A certificate names an overlay and no address, so both ends replace
		// the usual check with their own.
		InsecureSkipVerify:     true,
		VerifyConnection:       func(state tls.ConnectionState) error { return id.verify(state.PeerCertificates, roots) },
		SessionTicketsDisabled: true,
	})
	return nil
}

func (id *Identity) verify(chain []*x509.Certificate, roots *x509.CertPool) error {
	if len(chain) == 0 {
		return errors.New("the peer has no certificate")
	}
	peer := chain[0]
	if _, err := peer.Verify(x509.VerifyOptions{Roots: roots, KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}}); err != nil {
		return fmt.Errorf("the server has not admitted the peer: %w", err)
	}
	if overlays := peer.Subject.OrganizationalUnit; !slices.Equal(overlays, []string{id.overlay}) {
		return fmt.Errorf("the host %q is admitted to %q, not to %q", peer.Subject.CommonName, overlays, id.overlay)
	}
	return nil
}

func (id *Identity) tls() *tls.Config { return id.config.Load() }
