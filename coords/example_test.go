package coords_test

import (
	"fmt"
	"log"
	"math"

	"github.com/tracecluster/tracecluster/coords"
)

// Each host keeps a Node, and updates it whenever it times an exchange with another.
func ExampleNode() {
	rttMS := [3][3]float64{{0, 30, 40}, {30, 0, 50}, {40, 50, 0}}
	var nodes [3]*coords.Node
	for i := range nodes {
		node, err := coords.NewNode(2, false, uint64(i))
		if err != nil {
			log.Fatal(err)
		}
		nodes[i] = node
	}
	for range 200 {
		for i, node := range nodes {
			j := (i + 1) % len(nodes)
			if err := node.Update(nodes[j].Point(), nodes[j].RelativeError(), rttMS[i][j]); err != nil {
				log.Fatal(err)
			}
		}
	}
	fmt.Printf("%.0f ms\n", nodes[1].Point().Distance(nodes[2].Point()))
	fmt.Println(nodes[0].Update(nodes[1].Point(), nodes[1].RelativeError(), math.NaN()))
	// Output:
	// 50 ms
	// an RTT of NaN ms is not between 0 and 1e+09 ms
}
