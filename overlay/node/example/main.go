// Example embeds an overlay node. Each copy of it leaves a greeting under its host's
// name, and prints those of the other hosts as they come up.
//
//	TRACECLUSTER_TOKEN=... go run ./overlay/node/example -server URL -host ID
//
// It imports public packages only, so it can be copied into any module.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"time"

	"github.com/tracecluster/tracecluster/overlay/node"
)

func main() {
	config := node.Config{Token: os.Getenv("TRACECLUSTER_TOKEN")}
	flag.StringVar(&config.Server, "server", "http://127.0.0.1:8080", "the server's URL")
	flag.StringVar(&config.Host, "host", "", "the id by which the server knows this host")
	flag.StringVar(&config.Listen, "listen", "", "the address for other nodes")
	flag.StringVar(&config.DataDir, "data-dir", "", "a folder for the node's keys")
	flag.Parse()
	if err := run(config); err != nil {
		log.Fatal(err)
	}
}

func run(config node.Config) (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()

	arrivals := make(chan node.Member)
	config.OnEvent = func(e node.Event) {
		if e.Kind == node.MemberUp {
			select {
			case arrivals <- e.Member:
			case <-ctx.Done():
			}
		}
	}
	n, err := node.Start(ctx, config)
	if err != nil {
		return err
	}
	defer func() {
		stop() // Close waits for OnEvent
		err = errors.Join(err, n.Close())
	}()

	if err := n.Put(ctx, node.Key{Name: config.Host}, []byte("hello from "+config.Host)); err != nil {
		return err
	}
	for {
		select {
		case <-ctx.Done():
			return nil
		case member := <-arrivals:
			go printGreeting(ctx, n, member)
		}
	}
}

// printGreeting gives a host some seconds to leave one.
func printGreeting(ctx context.Context, n *node.Node, of node.Member) {
	for range 60 {
		if greeting, err := n.Get(ctx, node.Key{Name: of.Host}); err == nil {
			fmt.Printf("%s in %s says %q\n", of.Host, of.Cluster, greeting)
			return
		}
		time.Sleep(time.Second / 2)
	}
}
