# Alerts for Prometheus. List this file under `rule_files`, and scrape each job under the name `millpond`.
groups:
  - name: millpond
    rules:
      - alert: MillpondDown
        expr: up{job="millpond"} == 0 or millpond_ready == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The job is not running. Its last log line has the error's code.
      - alert: MillpondStuck
        expr: millpond_stuck_seconds > 60
        labels: { severity: critical }
        annotations:
          summary: A batch or a stop waits for {{ $labels.step }}. Restart the job, and give that call a timeout.
      - alert: MillpondTimeAhead
        expr: millpond_time_ahead_seconds > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The batch time or a watermark is ahead of the clock. Run `millpond reset-time`.
      - alert: MillpondDeliveryBlocked
        expr: >-
          millpond_delivery_trying_seconds > 300
          or millpond_delivery_waiting_records >= millpond_delivery_max_waiting_records
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The queue of {{ $labels.step }} is full, or one record keeps failing. Check its receiver.
      - alert: MillpondTaskUnattended
        expr: millpond_cluster_unattended_tasks > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Some tasks of the cluster have no member. Check the members' logs.
      - alert: MillpondSlow
        expr: millpond_batch_delay_seconds > millpond_batch_interval_seconds
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Batches take longer than their interval. The dashboard shows each step's time.
      - alert: MillpondBacklogGrows
        expr: >-
          deriv(millpond_backlog_bytes[15m]) > 1000
          or deriv(millpond_unread_bytes[15m]) > 1000
          or deriv(millpond_lag_offsets[15m]) > 10
          or deriv(millpond_lag_seconds[15m]) > 0.1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Input comes faster than it is processed.
      - alert: MillpondDeadLetters
        expr: increase(millpond_dead_letters_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: Records have gone to the dead letters. The dashboard shows the latest.
      - alert: MillpondRecordsSkipped
        expr: increase(millpond_skipped_records_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: Records that cannot be read are left out. Give onBadRecord a function to see them.
      - alert: MillpondRecordsLate
        expr: increase(millpond_late_records_total[10m]) > 0.01 * sum without (source) (increase(millpond_records_total[10m]))
        labels: { severity: warning }
        annotations:
          summary: Over 1% of the records are late. Raise the delay of withEventTime().
      - alert: MillpondSourceErrors
        expr: increase(millpond_source_errors_total[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The source {{ $labels.source }} keeps reporting errors. The dashboard shows the last.
      - alert: MillpondStateGrows
        expr: millpond_state_bytes > 1e8 and millpond_state_bytes > 1.5 * (millpond_state_bytes offset 1d)
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: The state {{ $labels.state }} has grown by half in a day. If its keys never leave, give them a timeout.
