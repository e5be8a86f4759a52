VERSION ?= $(shell git describe --tags --match 'v*' --dirty 2>/dev/null | sed 's/^v//' | grep . || echo 0.0.0-dev)
BENCH   ?= .
TESTFLAGS ?=
# Property tests draw the same cases on every run. 0 draws new ones.
export RAPID_SEED ?= 1

LINT := bin/golangci-lint-v2.15.0
NFPM := bin/nfpm-v2.48.0
AXE  := 4.14.1
# Other people's code that tests run against: GitHub's and Stripe's verifiers, an OAuth 2 provider, and two generations of Svix's SDK.
PEERS := @octokit/webhooks-methods@6.0.0 stripe@23.4.0 oidc-provider@8.8.1 svix@2.5.0 svix1@npm:svix@1.99.1

# The commit of the latest release, whose names and stored data every later commit must keep working.
RELEASE := 612d504
# The releases before it, oldest first. What they stored must still open too.
EARLIER_RELEASES := 8b2c2f2
# Go and templ pass over a folder whose name starts with an underscore.
RELEASED := bin/_release-$(RELEASE)
EARLIER := $(EARLIER_RELEASES:%=bin/_release-%)

.PHONY: release earlier-releases build test lint generate fuzz soak compat bench dist tools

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
	go test ./internal/certs -run '^$$' -fuzz FuzzParse -fuzztime $(FUZZTIME)
	go test ./internal/formats -run '^$$' -fuzz FuzzRewriteStrings -fuzztime $(FUZZTIME)
	go test ./internal/jsontext -run '^$$' -fuzz FuzzWithoutSpace -fuzztime $(FUZZTIME)
	go test ./internal/terms -run '^$$' -fuzz FuzzEveryString -fuzztime $(FUZZTIME)
	go test ./internal/filter -run '^$$' -fuzz FuzzParse -fuzztime $(FUZZTIME)
	go test ./internal/placeholder -run '^$$' -fuzz FuzzTemplate -fuzztime $(FUZZTIME)
	go test ./views -run '^$$' -fuzz FuzzHighlighting -fuzztime $(FUZZTIME)

# SOAK_SEED 0 draws new seeds, which the tests print. RULE_TIME is for each generated test.
SOAK_TIME ?= 10m
RULE_TIME ?= 2m
SOAK_SEED ?= 0
soak:
	SOAK_TIME=$(SOAK_TIME) SOAK_SEED=$(SOAK_SEED) go test ./cmd/sealpost/faults -run '^TestSoak$$' -count=1 -v -timeout 0
	SOAK_TIME=$(RULE_TIME) SOAK_SEED=$(SOAK_SEED) go test ./... -run '^TestRule' -count=1 -timeout 0

compat: release earlier-releases
	TEST_RELEASE=$(CURDIR)/$(RELEASED) TEST_EARLIER_RELEASES=$$($(MAKE) --silent earlier-releases) go test ./cmd/sealpost/upgrade -run '^TestRelease' $(TESTFLAGS)

# release builds the latest release from git, and prints the value for TEST_RELEASE.
release: $(RELEASED)/routes.txt
	@echo $(CURDIR)/$(RELEASED)

# earlier-releases does the same for TEST_EARLIER_RELEASES.
earlier-releases: $(EARLIER:%=%/routes.txt)
	@echo $(EARLIER:%=$(CURDIR)/%) | tr ' ' :

bin/_release-%/routes.txt:
	rm -rf $(@D) && mkdir -p $(@D)/cmd
	git archive $* | tar -x -C $(@D)
	cp -r cmd/sealpost/upgrade/testdata/routes $(@D)/cmd/
	cd $(@D) && go build -buildvcs=false -o . ./cmd/sealpost ./cmd/routes && rm -r cmd/routes
	cd $(@D) && ./routes data >routes.new && mv routes.new routes.txt

bench: release
	TEST_RELEASE=$(CURDIR)/$(RELEASED) go test ./cmd/sealpost/bench -run '^$$' -bench '$(BENCH)' -benchtime 1x -timeout 2h

dist: $(NFPM)
	VERSION=$(VERSION) NFPM=$(NFPM) .packaging/build

tools: $(LINT) $(NFPM) bin/axe.min.js bin/_peers/node_modules

$(LINT):
	GOBIN=$(CURDIR)/bin go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(subst bin/golangci-lint-,,$@)
	mv bin/golangci-lint $@

$(NFPM):
	GOBIN=$(CURDIR)/bin go install github.com/goreleaser/nfpm/v2/cmd/nfpm@$(subst bin/nfpm-,,$@)
	mv bin/nfpm $@

bin/axe.min.js:
	mkdir -p bin
	cd bin && npm pack --silent axe-core@$(AXE) && tar -xzf axe-core-$(AXE).tgz --strip-components 1 package/axe.min.js && rm axe-core-$(AXE).tgz

bin/_peers/node_modules: Makefile
	npm install --silent --ignore-scripts --no-audit --no-fund --prefix bin/_peers $(PEERS)
	touch $@
