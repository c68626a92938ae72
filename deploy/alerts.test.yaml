# promtool test rules deploy/alerts.test.yaml
rule_files: [alerts.yaml]
tests:
  - name: nothing fires just short of each threshold, for steady 401s or after a finished upgrade
    interval: 1m
    input_series:
      - {series: 'up{job="aaf-gateway"}', values: 1x180}
      - {series: 'aaf_gateway_store_up{instance="a"}', values: 1x180}
      - {series: 'aaf_gateway_store_up{instance="b"}', values: 1x180}
      - {series: 'aaf_gateway_change_feed_lag_seconds{instance="b"}', values: 0.2x180}
      - {series: 'aaf_gateway_store_history_lost_total', values: 1x180}
      - {series: 'aaf_gateway_redis_up', values: 1x180}
      - {series: 'aaf_gateway_redis_rejected_total', values: 3x180}
      - {series: 'aaf_gateway_jwks_up', values: 1x180}
      - {series: 'aaf_gateway_issuer_up', values: 1x180}
      - {series: 'aaf_gateway_jwks_keys', values: 0x180}
      - {series: 'aaf_gateway_upstream_servers{state="healthy"}', values: 1x180}
      - {series: 'aaf_gateway_requests_total{status="2xx"}', values: 0+1000x180}
      - {series: 'aaf_gateway_requests_total{status="5xx"}', values: 0+10x180}
      - {series: 'aaf_gateway_connections_dropped_total{reason="limit"}', values: 5x180}
      - {series: 'aaf_gateway_config_last_reload_ok', values: 1x180}
      - {series: 'aaf_gateway_config_restart_needed', values: 0x180}
      - {series: 'aaf_gateway_log_lines_dropped_total', values: 7x180}
      - {series: 'aaf_gateway_keys_expiring', values: 0x180}
      - {series: 'aaf_gateway_unauthorized_total', values: 0+600x180}
      - {series: 'aaf_gateway_certificate_expiry_timestamp_seconds', values: 1300000x180}
      - {series: 'aaf_gateway_build_info{instance="a", version="1"}', values: 1x180}
      - {series: 'aaf_gateway_build_info{instance="b", version="2"}', values: 1x30}
      - {series: 'aaf_gateway_process_resident_memory_bytes', values: 800000000x180}
      - {series: 'aaf_gateway_threads', values: 2x180}
      - {series: 'aaf_gateway_process_cpu_seconds_total', values: 0+90x180}
      - {series: 'aaf_gateway_own_duration_seconds_bucket{le="0.05"}', values: 0+995x180}
      - {series: 'aaf_gateway_own_duration_seconds_bucket{le="0.1"}', values: 0+1000x180}
      - {series: 'aaf_gateway_own_duration_seconds_bucket{le="+Inf"}', values: 0+1000x180}
    promql_expr_test:
      - expr: group by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 3h
        exp_samples: []
  - name: each alert fires for its fault
    interval: 1m
    input_series:
      - {series: 'up{job="aaf-gateway"}', values: 0x180}
      - {series: 'aaf_gateway_store_up{instance="a"}', values: 0x180}
      - {series: 'aaf_gateway_store_up{instance="b"}', values: 1x180}
      - {series: 'aaf_gateway_change_feed_lag_seconds{instance="b"}', values: 3x180}
      - {series: 'aaf_gateway_store_history_lost_total', values: 0x170 1x10}
      - {series: 'aaf_gateway_redis_up', values: 0x180}
      - {series: 'aaf_gateway_redis_rejected_total', values: 0+1x180}
      - {series: 'aaf_gateway_jwks_up', values: 0x180}
      - {series: 'aaf_gateway_issuer_up', values: 0x180}
      - {series: 'aaf_gateway_jwks_keys', values: 0x180}
      - {series: 'aaf_gateway_upstream_servers{state="healthy"}', values: 0x180}
      - {series: 'aaf_gateway_requests_total{status="2xx"}', values: 0+1000x180}
      - {series: 'aaf_gateway_requests_total{status="5xx"}', values: 0+30x180}
      - {series: 'aaf_gateway_connections_dropped_total{reason="limit"}', values: 0+1x180}
      - {series: 'aaf_gateway_config_last_reload_ok', values: 0x180}
      - {series: 'aaf_gateway_config_restart_needed', values: 1x180}
      - {series: 'aaf_gateway_log_lines_dropped_total', values: 0+1x180}
      - {series: 'aaf_gateway_keys_expiring', values: 2x180}
      - {series: 'aaf_gateway_unauthorized_total', values: 0+60x160 10200+600x19}
      - {series: 'aaf_gateway_certificate_expiry_timestamp_seconds', values: 100000x180}
      - {series: 'aaf_gateway_build_info{instance="a", version="1"}', values: 1x180}
      - {series: 'aaf_gateway_build_info{instance="b", version="2"}', values: 1x180}
      - {series: 'aaf_gateway_process_resident_memory_bytes', values: 900000000x180}
      - {series: 'aaf_gateway_threads', values: 2x180}
      - {series: 'aaf_gateway_process_cpu_seconds_total', values: 0+100x180}
      - {series: 'aaf_gateway_own_duration_seconds_bucket{le="0.05"}', values: 0+980x180}
      - {series: 'aaf_gateway_own_duration_seconds_bucket{le="0.1"}', values: 0+1000x180}
      - {series: 'aaf_gateway_own_duration_seconds_bucket{le="+Inf"}', values: 0+1000x180}
    promql_expr_test:
      - expr: group by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 3h
        exp_samples:
          - {labels: '{alertname="AafGatewayDown"}', value: 1}
          - {labels: '{alertname="AafGatewayStoreDown"}', value: 1}
          - {labels: '{alertname="AafGatewayStoreLostHistory"}', value: 1}
          - {labels: '{alertname="AafGatewayChangeFeedLags"}', value: 1}
          - {labels: '{alertname="AafGatewayRedisDown"}', value: 1}
          - {labels: '{alertname="AafGatewayRedisEntriesRejected"}', value: 1}
          - {labels: '{alertname="AafGatewayJwksStale"}', value: 1}
          - {labels: '{alertname="AafGatewayJwksMissing"}', value: 1}
          - {labels: '{alertname="AafGatewayIssuerDown"}', value: 1}
          - {labels: '{alertname="AafGatewayUpstreamDown"}', value: 1}
          - {labels: '{alertname="AafGatewayRequestsFail"}', value: 1}
          - {labels: '{alertname="AafGatewayConnectionsRefused"}', value: 1}
          - {labels: '{alertname="AafGatewayReloadRefused"}', value: 1}
          - {labels: '{alertname="AafGatewayRestartNeeded"}', value: 1}
          - {labels: '{alertname="AafGatewayLogLinesDropped"}', value: 1}
          - {labels: '{alertname="AafGatewayKeysExpire"}', value: 1}
          - {labels: '{alertname="AafGatewayUnauthorizedSurge"}', value: 1}
          - {labels: '{alertname="AafGatewayCertificateExpiresSoon"}', value: 1}
          - {labels: '{alertname="AafGatewayCertificateExpires"}', value: 1}
          - {labels: '{alertname="AafGatewayVersionsDiffer"}', value: 1}
          - {labels: '{alertname="AafGatewayMemoryHigh"}', value: 1}
          - {labels: '{alertname="AafGatewayCpuHigh"}', value: 1}
          - {labels: '{alertname="AafGatewaySlow"}', value: 1}
  - name: a certificate with ten days left is only a warning
    interval: 1m
    input_series:
      - {series: 'aaf_gateway_store_up', values: 1x180}
      - {series: 'aaf_gateway_certificate_expiry_timestamp_seconds', values: 874800x180}
    promql_expr_test:
      - expr: group by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 3h
        exp_samples:
          - {labels: '{alertname="AafGatewayCertificateExpiresSoon"}', value: 1}
  - name: a few 401s after none are no surge
    interval: 1m
    input_series:
      - {series: 'aaf_gateway_store_up', values: 1x180}
      - {series: 'aaf_gateway_unauthorized_total', values: 0x160 30+30x19}
    promql_expr_test:
      - expr: group by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 3h
        exp_samples: []
  - name: a surge is seen with no history
    interval: 1m
    input_series:
      - {series: 'aaf_gateway_store_up', values: 1x180}
      - {series: 'aaf_gateway_unauthorized_total', values: 0+600x20}
    promql_expr_test:
      - expr: group by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="AafGatewayUnauthorizedSurge"}', value: 1}
  - name: metrics that vanish with their target are missed
    interval: 1m
    input_series:
      - {series: 'up{job="aaf-gateway"}', values: 1x10 stale}
      - {series: 'aaf_gateway_store_up', values: 1x10 stale}
    promql_expr_test:
      - expr: group by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="AafGatewayMetricsAbsent"}', value: 1}
  - name: a target that is down draws one alert
    interval: 1m
    input_series:
      - {series: 'up{job="aaf-gateway"}', values: 0x20}
    promql_expr_test:
      - expr: group by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="AafGatewayDown"}', value: 1}
