package node_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/tracecluster/tracecluster/overlay/node"
	"github.com/tracecluster/tracecluster/overlay/saxons"
	"github.com/tracecluster/tracecluster/overlay/saxonsdht"
)

// The folder "example" has a whole program.
func ExampleStart() {
	ctx := context.Background()
	n, err := node.Start(ctx, node.Config{
		Server: "http://127.0.0.1:8080", Token: os.Getenv("TRACECLUSTER_TOKEN"), Host: "web-1",
		Overlay: saxonsdht.Design(saxons.DefaultSettings()),
		OnEvent: func(e node.Event) { fmt.Println(e.Member.Host, "is", e.Kind) },
	})
	if err != nil {
		log.Fatal(err)
	}
	if err := n.Put(ctx, node.Key{Name: "colour"}, []byte("blue")); err != nil {
		log.Print(err)
	}
	if err := n.Close(); err != nil {
		log.Print(err)
	}
}

func ExampleNode_OpenBlob() {
	var n *node.Node // from node.Start
	digest, err := node.ParseDigest("sha256:9f86d081884c7d659a2feaa0c55ad015a3bf4f1b2b0b822cd15d6c15b0f00a08")
	if err != nil {
		log.Fatal(err)
	}
	blob, err := n.OpenBlob(context.Background(), digest)
	if err == nil {
		_, err = io.Copy(os.Stdout, blob)
	}
	if err != nil {
		log.Fatal(err)
	}
}
