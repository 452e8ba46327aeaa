package transport

import (
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"
)

// An Identity is a node's key, and the certificate that admits it to an
// overlay. It is safe for concurrent use.
type Identity struct {
	overlay string
	key     ed25519.PrivateKey

	mu          sync.Mutex
	certificate *x509.Certificate // nil unless the node is admitted
	roots       *x509.CertPool
	cutoff      time.Time
}

// NewIdentity returns the identity of a key, or of a new one if that is nil. It
// cannot be used until it is admitted.
func NewIdentity(overlay string, key ed25519.PrivateKey) (id *Identity, err error) {
	if key == nil {
		_, key, err = ed25519.GenerateKey(nil)
	} else if len(key) != ed25519.PrivateKeySize {
		err = fmt.Errorf("the node's key has %d bytes, not %d", len(key), ed25519.PrivateKeySize)
	}
	return &Identity{overlay: overlay, key: key}, err
}

// Key returns the private key.
func (id *Identity) Key() ed25519.PrivateKey { return id.key }

// PublicKey returns what the authority is to sign.
func (id *Identity) PublicKey() ed25519.PublicKey { return id.key.Public().(ed25519.PublicKey) }

// Admit sets the node's certificate and that of the authority, both in DER, for
// the connections made from now on.
func (id *Identity) Admit(certificate, authority []byte) error {
	own, err := x509.ParseCertificate(certificate)
	if err != nil {
		return fmt.Errorf("read the node's certificate: %w", err)
	}
	root, err := x509.ParseCertificate(authority)
	if err != nil {
		return fmt.Errorf("read the authority's certificate: %w", err)
	}
	id.mu.Lock()
	defer id.mu.Unlock()
	id.certificate, id.roots = own, x509.NewCertPool()
	id.roots.AddCert(root)
	return nil
}

// Withdraw ends the admission, so that no connection can be made.
func (id *Identity) Withdraw() {
	id.mu.Lock()
	defer id.mu.Unlock()
	id.certificate = nil
}

// Validity returns when the node's certificate starts and ends, by the authority's
// clock. Both are zero unless it is admitted.
func (id *Identity) Validity() (start, end time.Time) {
	id.mu.Lock()
	defer id.mu.Unlock()
	if id.certificate == nil {
		return start, end
	}
	return id.certificate.NotBefore, id.certificate.NotAfter
}

// SetCutoff has the node refuse certificates that start before some time.
func (id *Identity) SetCutoff(t time.Time) {
	id.mu.Lock()
	defer id.mu.Unlock()
	id.cutoff = t
}

var errWithdrawn = errors.New("the server does not admit this node")

// checkAge returns an error if this node or a peer is no longer admitted.
func (id *Identity) checkAge(peer *x509.Certificate) error {
	id.mu.Lock()
	defer id.mu.Unlock()
	switch {
	case id.certificate == nil:
		return errWithdrawn
	case peer.NotBefore.Before(id.cutoff):
		return fmt.Errorf("the server has not renewed the admission of the host %q", peer.Subject.CommonName)
	}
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
	return id.checkAge(peer)
}

// tls returns the configuration of one connection, for either end.
func (id *Identity) tls(protocols ...string) *tls.Config {
	id.mu.Lock()
	defer id.mu.Unlock()
	roots := id.roots
	config := &tls.Config{
		MinVersion: tls.VersionTLS13,
		NextProtos: protocols,
		ClientAuth: tls.RequireAnyClientCert,
		// A certificate names an overlay and no address, so both ends replace
		// the usual check with their own.
		InsecureSkipVerify:     true,
		VerifyConnection:       func(state tls.ConnectionState) error { return id.verify(state.PeerCertificates, roots) },
		SessionTicketsDisabled: true,
	}
	if id.certificate != nil {
		config.Certificates = []tls.Certificate{{Certificate: [][]byte{id.certificate.Raw}, PrivateKey: id.key}}
	}
	return config
}
