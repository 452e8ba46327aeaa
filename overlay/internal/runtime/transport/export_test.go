package transport

import "crypto/tls"

// TLS lets a test speak for an identity without a transport.
func (id *Identity) TLS() *tls.Config { return id.tls(envelopeProtocol) }
