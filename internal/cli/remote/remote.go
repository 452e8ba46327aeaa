// Package remote gives commands the flags that name a server, and its client.
package remote

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"os"
	"time"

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
	client, err := api.New(f.URL, f.Token, httpClient)
	if err != nil {
		return nil, err
	}
	calls := client.ClientInterface.(*api.Client)
	calls.Client = patient{calls.Client}
	return client, nil
}

// patience is how long, in all, a command waits for a server that asks it to.
const patience = 15 * time.Second

// patient makes a call again if the answer has a Retry-After. Package api does the waiting.
type patient struct{ api.HttpRequestDoer }

func (p patient) Do(req *http.Request) (*http.Response, error) {
	for left := patience; ; {
		resp, err := p.HttpRequestDoer.Do(req)
		problem, ok := errors.AsType[*api.Problem](err)
		if !ok || problem.IsRefusal() || problem.RetryAfterSeconds == 0 || req.Body != nil && req.GetBody == nil {
			return resp, err
		}
		if left -= time.Duration(problem.RetryAfterSeconds) * time.Second; left < 0 {
			return nil, err
		}
		if deadline, ok := req.Context().Deadline(); ok && time.Until(deadline).Seconds() < float64(problem.RetryAfterSeconds) {
			return nil, err
		}
		if req = req.Clone(req.Context()); req.GetBody != nil {
			if req.Body, err = req.GetBody(); err != nil {
				return nil, err
			}
		}
	}
}

// HTTPClient returns a client that trusts the server's certificate.
func (f *Flags) HTTPClient() (*http.Client, error) {
	transport := api.NewTransport()
	if f.CAFile == "" {
		return &http.Client{Transport: transport}, nil
	}
	pem, err := os.ReadFile(f.CAFile)
	if err != nil {
		return nil, fmt.Errorf("--ca-file: %w", err)
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("--ca-file: %s holds no PEM certificate", f.CAFile)
	}
	transport.TLSClientConfig = &tls.Config{RootCAs: roots}
	return &http.Client{Transport: transport}, nil
}
