# Prometheus rules. The first two expect the scrape job to be named aaf-gateway.
# Each runbook_url is a path in the repository: put the address of your copy before it.
# Each description says what to do. `make docs` copies it to docs/alerts.md, so its links start from docs/.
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
          description: |
            Prometheus cannot scrape the node.

            - If the process has exited, its last lines on standard error say why. `aaf-gateway check` finds a config that prevents a start.
            - If the process is running, check that Prometheus can reach `server.admin_listen`, which is a loopback address by default.
      - alert: AafGatewayMetricsAbsent
        expr: absent(aaf_gateway_store_up) unless on () up{job="aaf-gateway"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Prometheus has no metrics of any gateway, so no other alert can fire."
          runbook_url: docs/alerts.md#aafgatewaymetricsabsent
          description: |
            Prometheus has no metrics of any node, and no target that is down. No other alert can fire meanwhile.

            - If Prometheus lists no target for the gateway, check that a node is running, and that service discovery finds it.
            - If a target is up, check that it is `server.admin_listen`, and that no relabeling rule drops the `aaf_gateway_` metrics.
      - alert: AafGatewayStoreDown
        expr: aaf_gateway_store_up == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot use the store. Uncached keys get 503, and it may miss revocations."
          runbook_url: docs/alerts.md#aafgatewaystoredown
          description: |
            The node cannot use the store. Cached keys keep working for `store.max_stale`, and all other keys get 503.

            Find the cause in the node's log, and bring the database back. **Do not restart nodes meanwhile:** a restart empties the cache,
            and a node cannot start without the store. Follow [A database failover](guides/a-database-failover.md).
            [Outages](design/failover.md#outages) says what callers see.
      - alert: AafGatewayStoreLostHistory
        expr: increase(aaf_gateway_store_history_lost_total[1h]) > 0 or increase(aaf_gateway_revocations_restored_total[1h]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} found that the store has lost changes. New keys may be gone, and revoked ones may work."
          runbook_url: docs/alerts.md#aafgatewaystorelosthistory
          description: |
            A failover or a restore has lost changes. Running nodes write back the revocations that they saw in the last hour.

            Keep the nodes running. Repeat any older revocations that were lost, and replace the lost keys. Follow
            [A database failover](guides/a-database-failover.md) from step 5. Failover explains [lost history](design/failover.md#lost-history).
      - alert: AafGatewayChangeFeedLags
        expr: aaf_gateway_change_feed_lag_seconds > 2 and aaf_gateway_store_up == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Revocations reach {{ $labels.instance }} late."
          runbook_url: docs/alerts.md#aafgatewaychangefeedlags
          description: |
            The store answers, but the node's polls of the change log are running late, so revocations reach the node late too.

            - If every node lags, look for load or lock contention in the database.
            - If only one node lags, check that node's CPU and network.
      - alert: AafGatewayRedisDown
        expr: aaf_gateway_redis_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no Redis, so it applies rate limits alone."
          runbook_url: docs/alerts.md#aafgatewayredisdown
          description: |
            The node cannot use Redis, and is serving requests without it. Each node now counts rate limits on its own, so a caller may exceed
            its limit. The store also gets more lookups.

            Follow [A Redis failover](guides/handle-an-incident.md#a-redis-failover).
      - alert: AafGatewayRedisEntriesRejected
        expr: increase(aaf_gateway_redis_rejected_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Something other than the gateway writes under its names in Redis."
          runbook_url: docs/alerts.md#aafgatewayredisentriesrejected
          description: |
            Entries or messages in Redis failed authentication, so the node ignored them.

            Check that every node has the same `redis.secret`. If they all do, something else is writing to that Redis: find the writer, and
            change the Redis password.
      - alert: AafGatewayJwksStale
        expr: aaf_gateway_jwks_up == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot fetch the JWKS, or the set has no usable key and there is no secret."
          runbook_url: docs/alerts.md#aafgatewayjwksstale
          description: |
            The node cannot get usable signing keys from the JWKS endpoint. The log says which of these two cases applies:

            - **The fetch fails.** The node keeps using the last good keys, but would miss a new signing key. Fetch `jwt.jwks_url` from the
              node to see why, and do not rotate signing keys until the fetch works.
            - **The set has no usable key,** and there is no `hs256_secret`. See AafGatewayJwksMissing.
      - alert: AafGatewayJwksMissing
        expr: aaf_gateway_jwks_keys == 0 and aaf_gateway_jwks_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no signing keys, so tokens get 503."
          runbook_url: docs/alerts.md#aafgatewayjwksmissing
          description: |
            The node has no signing key, so it refuses the tokens that need one. API keys still work.

            Fetch `jwt.jwks_url` from the node. An empty key set means that the Supabase project still signs with its legacy secret: put that
            secret in `jwt.hs256_secret`.
      - alert: AafGatewayIssuerDown
        expr: aaf_gateway_issuer_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot get the signing keys of the issuer {{ $labels.issuer }}."
          runbook_url: docs/alerts.md#aafgatewayissuerdown
          description: |
            The last good keys still serve. A token that needs another gets 503, and no other issuer is affected.

            The log says why the fetch fails. So does `explain --stdin`, given one of the issuer's tokens.
      - alert: AafGatewayUpstreamDown
        expr: aaf_gateway_upstream_servers{state="healthy"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Upstream {{ $labels.upstream }} has no healthy server."
          runbook_url: docs/alerts.md#aafgatewayupstreamdown
          description: |
            An upstream has no healthy server. The log names each server, and why it is unhealthy.

            Check that the service is running, that its DNS name resolves on the node, and that its health check (`health_path`) answers 2xx.
      - alert: AafGatewayRequestsFail
        expr: sum(rate(aaf_gateway_requests_total{status="5xx"}[5m])) / sum(rate(aaf_gateway_requests_total[5m])) > 0.02
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Over 2% of requests get a 5xx."
          runbook_url: docs/alerts.md#aafgatewayrequestsfail
          description: |
            Over 2% of requests get a 5xx. Find those requests in the access log, and look up their
            [`reason`](reference/reasons.md). `ok` means that the service itself answered with the 5xx.
      - alert: AafGatewayConnectionsRefused
        expr: rate(aaf_gateway_connections_dropped_total{reason=~"limit|address_limit"}[5m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is at a cap on connections."
          runbook_url: docs/alerts.md#aafgatewayconnectionsrefused
          description: |
            The node is refusing connections at one of its [limits](reference/settings.md#limits). The `reason` label says which:

            - `address_limit`: one address holds too many connections. If that address is your load balancer, add it to
              `server.trusted_proxies`.
            - `limit`: the node is full. Add nodes, or raise both `limits.max_connections` and the limit on open files (`ulimit -n`).
      - alert: AafGatewayReloadRefused
        expr: aaf_gateway_config_last_reload_ok == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} serves an older config than its file holds. Its log says why."
          runbook_url: docs/alerts.md#aafgatewayreloadrefused
          description: |
            The config, or a file that it names, has an error. The old config is still serving, but a restart would fail.

            Run `aaf-gateway check` on the node, and fix what it reports. The node then reloads the file by itself.
      - alert: AafGatewayRestartNeeded
        expr: aaf_gateway_config_restart_needed > 0
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} has changed settings that wait for a restart."
          runbook_url: docs/alerts.md#aafgatewayrestartneeded
          description: |
            A setting has changed that a reload cannot apply. The log names the setting.

            Send SIGUSR2, or restart the nodes one by one. If the setting is a password, do this before the old password stops working.
      - alert: AafGatewayLogLinesDropped
        expr: increase(aaf_gateway_log_lines_dropped_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The log of {{ $labels.instance }} is not being read fast enough."
          runbook_url: docs/alerts.md#aafgatewayloglinesdropped
          description: |
            Log lines are being lost, because whatever reads the gateway's output is too slow or has gone. Requests are not held up.

            Check the log shipper and its disk. The `log` label says which log is affected. To cut the volume, `log.access = false` turns off
            the access log, which is the larger of the two.
      - alert: AafGatewayKeysExpire
        expr: max(aaf_gateway_keys_expiring) > 0
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "{{ $value }} keys with no successor expire within 14 days."
          runbook_url: docs/alerts.md#aafgatewaykeysexpire
          description: |
            Some keys expire within 14 days and have no successor.

            List them with `aaf-gateway keys list --expiring`. Rotate the keys that are in use, and give the new keys to their agents. Revoke
            the rest. See [Keys](reference/keys.md).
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
          description: |
            The rate of 401s is over five times what it was an hour ago. Group `denials_total` by `reason`, and the access log by `client`:

            | What you see | Likely cause |
            |---|---|
            | `key_expired` or `key_revoked` | An agent is still using an old key |
            | `token_signature`, `token_issuer` or `token_unknown_key`, from many clients | The `[jwt]` settings do not match the token issuer |
            | `key_unknown` or `credential_missing`, from a few addresses | Someone is probing. You can block those addresses at the load balancer |

            For every other reason, and to trace one request, follow [An unexplained 401](guides/an-unexplained-401.md).

            A surge that lasts over an hour becomes the new baseline, so the alert can resolve while the 401s go on.
      - alert: AafGatewayCertificateExpiresSoon
        expr: aaf_gateway_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.setting }} of {{ $labels.instance }} expires within 14 days."
          runbook_url: docs/alerts.md#aafgatewaycertificateexpiressoon
          description: |
            A certificate expires within 14 days. The `setting` label says which.

            Renew it, and replace the certificate and key files. The gateway loads them without a restart. If the alert keeps firing, look in
            the log for a refused reload, and in the chain for an intermediate certificate that expires sooner.
      - alert: AafGatewayCertificateExpires
        expr: aaf_gateway_certificate_expiry_timestamp_seconds - time() < 2 * 86400
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.setting }} of {{ $labels.instance }} expires within 2 days, or has expired."
          runbook_url: docs/alerts.md#aafgatewaycertificateexpires
          description: |
            A certificate expires within 2 days, or has expired. Renew it now, as for AafGatewayCertificateExpiresSoon.

            Once `tls.cert_file` has expired, clients cannot connect. Once an upstream's `cert_file` has expired, requests to that upstream
            get 502.
      - alert: AafGatewayVersionsDiffer
        expr: count by (job) (count by (job, version) (aaf_gateway_build_info)) > 1
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "The nodes have run different versions for an hour."
          runbook_url: docs/alerts.md#aafgatewayversionsdiffer
          description: |
            The nodes have run different versions for an hour, so an upgrade has stopped halfway. `build_info` shows each node's version.
            Version 0.1.0 lacks that metric, so a node on 0.1.0 does not fire this alert.

            Finish the upgrade, or roll it back. If SIGUSR2 failed on a node, that node's log says why.
      - alert: AafGatewayMemoryHigh
        expr: aaf_gateway_process_resident_memory_bytes > 800 * 1024 * 1024
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} holds over 800 MiB of memory."
          runbook_url: docs/alerts.md#aafgatewaymemoryhigh
          description: |
            The node's resident memory is over 800 MiB. That threshold suits the 1 GiB limit in the Kubernetes manifest, so adjust it to your
            own limit.

            Compare the memory with the `connections` and `cached_keys` metrics to see what has grown. Then lower `limits.max_connections`,
            `store.cache_size` or `jwt.cache_memory`, or give the node more memory. See [Memory](design/performance.md#memory) and
            [Transparent huge pages](reference/deployment.md#transparent-huge-pages).
      - alert: AafGatewayCpuHigh
        expr: rate(aaf_gateway_process_cpu_seconds_total[5m]) / aaf_gateway_threads > 0.8
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The threads of {{ $labels.instance }} are over 80% busy."
          runbook_url: docs/alerts.md#aafgatewaycpuhigh
          description: |
            The node's threads are over 80% busy, so it is near its capacity.

            Add nodes, or add cores and raise `server.threads`. If the request rate has not risen, look for clients that make a new TLS
            handshake for each request instead of using keep-alive.

            Under a CPU quota of fewer cores than threads, a node can be throttled without this alert firing.
      - alert: AafGatewaySlow
        expr: histogram_quantile(0.99, rate(aaf_gateway_own_duration_seconds_bucket[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} itself adds over 50 ms to 1% of requests."
          runbook_url: docs/alerts.md#aafgatewayslow
          description: |
            The gateway's own p99 latency is over 50 ms. This time is spent before forwarding, so the upstream is not the cause.

            - If `key_lookups_total` is rising for the `redis` or `store` tier, keys are missing the local cache. Check the latency of that
              tier, and whether `store.cache_size` is large enough.
            - Otherwise, check the node's CPU.
            - The gateway answers the key API itself, so the whole of each such call counts as its own latency. To see whether these calls are
              the cause, check the `route` of access log lines with a high `gateway_ms`.
