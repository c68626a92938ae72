// What the key API answers, as docs/openapi.json describes it. The type checker reads this file, and browsers do not.

/**
 * @typedef {object} Key
 * @property {string} id
 * @property {string} name
 * @property {string} type
 * @property {string[]} scopes
 * @property {"active" | "rotated" | "expired" | "revoked"} status
 * @property {string | null} hint
 * @property {string} created_at
 * @property {string | null} expires_at
 * @property {string | null} last_used_at
 * @property {string | null} rotated_to
 * @property {boolean} overdue
 * @property {string | null} [created_by] Only in the list of an agent's keys.
 * @property {Suspension} [suspension] Its agent's, while there is one.
 * @property {string} [parent] Only for a child key.
 * @property {string} [label] Only for a child key.
 */

/** @typedef {{ id: string, name: string, key: string, warnings?: string[] }} IssuedKey */
/** @typedef {{ type: string, scopes: string[], default_scopes: string[] }} KeyType */
/** @typedef {{ hour: string, allowed: number, refused: number }} Hour */
/** @typedef {{ by: "operator" | "organization", actor: string, at: string, reason: string | null }} Suspension */
/** @typedef {{ suspension: Suspension | null, rate_limit: string | null, allow_from: string[] | null }} Controls */
/** @typedef {Controls & { name: string, issuers?: string[] }} Agent */
/** @typedef {Controls & { org: string, require_mfa: boolean, max_key_life: string | null }} Organization */
/** @typedef {"working" | "suspended" | "inactive"} AgentStatus */

/**
 * @typedef {object} AgentTotals
 * @property {AgentStatus} status
 * @property {number} keys
 * @property {number} working_keys
 * @property {string | null} last_used_at
 * @property {Hour[]} last_day
 */

/** @typedef {Agent & AgentTotals} ListedAgent */

/**
 * @typedef {object} AuditEntry
 * @property {string} at
 * @property {string} actor
 * @property {string} action
 * @property {string} target
 * @property {string} detail
 * @property {Record<string, unknown> | null} old `null` for a new key, and in an entry of an earlier release.
 * @property {Record<string, unknown> | null} new
 * @property {string | null} reason
 */

/**
 * @typedef {object} OpenPath
 * @property {string | null} host
 * @property {string} path
 * @property {string[]} methods
 * @property {boolean} built_in
 * @property {{ tools: string[], methods: string[] } | null} mcp
 */

/**
 * @typedef {object} Caller
 * @property {string} org
 * @property {string} actor
 * @property {{ id: string, name: string } | null} key
 * @property {{ agent: string | null, org: string | null }} default_rates
 */

export {};
