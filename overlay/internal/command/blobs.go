package command

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"net/url"
	"os"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/overlay/internal/runtime/web"
	"github.com/tracecluster/tracecluster/overlay/node"
)

func newPutCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "put FILE",
		Short: "Store a file as a blob, and print its digest",
		Long: `Put gives a file, or - for standard input, to a running node. If it is cut short,
the same command goes on from the last part that the overlay stored.`,
		Example: "  overlay-node put image.tar",
		Args:    cobra.ExactArgs(1),
	}
	c := addNodeFlags(cmd)
	ttl := cmd.Flags().Duration("ttl", 0, "the time after which the blob expires, if it is to")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		query := url.Values{"progress": {"true"}}
		if *ttl != 0 {
			query.Set("ttl", ttl.String())
		}
		p := newProgress(cmd.ErrOrStderr(), "stored")
		defer p.end()
		var receipt web.Receipt
		var err error
		if args[0] == "-" {
			receipt, err = c.put(cmd.Context(), cmd.InOrStdin(), query, p)
		} else {
			receipt, err = c.putFile(cmd.Context(), args[0], query, p)
		}
		if err != nil {
			return err
		}
		p.end()
		_, err = fmt.Fprintln(cmd.OutOrStdout(), receipt.Digest)
		return err
	}
	return cmd
}

func (c *nodeClient) putFile(ctx context.Context, path string, query url.Values, p *progress) (receipt web.Receipt, err error) {
	file, err := os.Open(path)
	if err != nil {
		return receipt, err
	}
	defer file.Close() //nolint:errcheck // it was only read
	info, err := file.Stat()
	switch {
	case err != nil:
		return receipt, err
	case info.IsDir():
		return receipt, fmt.Errorf("%s is a folder; pack it into one file first", path)
	case !info.Mode().IsRegular():
		return c.put(ctx, file, query, p)
	}
	p.size = info.Size()
	err = persist(ctx, p, func() (err error) {
		receipt, err = c.put(ctx, io.NewSectionReader(file, 0, p.size), query, p)
		return err
	})
	return receipt, err
}

func (c *nodeClient) put(ctx context.Context, body io.Reader, query url.Values, p *progress) (receipt web.Receipt, err error) {
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{Got1xxResponse: func(_ int, header textproto.MIMEHeader) error {
		if stored, err := strconv.ParseInt(header.Get(web.StoredHeader), 10, 64); err == nil {
			p.set(stored)
		}
		return nil
	}})
	resp, err := c.call(ctx, http.MethodPost, "/v1/blobs?"+query.Encode(), body, nil)
	if err != nil {
		return receipt, err
	}
	defer resp.Body.Close() //nolint:errcheck // it was only read
	if err := json.NewDecoder(resp.Body).Decode(&receipt); err != nil || receipt.Digest == "" {
		return receipt, fmt.Errorf("%s answers with no digest; is it an overlay node?", c.url)
	}
	return receipt, nil
}

func newGetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "get DIGEST FILE",
		Short: "Fetch a blob into a file, and check it",
		Long: `Get fetches a blob from a running node into FILE, or - for standard output. FILE
appears once it is whole and matches the digest. Until then the bytes are in
FILE.part, from which the same command goes on if it is cut short.`,
		Example: "  overlay-node get sha256:9f86d081884c7d659a2feaa0c55ad015a3bf4f1b2b0b822cd15d6c15b0f00a08 image.tar",
		Args:    cobra.ExactArgs(2),
	}
	c := addNodeFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		digest, err := node.ParseDigest(args[0])
		if err != nil {
			return err
		}
		p := newProgress(cmd.ErrOrStderr(), "fetched")
		defer p.end()
		if args[1] == "-" {
			return c.get(cmd.Context(), digest, http.NoBody, cmd.OutOrStdout(), p)
		}
		return c.getFile(cmd.Context(), digest, args[1], p)
	}
	return cmd
}

var errMismatch = errors.New("the bytes do not match the digest")

func (c *nodeClient) getFile(ctx context.Context, digest node.Digest, path string, p *progress) error {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a plain file; name one, or - for standard output", path)
	}
	part, err := os.OpenFile(path+".part", os.O_RDWR|os.O_CREATE|os.O_APPEND, 0o666)
	if err != nil {
		return err
	}
	// What was there may be of another blob.
	if err = c.get(ctx, digest, part, part, p); errors.Is(err, errMismatch) {
		if err = part.Truncate(0); err == nil {
			err = c.get(ctx, digest, http.NoBody, part, p)
		}
	}
	if err = errors.Join(err, part.Sync(), part.Close()); err == nil {
		return os.Rename(part.Name(), path)
	}
	if p.done == 0 || errors.Is(err, errMismatch) {
		err = errors.Join(err, os.Remove(part.Name()))
	}
	return err
}

// get writes the rest of a blob to out, given the start that has been fetched before.
func (c *nodeClient) get(ctx context.Context, digest node.Digest, start io.Reader, out io.Writer, p *progress) (err error) {
	sum := sha256.New()
	if p.done, err = io.Copy(sum, start); err != nil {
		return err
	}
	err = persist(ctx, p, func() error {
		resp, err := c.call(ctx, http.MethodGet, "/v1/blobs/"+digest.String(), nil, http.Header{"Range": {fmt.Sprintf("bytes=%d-", p.done)}})
		if statusOf(err) == http.StatusRequestedRangeNotSatisfiable {
			return nil // there is no more
		}
		if err != nil {
			return err
		}
		defer resp.Body.Close() //nolint:errcheck // it was only read
		p.size = p.done + resp.ContentLength
		_, err = io.Copy(io.MultiWriter(out, sum, p), resp.Body)
		return err
	})
	if err == nil && node.Digest(sum.Sum(nil)) != digest {
		return errMismatch
	}
	return err
}

// persist repeats an attempt that fails for a cause that may pass, for as long as
// one in every few makes progress.
func persist(ctx context.Context, p *progress, attempt func() error) error {
	const tries = 5
	for left, best := tries, p.done; ; {
		err := attempt()
		if left--; p.done > best {
			left, best = tries, p.done
		}
		_, local := errors.AsType[*os.PathError](err)
		refused := statusOf(err) != 0 && statusOf(err) != http.StatusServiceUnavailable
		if err == nil || local || refused || left == 0 || ctx.Err() != nil {
			return err
		}
		p.warn(err)
		select {
		case <-ctx.Done():
		case <-time.After(time.Second):
		}
	}
}
