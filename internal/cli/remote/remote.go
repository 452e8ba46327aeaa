// Package remote gives commands the flags that name a server, and its client.
package remote

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"os"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/api"
)

// Flags say how to reach a server.
type Flags struct {
	URL, Token string
	// CAFile holds the certificates to trust, instead of the system's.
	CAFile string
}

// AddFlags adds --server, --token and --ca-file. The help says that the token
// is the one described, such as "a reader's token".
func AddFlags(cmd *cobra.Command, token string) *Flags {
	var f Flags
	cmd.Flags().StringVar(&f.URL, "server", "", "the server's `URL`")
	cmd.Flags().StringVar(&f.Token, "token", "", token+", best given as TRACECLUSTER_TOKEN")
	cmd.Flags().StringVar(&f.CAFile, "ca-file", "", "a PEM `file` of the certificates to trust, for a server with a private one")
	return &f
}

// Client returns a client of the server.
func (f *Flags) Client() (*api.ClientWithResponses, error) {
	if f.URL == "" {
		return nil, errors.New("name the server with --server URL")
	}
	httpClient, err := f.HTTPClient()
	if err != nil {
		return nil, err
	}
	return api.New(f.URL, f.Token, httpClient)
}

// HTTPClient returns a client that trusts the server's certificate.
func (f *Flags) HTTPClient() (*http.Client, error) {
	if f.CAFile == "" {
		return http.DefaultClient, nil
	}
	pem, err := os.ReadFile(f.CAFile)
	if err != nil {
		return nil, fmt.Errorf("--ca-file: %w", err)
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("--ca-file: %s holds no PEM certificate", f.CAFile)
	}
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.TLSClientConfig = &tls.Config{RootCAs: roots}
	return &http.Client{Transport: transport}, nil
}
