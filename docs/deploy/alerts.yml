# Example Prometheus alert rules, for one installation. Tune the thresholds to your traffic.
groups:
  - name: xrnotify
    rules:
      - alert: XRNotifyAbsent
        expr: absent(xrnotify_database_up)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No node answers scrapes.
      - alert: XRNotifyDatabaseDown
        expr: xrnotify_database_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A node cannot reach its database, so it reads and delivers nothing.
      - alert: XRNotifySourceStuck
        expr: max(xrnotify_source_state{state="stuck"}) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The source cannot go on. The dashboard and xrnotifyd status say why.
      - alert: XRNotifySourceDown
        expr: max(xrnotify_source_state{state=~"connecting|standby"}) == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No ledgers are being read.
      - alert: XRNotifyLedgerLag
        expr: max(xrnotify_ledger_lag_seconds) > 60
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Events are more than a minute behind the ledger.
      - alert: XRNotifyQuarantine
        expr: max(xrnotify_quarantined_records) > 0
        for: 0m
        labels: {severity: warning}
        annotations:
          summary: Transactions could not be classified, and may hold deposits.
      - alert: XRNotifyRoutingHeldUp
        expr: max(xrnotify_unrouted_oldest_age_seconds) > 60
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Events are stored but not routed. The log says why.
      - alert: XRNotifyBacklogOld
        expr: max(xrnotify_backlog_oldest_age_seconds) > 3600
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: A delivery has waited for over an hour.
      - alert: XRNotifyAttemptsFailing
        expr: sum by (sink) (rate(xrnotify_attempts_total{outcome="failure"}[10m])) / sum by (sink) (rate(xrnotify_attempts_total[10m])) > 0.2
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over a fifth of the attempts on {{ $labels.sink }} fail.
      - alert: XRNotifyAttemptsSlow
        expr: histogram_quantile(0.95, sum by (sink, le) (rate(xrnotify_attempt_duration_seconds_bucket[10m]))) > 5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Attempts on {{ $labels.sink }} are close to timing out.
      - alert: XRNotifyDeliveriesFailed
        expr: sum(increase(xrnotify_deliveries_failed_total[15m])) > 0
        for: 0m
        labels: {severity: warning}
        annotations:
          summary: Deliveries have run out of retries. Mend the endpoint and retry them.
      - alert: XRNotifyWebhookSwitchedOff
        expr: sum(increase(xrnotify_subscriptions_disabled_total[1h])) > 0
        for: 0m
        labels: {severity: critical}
        annotations:
          summary: A webhook was switched off. Mend it, resume it and replay what it missed.
      - alert: XRNotifyFilterErrors
        expr: sum(increase(xrnotify_filter_errors_total[15m])) > 0
        for: 0m
        labels: {severity: warning}
        annotations:
          summary: A filter errors on events, which its webhook then does not get.
      - alert: XRNotifyPluginRestarting
        expr: increase(xrnotify_plugin_restarts_total[15m]) > 3
        for: 0m
        labels: {severity: warning}
        annotations:
          summary: The plugin {{ $labels.plugin }} keeps restarting.
