# Postgres, the server, and six agents at three sites whose gateways share a backbone.
#
#   make .env                    # makes the two secrets
#   docker compose up --build    # then sign in at http://127.0.0.1:8080 with the token in .env
#
# The sites have no route out, and their agents probe nothing but each other.

x-tracecluster: &tracecluster
  image: ${TRACECLUSTER_IMAGE:-tracecluster:compose}
  restart: unless-stopped
  cap_drop: [ALL]

x-gateway: &gateway
  <<: *tracecluster
  user: "0"
  cap_add: [NET_ADMIN]
  init: true
  sysctls:
    net.ipv4.ip_forward: 1
  command:
    - sh
    - -ec
    - |
      for site in 1 2 3; do
        ip route | grep -q "^10.213.$$site.0/24" || ip route add "10.213.$$site.0/24" via "10.213.0.1$$site"
      done
      exec sleep infinity
  healthcheck:
    test: [CMD, sh, -c, "ip route | grep -q 'via 10.213.0.1[123]'"]
    interval: 5s
  depends_on: [server] # which builds the image

x-agent: &agent
  <<: *tracecluster
  user: "0"
  cap_add: [NET_RAW, NET_ADMIN] # the second only to add the route
  command:
    - sh
    - -ec
    - |
      ip route replace 10.213.0.0/16 via "$$(hostname -i | cut -d. -f1-3).254"
      TRACECLUSTER_TOKEN=$$(cat /run/enrolment/token) exec probe-agent run
  environment:
    TRACECLUSTER_SERVER: http://server:8080
    TRACECLUSTER_ALLOW: 10.213.0.0/16
    TRACECLUSTER_NETWORK: compose
  volumes:
    - enrolment:/run/enrolment:ro
    - /var/lib/probe-agent
  healthcheck:
    test: [CMD, probe-agent, check]
    interval: 20s
  depends_on:
    enrolment: { condition: service_completed_successfully }
    east-gateway: { condition: service_healthy }
    north-gateway: { condition: service_healthy }
    west-gateway: { condition: service_healthy }

# Docker drops routed packets on an internal network. These are closed another
# way: the machine itself has no address on them. From version 28, Docker would
# also drop what a gateway forwards to another network, unless that is "routed".
x-site: &site
  driver_opts:
    com.docker.network.bridge.inhibit_ipv4: "true"
    com.docker.network.bridge.enable_ip_masquerade: "false"
    com.docker.network.bridge.gateway_mode_ipv4: routed

services:
  postgres:
    image: ${POSTGRES_IMAGE:-postgres:17}
    restart: unless-stopped
    environment:
      POSTGRES_USER: tracecluster
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run make .env}
      PGDATA: /pgdata # the images' own path differs before and from version 18
    volumes:
      - postgres:/pgdata
    networks: [database]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, tracecluster]
      interval: 2s
      retries: 60

  server:
    <<: *tracecluster
    build:
      context: .
      args:
        BUILD_IMAGE: ${BUILD_IMAGE:-golang:1.26}
        RUNTIME_IMAGE: ${RUNTIME_IMAGE:-alpine:3.22}
    environment:
      TRACECLUSTER_TOKEN: ${TRACECLUSTER_TOKEN:?run make .env}
      TRACECLUSTER_DATABASE: postgres://tracecluster@postgres/tracecluster
      PGPASSWORD: ${POSTGRES_PASSWORD:?run make .env}
      TRACECLUSTER_SERVER: http://127.0.0.1:8080 # for tracecluster, in this container
    ports: ["127.0.0.1:${PORT:-8080}:8080"]
    networks: [front, database, site-east, site-north, site-west] # the port is published on the first by name
    healthcheck:
      test: [CMD, tracecluster, status]
      interval: 5s
      retries: 12
    depends_on:
      postgres: { condition: service_healthy }

  # Makes the token that the agents enrol with, so that none holds the administrator's.
  enrolment:
    <<: *tracecluster
    restart: "no"
    user: "0"
    command: [sh, -ec, "test -s /run/enrolment/token || tracecluster token create --role enrolment --name compose > /run/enrolment/token"]
    environment:
      TRACECLUSTER_SERVER: http://server:8080
      TRACECLUSTER_TOKEN: ${TRACECLUSTER_TOKEN:?run make .env}
    volumes:
      - enrolment:/run/enrolment
    networks: [database]
    depends_on:
      server: { condition: service_healthy }

  east-gateway:
    <<: *gateway
    networks: { site-east: { ipv4_address: 10.213.1.254 }, site-backbone: { ipv4_address: 10.213.0.11 } }
  north-gateway:
    <<: *gateway
    networks: { site-north: { ipv4_address: 10.213.2.254 }, site-backbone: { ipv4_address: 10.213.0.12 } }
  west-gateway:
    <<: *gateway
    networks: { site-west: { ipv4_address: 10.213.3.254 }, site-backbone: { ipv4_address: 10.213.0.13 } }

  east-1: { <<: *agent, hostname: east-1, networks: [site-east] }
  east-2: { <<: *agent, hostname: east-2, networks: [site-east] }
  north-1: { <<: *agent, hostname: north-1, networks: [site-north] }
  north-2: { <<: *agent, hostname: north-2, networks: [site-north] }
  west-1: { <<: *agent, hostname: west-1, networks: [site-west] }
  west-2: { <<: *agent, hostname: west-2, networks: [site-west] }

networks:
  front: {}
  database: { internal: true }
  site-backbone: { <<: *site, ipam: { config: [{ subnet: 10.213.0.0/24 }] } }
  site-east: { <<: *site, ipam: { config: [{ subnet: 10.213.1.0/24 }] } }
  site-north: { <<: *site, ipam: { config: [{ subnet: 10.213.2.0/24 }] } }
  site-west: { <<: *site, ipam: { config: [{ subnet: 10.213.3.0/24 }] } }

volumes:
  postgres: {}
  enrolment: {}
