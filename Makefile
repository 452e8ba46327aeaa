VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo unknown)
PLATFORMS ?= linux/amd64 linux/arm64 darwin/arm64

LDFLAGS = -s -w -X github.com/tracecluster/tracecluster/internal/cli.version=$(VERSION)

.PHONY: dist
dist: # an archive for each platform, and their checksums
	rm -rf dist
	set -e; for platform in $(PLATFORMS); do \
		os=$${platform%/*}; arch=$${platform#*/}; name=tracecluster-$(VERSION)-$$os-$$arch; \
		CGO_ENABLED=0 GOOS=$$os GOARCH=$$arch go build -trimpath -ldflags '$(LDFLAGS)' -o dist/$$name/ ./cmd/...; \
		cp -R LICENSE README.md docs deploy dist/$$name/; \
		tar -C dist -czf dist/$$name.tar.gz $$name; \
		rm -r dist/$$name; \
	done
	cd dist && sha256sum *.tar.gz > SHA256SUMS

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
