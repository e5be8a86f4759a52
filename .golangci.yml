version: "2"
linters:
  default: standard
  enable: [bodyclose, copyloopvar, durationcheck, errorlint, gocritic, misspell, nilerr, nilnil, noctx, nolintlint, rowserrcheck, sqlclosecheck, unconvert, unparam, wastedassign]
  settings:
    errcheck:
      exclude-functions:
        # Deferred, where the result that matters has been checked: a commit's, or a sync's.
        - (*database/sql.Tx).Rollback
        - (github.com/uptrace/bun.Tx).Rollback
    staticcheck:
      dot-import-whitelist: [github.com/sealpost/sealpost/cmd/sealpost/servertest, github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest]
  exclusions:
    presets: [std-error-handling]
    rules:
      # kong dictates the signature of a command's Run.
      - {linters: [unparam], path: cmd/sealpost/, text: 'Cmd\)\.Run - result'}
formatters:
  enable: [gofmt]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
