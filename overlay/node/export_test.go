package node

// Kill stops a node with no word to its peers.
func (n *Node) Kill() error {
	return n.stop(func() error {
		n.session.Kill()
		return nil
	})
}
