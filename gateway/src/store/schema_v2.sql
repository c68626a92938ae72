-- One row for each agent or organization that was ever suspended, resumed or given a setting. An organization's own
-- row has an empty agent, which no key's name is. Rows stay, since the time of a resume must outlive it.
-- The last column is JSON.
CREATE TABLE @controls (
    org      TEXT NOT NULL,
    agent    TEXT NOT NULL,
    controls TEXT NOT NULL,
    PRIMARY KEY (org, agent)
);

CREATE TABLE @agent_usage (
    org     TEXT NOT NULL,
    agent   TEXT NOT NULL,
    hour    BIGINT NOT NULL,
    allowed BIGINT NOT NULL,
    refused BIGINT NOT NULL,
    PRIMARY KEY (org, agent, hour)
);
CREATE INDEX agent_usage_by_hour ON @agent_usage (hour);
CREATE INDEX agent_usage_by_org ON @agent_usage (org, hour);

CREATE INDEX keys_by_agent ON @keys (org, name);
CREATE INDEX audit_by_actor ON @audit (actor, id);

-- Apart from the keys, where a node that knows no children would take one for a full key. A row holds the child's own
-- limits only. The rest is its parent's, and is read at each use.
CREATE TABLE @child_keys (
    id         TEXT PRIMARY KEY,
    digest     BLOB NOT NULL UNIQUE,
    parent     TEXT NOT NULL,
    label      TEXT NOT NULL,
    scopes     TEXT NOT NULL,
    hint       TEXT,
    created_at BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    revoked_at BIGINT
);
CREATE INDEX child_keys_by_parent ON @child_keys (parent, expires_at) WHERE revoked_at IS NULL;
CREATE INDEX child_keys_by_expiry ON @child_keys (expires_at);
