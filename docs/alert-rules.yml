# Example Prometheus rules. They assume a scrape job named "sealpost"; tune the thresholds.
groups:
  - name: sealpost
    rules:
      - alert: SealpostDown
        expr: up{job="sealpost"} == 0
        for: 2m
        annotations:
          summary: A node cannot be scraped. It is down, or cannot reach its database.
      - alert: SealpostDatabaseUnreadable
        expr: up{job="sealpost"} == 1 unless on (instance) sealpost_deliveries_pending
        for: 2m
        annotations:
          summary: A node is up but cannot read its database.
      - alert: SealpostNotSending
        expr: max(sealpost_deliveries_due) > 100 and sum(rate(sealpost_attempts_total[5m])) == 0
        for: 5m
        annotations:
          summary: Deliveries are due and no attempt is being recorded. Check the disk and /readyz.
      - alert: SealpostOwnTrouble
        expr: sum by (instance, cause) (increase(sealpost_own_failures_total[6m])) > 0
        for: 7m
        annotations:
          summary: Sealpost keeps failing for a cause of its own. The log and the Queue page say what to check.
      - alert: SealpostOrphanedDeliveries
        expr: sum(sealpost_orphaned_deliveries_total) > 0
        annotations:
          summary: A node has found pending deliveries without a job. They are on their way again; look for the cause.
      - alert: SealpostOldBacklog
        expr: max(sealpost_oldest_due_delivery_age_seconds) > 3600
        for: 15m
        annotations:
          summary: A delivery has been due for an hour. One receiver that is down, ordered or rate-limited can cause this.
      - alert: SealpostPaused
        expr: max(sealpost_installation_paused) == 1
        for: 1h
        annotations:
          summary: Everything has been paused for an hour. Resume in the console when the incident is over.
      - alert: SealpostMostAttemptsFail
        expr: sum(rate(sealpost_attempts_total{outcome!="success"}[10m])) / sum(rate(sealpost_attempts_total[10m])) > 0.8
        for: 15m
        annotations:
          summary: Most attempts fail, which points to DNS or the network rather than to one receiver.
      - alert: SealpostSlow
        expr: histogram_quantile(0.5, sum by (le) (rate(sealpost_delivery_latency_seconds_bucket[10m]))) > 5
        for: 15m
        annotations:
          summary: Half of all first attempts start more than 5 s after their event.
      - alert: SealpostOutboxUnreadable
        expr: sealpost_outbox_up == 0
        for: 2m
        annotations:
          summary: A node cannot read the outbox table. The Queue page has the database's error.
      - alert: SealpostOutboxLag
        expr: max(sealpost_outbox_lag_seconds) > 60
        for: 2m
        annotations:
          summary: A row has waited in the outbox for over a minute.
      - alert: SealpostOutboxFailedRows
        expr: max(sealpost_outbox_rows_failed) > 0
        for: 5m
        annotations:
          summary: Rows of the outbox cannot be published. The Queue page lists them with their reasons.
