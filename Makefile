VERSION ?= $(shell git describe --tags --match 'v*' --dirty 2>/dev/null | sed 's/^v//' | grep . || echo 0.0.0-dev)
BENCH   ?= .
TESTFLAGS ?=
# Property tests use the same cases on every run. 0 picks new ones.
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
# Go and templ skip a folder whose name starts with an underscore.
RELEASED := bin/_release-$(RELEASE)
EARLIER := $(EARLIER_RELEASES:%=bin/_release-%)

.PHONY: release earlier-releases build help test test-all lint generate fuzz soak compat bench dist tools

build: ## Build bin/sealpost
	CGO_ENABLED=0 go build -trimpath -ldflags '-X main.version=$(VERSION)' -o bin/sealpost ./cmd/sealpost

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  %-18s %s\n", $$1, $$2 }' Makefile

# Tests often wait for a server, so more of them than cores run at once. "make lint" runs go vet.
GO_TEST := go test -p 3 -parallel 6 -vet=off -timeout 40m
# On SQLite each transaction is rolled back once and run again, which exposes a write that is not safe to retry.
WRITE_TWICE ?= 1

# The packages that are left out would be linked only to skip every test.
test: PACKAGES ?= $(shell go list ./... | grep -Ev '/(bench|browser)$$')
test: ## Run the quick tests, which need only Go. PACKAGES and TESTFLAGS narrow them
	@TEST_SEALPOST_WRITE_TWICE=$(WRITE_TWICE) $(GO_TEST) -short $(TESTFLAGS) $(PACKAGES)

test-all: PACKAGES ?= ./...
test-all: ## Run every test, including the slow ones and the browser's
	@TEST_SEALPOST_WRITE_TWICE=$(WRITE_TWICE) $(GO_TEST) $(TESTFLAGS) $(PACKAGES)

lint: $(LINT) ## Run go vet and golangci-lint
	go build ./...
	go vet ./...
	$(LINT) run ./...

generate: ## Regenerate the templates' Go code and the snippets page, and tidy go.mod
	go tool templ fmt views
	go tool templ generate
	go generate ./...
	go mod tidy

FUZZTIME ?= 10s
fuzz: ## Run each fuzz target for FUZZTIME
	git grep -o '^func Fuzz[A-Za-z0-9]*' -- '*_test.go' | while IFS=': ' read -r file _ name; do \
		go test "./$$(dirname "$$file")" -run '^$$' -fuzz "^$$name\$$" -fuzztime $(FUZZTIME) || exit; \
	done

# SOAK_SEED 0 picks new seeds, which the tests print. RULE_TIME is for each generated test.
SOAK_TIME ?= 10m
RULE_TIME ?= 2m
SOAK_SEED ?= 0
soak: ## Run the soak test and the rule tests with new seeds
	SOAK_TIME=$(SOAK_TIME) SOAK_SEED=$(SOAK_SEED) go test ./cmd/sealpost/faults -run '^TestSoak$$' -count=1 -v -timeout 0
	SOAK_TIME=$(RULE_TIME) SOAK_SEED=$(SOAK_SEED) go test ./... -run '^TestRule' -count=1 -timeout 0

compat: release earlier-releases ## Test against the binaries of the releases
	TEST_RELEASE=$(CURDIR)/$(RELEASED) TEST_EARLIER_RELEASES=$$($(MAKE) --silent earlier-releases) go test ./cmd/sealpost/upgrade -run '^TestRelease' $(TESTFLAGS)

release: $(RELEASED)/routes.txt ## Build the latest release from git, and print the value for TEST_RELEASE
	@echo $(CURDIR)/$(RELEASED)

earlier-releases: $(EARLIER:%=%/routes.txt) ## Build the releases before it, and print the value for TEST_EARLIER_RELEASES
	@echo $(EARLIER:%=$(CURDIR)/%) | tr ' ' :

bin/_release-%/routes.txt:
	rm -rf $(@D) && mkdir -p $(@D)/cmd
	git archive $* | tar -x -C $(@D)
	cp -r cmd/sealpost/upgrade/testdata/routes $(@D)/cmd/
	cd $(@D) && go build -buildvcs=false -o . ./cmd/sealpost ./cmd/routes && rm -r cmd/routes
	cd $(@D) && ./routes data >routes.new && mv routes.new routes.txt

bench: release ## Run the benchmarks, or those that match BENCH
	TEST_RELEASE=$(CURDIR)/$(RELEASED) go test ./cmd/sealpost/bench -run '^$$' -bench '$(BENCH)' -benchtime 1x -timeout 2h

dist: $(NFPM) ## Build the archives and Debian packages into dist/
	VERSION=$(VERSION) NFPM=$(NFPM) .packaging/build

tools: $(LINT) $(NFPM) bin/axe.min.js bin/_peers/node_modules ## Download the linter, the packager and the npm packages of the tests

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
