VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo unknown)
PLATFORMS ?= linux/amd64 linux/arm64 darwin/arm64
# A package's version starts with a digit, and must rise. Without a tag, the commit's time stands in.
PACKAGE_VERSION ?= $(shell echo $(VERSION) | sed -nE 's/^v([0-9])/\1/p' | tr - + | grep . || \
	echo 0~$$(TZ=UTC0 git log -1 --format=%cd --date=format-local:%Y%m%d%H%M%S 2>/dev/null).$$(echo $(VERSION) | tr - .))
NFPM ?= go run github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0

LDFLAGS = -s -w -X github.com/tracecluster/tracecluster/internal/cli.version=$(VERSION)

.PHONY: dist
dist: # an archive for each platform, a deb and an rpm for each of Linux, and their checksums
	rm -rf dist
	set -e; for platform in $(PLATFORMS); do \
		os=$${platform%/*}; arch=$${platform#*/}; name=tracecluster-$(VERSION)-$$os-$$arch; \
		CGO_ENABLED=0 GOOS=$$os GOARCH=$$arch go build -trimpath -ldflags '$(LDFLAGS)' -o dist/$$name/ ./cmd/...; \
		CGO_ENABLED=0 GOOS=$$os GOARCH=$$arch go build -C integrations -trimpath -ldflags '$(LDFLAGS)' -o ../dist/$$name/ ./cmd/...; \
		cp -R LICENSE README.md docs deploy dist/$$name/; \
		tar -C dist -czf dist/$$name.tar.gz $$name; \
		[ $$os != linux ] || (cd dist/$$name; sed -i.bak 's|/usr/local/bin/|/usr/bin/|' deploy/*.service; \
			for packager in deb rpm; do \
				PACKAGE_VERSION=$(PACKAGE_VERSION) PACKAGE_ARCH=$$arch $(NFPM) package -f deploy/packages/nfpm.yaml -p $$packager -t ..; \
			done); \
		rm -r dist/$$name; \
	done
	cd dist && sha256sum tracecluster* > SHA256SUMS

.PHONY: release-check
release-check: # compares the working tree with each commit in .ci/releases
	go test -tags release -count=1 -timeout 20m -run '^TestRelease$$' ./internal/testkit/e2e

.PHONY: figures
figures: # holds the README's figures, at their full size
	go test -tags figures -count=1 -timeout 35m -run '^TestFigure' ./clustering ./internal/sim/evaluate

.env: # new secrets for docker-compose.yml
	umask 077; for name in TRACECLUSTER_TOKEN POSTGRES_PASSWORD; do \
		echo "$$name=$$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n')"; \
	done > $@
