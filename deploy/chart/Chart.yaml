apiVersion: v2
name: tracecluster
description: Measures which nodes are close to each other, and labels them with their racks, pods and sites.
type: application
version: 0.1.0
