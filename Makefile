VERSION ?= $(shell git describe --tags --match 'v*' --dirty 2>/dev/null | sed 's/^v//' | grep . || echo 0.0.0-dev)
BENCH   ?= .
TESTFLAGS ?=
# Property tests draw the same cases on every run. 0 draws new ones.
export RAPID_SEED ?= 1

LINT := bin/golangci-lint-v2.15.0
NFPM := bin/nfpm-v2.48.0
AXE  := 4.14.1

.PHONY: build test lint generate fuzz bench dist tools

build:
	CGO_ENABLED=0 go build -trimpath -ldflags '-X main.version=$(VERSION)' -o bin/sealpost ./cmd/sealpost

# Tests mostly wait on each other's servers, so more of them than cores may run at once.
test:
	go test -parallel 6 -timeout 40m $(TESTFLAGS) ./...

lint: $(LINT)
	go build ./...
	go vet ./...
	$(LINT) run ./...

generate:
	go tool templ fmt views
	go tool templ generate
	go generate ./...
	go mod tidy

FUZZTIME ?= 10s
fuzz:
	go test ./internal/scope -run '^$$' -fuzz FuzzDomain -fuzztime $(FUZZTIME)
	go test ./internal/scope -run '^$$' -fuzz FuzzMatches -fuzztime $(FUZZTIME)
	go test ./internal/outbound -run '^$$' -fuzz FuzzPermits -fuzztime $(FUZZTIME)
	go test ./internal/formats -run '^$$' -fuzz FuzzRewriteStrings -fuzztime $(FUZZTIME)

bench:
	go test ./cmd/sealpost/bench -run '^$$' -bench '$(BENCH)' -benchtime 1x -timeout 2h

dist: $(NFPM)
	VERSION=$(VERSION) NFPM=$(NFPM) .packaging/build

tools: $(LINT) $(NFPM) bin/axe.min.js

$(LINT):
	GOBIN=$(CURDIR)/bin go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(subst bin/golangci-lint-,,$@)
	mv bin/golangci-lint $@

$(NFPM):
	GOBIN=$(CURDIR)/bin go install github.com/goreleaser/nfpm/v2/cmd/nfpm@$(subst bin/nfpm-,,$@)
	mv bin/nfpm $@

bin/axe.min.js:
	mkdir -p bin
	cd bin && npm pack --silent axe-core@$(AXE) && tar -xzf axe-core-$(AXE).tgz --strip-components 1 package/axe.min.js && rm axe-core-$(AXE).tgz
