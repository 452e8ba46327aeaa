# The deb and the rpm. make dist runs nfpm in a folder that has the programs and a copy of deploy.
name: tracecluster
version: ${PACKAGE_VERSION}
version_schema: none
arch: ${PACKAGE_ARCH}
section: net
maintainer: The tracecluster project
license: Apache-2.0
description: |-
  Finds out which hosts are close to each other on the network
  It has the command tracecluster, the server, the probe agent and the overlay node.
  No service is started until it is enabled.
umask: 0o022
contents:
  - { src: tracecluster, dst: /usr/bin/tracecluster }
  - { src: cluster-server, dst: /usr/bin/cluster-server }
  - { src: probe-agent, dst: /usr/bin/probe-agent }
  - { src: overlay-node, dst: /usr/bin/overlay-node }
  - { src: deploy/*.service, dst: /usr/lib/systemd/system/ }
  - { src: deploy/packages/cluster-server.env, dst: /etc/cluster-server.env, type: config|noreplace, file_info: { mode: 0o600 } }
  - { src: deploy/packages/probe-agent.env, dst: /etc/probe-agent.env, type: config|noreplace, file_info: { mode: 0o600 } }
  - { src: LICENSE, dst: /usr/share/doc/tracecluster/copyright }
  - { src: README.md, dst: /usr/share/doc/tracecluster/README.md }
  - { src: docs, dst: /usr/share/doc/tracecluster/docs, type: tree }
scripts:
  postinstall: deploy/packages/postinstall
  preremove: deploy/packages/preremove
