# Prometheus rules. The first two expect the scrape job to be named aaf-gateway.
# Each runbook_url is a path in the repository: put the address of your copy before it.
groups:
  - name: aaf-gateway
    rules:
      - alert: AafGatewayDown
        expr: up{job="aaf-gateway"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."
          runbook_url: docs/alerts.md#aafgatewaydown
      - alert: AafGatewayMetricsAbsent
        expr: absent(aaf_gateway_store_up) unless on () up{job="aaf-gateway"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Prometheus has no metrics of any gateway, so no other alert can fire."
          runbook_url: docs/alerts.md#aafgatewaymetricsabsent
      - alert: AafGatewayStoreDown
        expr: aaf_gateway_store_up == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot use the store. Uncached keys get 503, and it may miss revocations."
          runbook_url: docs/alerts.md#aafgatewaystoredown
      - alert: AafGatewayStoreLostHistory
        expr: increase(aaf_gateway_store_history_lost_total[1h]) > 0 or increase(aaf_gateway_revocations_restored_total[1h]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} found that the store has lost changes. New keys may be gone, and revoked ones may work."
          runbook_url: docs/alerts.md#aafgatewaystorelosthistory
      - alert: AafGatewayChangeFeedLags
        expr: aaf_gateway_change_feed_lag_seconds > 2 and aaf_gateway_store_up == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Revocations reach {{ $labels.instance }} late."
          runbook_url: docs/alerts.md#aafgatewaychangefeedlags
      - alert: AafGatewayRedisDown
        expr: aaf_gateway_redis_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no Redis, so it applies rate limits alone."
          runbook_url: docs/alerts.md#aafgatewayredisdown
      - alert: AafGatewayRedisEntriesRejected
        expr: increase(aaf_gateway_redis_rejected_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Something other than the gateway writes under its names in Redis."
          runbook_url: docs/alerts.md#aafgatewayredisentriesrejected
      - alert: AafGatewayJwksStale
        expr: aaf_gateway_jwks_up == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot fetch the JWKS, or the set has no usable key and there is no secret."
          runbook_url: docs/alerts.md#aafgatewayjwksstale
      - alert: AafGatewayJwksMissing
        expr: aaf_gateway_jwks_keys == 0 and aaf_gateway_jwks_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no signing keys, so tokens get 503."
          runbook_url: docs/alerts.md#aafgatewayjwksmissing
      - alert: AafGatewayUpstreamDown
        expr: aaf_gateway_upstream_servers{state="healthy"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Upstream {{ $labels.upstream }} has no healthy server."
          runbook_url: docs/alerts.md#aafgatewayupstreamdown
      - alert: AafGatewayRequestsFail
        expr: sum(rate(aaf_gateway_requests_total{status="5xx"}[5m])) / sum(rate(aaf_gateway_requests_total[5m])) > 0.02
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Over 2% of requests get a 5xx."
          runbook_url: docs/alerts.md#aafgatewayrequestsfail
      - alert: AafGatewayConnectionsRefused
        expr: rate(aaf_gateway_connections_dropped_total{reason=~"limit|address_limit"}[5m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is at a cap on connections."
          runbook_url: docs/alerts.md#aafgatewayconnectionsrefused
      - alert: AafGatewayReloadRefused
        expr: aaf_gateway_config_last_reload_ok == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} serves an older config than its file holds. Its log says why."
          runbook_url: docs/alerts.md#aafgatewayreloadrefused
      - alert: AafGatewayRestartNeeded
        expr: aaf_gateway_config_restart_needed > 0
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} has changed settings that wait for a restart."
          runbook_url: docs/alerts.md#aafgatewayrestartneeded
      - alert: AafGatewayLogLinesDropped
        expr: increase(aaf_gateway_log_lines_dropped_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The log of {{ $labels.instance }} is not being read fast enough."
          runbook_url: docs/alerts.md#aafgatewayloglinesdropped
      - alert: AafGatewayKeysExpire
        expr: max(aaf_gateway_keys_expiring) > 0
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "{{ $value }} keys with no successor expire within 14 days."
          runbook_url: docs/alerts.md#aafgatewaykeysexpire
      - alert: AafGatewayUnauthorizedSurge
        expr: >-
          sum(rate(aaf_gateway_unauthorized_total[5m])) > 1
          and sum(rate(aaf_gateway_unauthorized_total[5m]))
          > 5 * (sum(rate(aaf_gateway_unauthorized_total[1h] offset 1h)) or vector(0))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "401s are over one a second, and over five times as many as an hour ago."
          runbook_url: docs/alerts.md#aafgatewayunauthorizedsurge
      - alert: AafGatewayCertificateExpiresSoon
        expr: aaf_gateway_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.setting }} of {{ $labels.instance }} expires within 14 days."
          runbook_url: docs/alerts.md#aafgatewaycertificateexpiressoon
      - alert: AafGatewayCertificateExpires
        expr: aaf_gateway_certificate_expiry_timestamp_seconds - time() < 2 * 86400
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.setting }} of {{ $labels.instance }} expires within 2 days, or has expired."
          runbook_url: docs/alerts.md#aafgatewaycertificateexpires
      - alert: AafGatewayVersionsDiffer
        expr: count by (job) (count by (job, version) (aaf_gateway_build_info)) > 1
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "The nodes have run different versions for an hour."
          runbook_url: docs/alerts.md#aafgatewayversionsdiffer
      - alert: AafGatewayMemoryHigh
        expr: aaf_gateway_process_resident_memory_bytes > 800 * 1024 * 1024
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} holds over 800 MiB of memory."
          runbook_url: docs/alerts.md#aafgatewaymemoryhigh
      - alert: AafGatewayCpuHigh
        expr: rate(aaf_gateway_process_cpu_seconds_total[5m]) / aaf_gateway_threads > 0.8
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The threads of {{ $labels.instance }} are over 80% busy."
          runbook_url: docs/alerts.md#aafgatewaycpuhigh
      - alert: AafGatewaySlow
        expr: histogram_quantile(0.99, rate(aaf_gateway_own_duration_seconds_bucket[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} itself adds over 50 ms to 1% of requests."
          runbook_url: docs/alerts.md#aafgatewayslow
