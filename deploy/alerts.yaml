# Prometheus rules. The first expects the scrape job to be named aaf-gateway.
groups:
  - name: aaf-gateway
    rules:
      - alert: AafGatewayDown
        expr: up{job="aaf-gateway"} == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} cannot be scraped."}
      - alert: AafGatewayStoreDown
        expr: aaf_gateway_store_up == 0
        for: 30s
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} cannot use the store. Unseen keys get 503, and it may miss revocations."}
      - alert: AafGatewayStoreLostHistory
        expr: increase(aaf_gateway_store_history_lost_total[1h]) > 0 or increase(aaf_gateway_revocations_restored_total[1h]) > 0
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} found that the store has lost changes. New keys may be gone, and revoked ones may work."}
      - alert: AafGatewayChangeFeedLags
        expr: aaf_gateway_change_feed_lag_seconds > 2 and aaf_gateway_store_up == 1
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "Revocations reach {{ $labels.instance }} late."}
      - alert: AafGatewayRedisDown
        expr: aaf_gateway_redis_up == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} has no Redis, so it applies rate limits alone."}
      - alert: AafGatewayRedisEntriesRejected
        expr: increase(aaf_gateway_redis_rejected_total[10m]) > 0
        labels: {severity: warning}
        annotations: {summary: "Something other than the gateway writes under its names in Redis."}
      - alert: AafGatewayJwksStale
        expr: aaf_gateway_jwks_up == 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} cannot fetch the JWKS, and will miss a change of signing keys."}
      - alert: AafGatewayJwksMissing
        expr: aaf_gateway_jwks_keys == 0 and aaf_gateway_jwks_up == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} has no signing keys, so tokens get 503."}
      - alert: AafGatewayUpstreamDown
        expr: aaf_gateway_upstream_servers{state="healthy"} == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Upstream {{ $labels.upstream }} has no healthy server."}
      - alert: AafGatewayRequestsFail
        expr: sum(rate(aaf_gateway_requests_total{status="5xx"}[5m])) / sum(rate(aaf_gateway_requests_total[5m])) > 0.02
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "Over 2% of requests get a 5xx."}
      - alert: AafGatewayConnectionsRefused
        expr: rate(aaf_gateway_connections_dropped_total{reason=~"limit|address_limit"}[5m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} is at a cap on connections."}
      - alert: AafGatewayReloadRefused
        expr: aaf_gateway_config_last_reload_ok == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} serves an older config than its file holds. Its log says why."}
      - alert: AafGatewayRestartNeeded
        expr: aaf_gateway_config_restart_needed > 0
        for: 1h
        labels: {severity: info}
        annotations: {summary: "{{ $labels.instance }} has changed settings that wait for a restart."}
      - alert: AafGatewayLogLinesDropped
        expr: increase(aaf_gateway_log_lines_dropped_total[10m]) > 0
        labels: {severity: warning}
        annotations: {summary: "The log of {{ $labels.instance }} is not being read fast enough."}
      - alert: AafGatewayKeysExpire
        expr: max(aaf_gateway_keys_expiring) > 0
        for: 1h
        labels: {severity: info}
        annotations: {summary: "{{ $value }} keys with no successor expire within 14 days."}
