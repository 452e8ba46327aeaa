# The controller's image. Build it from the top of the repository:
#   docker build -f integrations/Dockerfile -t tracecluster-controller .
ARG BUILD_IMAGE=golang:1.26

FROM ${BUILD_IMAGE} AS build
COPY . /src
WORKDIR /src/integrations
ARG VERSION=""
RUN CGO_ENABLED=0 go build -trimpath -o /out/ \
    -ldflags "-s -w -X github.com/tracecluster/tracecluster/internal/cli.version=${VERSION}" ./cmd/...

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/ /usr/local/bin/
USER 65532:65532
CMD ["topology-controller"]
