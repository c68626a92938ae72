-- Times are Unix seconds. Statements end at each semicolon, so comments must not hold one.

-- One row. Every change locks it to raise the revision, so changes commit in the order of their revisions,
-- which a sequence would not give. The secret authenticates what goes into Redis.
CREATE TABLE @meta (
    id       BIGINT PRIMARY KEY CHECK (id = 1),
    version  BIGINT NOT NULL,
    revision BIGINT NOT NULL,
    secret   BLOB NOT NULL
);

CREATE TABLE @keys (
    id         TEXT PRIMARY KEY,
    digest     BLOB NOT NULL UNIQUE,
    org        TEXT NOT NULL,
    name       TEXT NOT NULL,
    type       TEXT NOT NULL,
    scopes     TEXT NOT NULL,
    hint       TEXT,
    created_at BIGINT NOT NULL,
    expires_at BIGINT,
    revoked_at BIGINT,
    rotated_to TEXT
);
CREATE INDEX keys_by_org ON @keys (org, id);
CREATE INDEX keys_by_expiry ON @keys (expires_at) WHERE revoked_at IS NULL AND rotated_to IS NULL;

-- Apart from the keys, so that its steady writes never wait on a revocation or hold one up.
CREATE TABLE @key_use (
    id           TEXT PRIMARY KEY,
    last_used_at BIGINT NOT NULL
);

CREATE TABLE @revoked_users (
    subject    TEXT PRIMARY KEY,
    revoked_at BIGINT NOT NULL
);

-- What nodes poll. The last column is JSON.
CREATE TABLE @changes (
    revision BIGINT PRIMARY KEY,
    previous BIGINT NOT NULL,
    what     TEXT NOT NULL
);

CREATE TABLE @audit (
    id     SERIAL_KEY,
    at     BIGINT NOT NULL,
    actor  TEXT NOT NULL,
    action TEXT NOT NULL,
    org    TEXT,
    target TEXT NOT NULL,
    detail TEXT NOT NULL
);
CREATE INDEX audit_by_org ON @audit (org, id);
CREATE INDEX audit_by_target ON @audit (target);
