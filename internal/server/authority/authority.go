// Package authority signs the certificates by which overlay nodes know that the
// server has admitted each other.
package authority

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"time"
)

const (
	// Validity is how long a node's certificate lasts, and so how long an overlay
	// outlives its server. While the server is up, nodes want a far younger one of
	// each other, so that a node which it refuses is soon out.
	Validity = 7 * 24 * time.Hour
	// skew is how far a node's clock may be behind the server's.
	skew = time.Hour
)

// An Authority is a key and its certificate.
type Authority struct {
	key         ed25519.PrivateKey
	certificate *x509.Certificate
}

// Generate returns a new private key and its certificate, in DER.
func Generate(now time.Time) (key, certificate []byte, err error) {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, nil, err
	}
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: "tracecluster overlay authority"},
		NotBefore: now.Add(-skew), NotAfter: now.AddDate(100, 0, 0),
		KeyUsage: x509.KeyUsageCertSign, IsCA: true, BasicConstraintsValid: true, MaxPathLenZero: true,
	}
	if certificate, err = x509.CreateCertificate(rand.Reader, template, template, public, private); err != nil {
		return nil, nil, err
	}
	key, err = x509.MarshalPKCS8PrivateKey(private)
	return key, certificate, err
}

// Load reads what [Generate] returned.
func Load(key, certificate []byte) (*Authority, error) {
	parsed, err := x509.ParsePKCS8PrivateKey(key)
	if err != nil {
		return nil, fmt.Errorf("the authority's key: %w", err)
	}
	private, ok := parsed.(ed25519.PrivateKey)
	if !ok {
		return nil, fmt.Errorf("the authority's key is a %T, not Ed25519", parsed)
	}
	own, err := x509.ParseCertificate(certificate)
	if err != nil {
		return nil, fmt.Errorf("the authority's certificate: %w", err)
	}
	return &Authority{private, own}, nil
}

// Certificate returns the authority's own, in DER.
func (a *Authority) Certificate() []byte { return a.certificate.Raw }

// Sign returns a certificate, in DER, which says that a key is a host's in an overlay.
func (a *Authority) Sign(key ed25519.PublicKey, host, overlay string, now time.Time) ([]byte, error) {
	return x509.CreateCertificate(rand.Reader, &x509.Certificate{
		Subject:   pkix.Name{CommonName: host, OrganizationalUnit: []string{overlay}},
		NotBefore: now.Add(-skew), NotAfter: now.Add(Validity),
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}, a.certificate, key, a.key)
}
