-- Times are Unix milliseconds, with 0 for "not yet". Lists are JSON arrays of strings.
-- Ids of codes, sessions and audit events begin with their time, so their indexes grow at one end.
-- The tables that every sign-in writes have no foreign keys, which would lock their parents' rows;
-- they are always read through a join to users.

-- +goose Up

-- Raised by every change to what replicas cache: the tables from clients to signing_keys.
CREATE TABLE directory_version (version BIGINT NOT NULL);
INSERT INTO directory_version VALUES (1);

CREATE TABLE clients (
    id                        TEXT NOT NULL PRIMARY KEY,
    secret_hash               TEXT NOT NULL,
    old_secret_hash           TEXT NOT NULL,
    old_secret_expires_at     BIGINT NOT NULL,
    redirect_uris             TEXT NOT NULL,
    initiate_login_uri        TEXT NOT NULL,
    home_url                  TEXT NOT NULL,
    post_logout_redirect_uris TEXT NOT NULL,
    backchannel_logout_uri    TEXT NOT NULL,
    audience                  TEXT NOT NULL,
    token_alg                 TEXT NOT NULL,
    created_at                BIGINT NOT NULL
);

CREATE TABLE tenants (
    slug            TEXT NOT NULL PRIMARY KEY,
    name            TEXT NOT NULL,
    client_id       TEXT NOT NULL REFERENCES clients (id),
    redirect_uri    TEXT NOT NULL,
    link_ttl_ms     BIGINT NOT NULL,
    link_mode       TEXT NOT NULL,
    partner_url     TEXT NOT NULL,
    frame_ancestors TEXT NOT NULL,
    suspended       BOOLEAN NOT NULL,
    created_at      BIGINT NOT NULL
);

CREATE TABLE api_keys (
    id           TEXT NOT NULL PRIMARY KEY,
    tenant       TEXT NOT NULL REFERENCES tenants (slug) ON DELETE CASCADE,
    provider     TEXT NOT NULL,
    hash         TEXT NOT NULL UNIQUE,
    hint         TEXT NOT NULL,
    label        TEXT NOT NULL,
    scopes       TEXT NOT NULL,
    allow_ips    TEXT NOT NULL,
    created_at   BIGINT NOT NULL,
    expires_at   BIGINT NOT NULL,
    revoked_at   BIGINT NOT NULL,
    last_used_at BIGINT NOT NULL
);
CREATE INDEX api_keys_by_tenant ON api_keys (tenant, id);

CREATE TABLE partners (
    id                     TEXT NOT NULL PRIMARY KEY,
    provider               TEXT NOT NULL,
    secret_hash            TEXT NOT NULL,
    old_secret_hash        TEXT NOT NULL,
    old_secret_expires_at  BIGINT NOT NULL,
    scopes                 TEXT NOT NULL,
    tokens_valid_from      BIGINT NOT NULL,
    issuer                 TEXT NOT NULL,
    jwks_uri               TEXT NOT NULL,
    jwks                   TEXT NOT NULL,
    client_jwks_uri        TEXT NOT NULL,
    audience               TEXT NOT NULL,
    tenant_claim           TEXT NOT NULL,
    user_id_claim          TEXT NOT NULL,
    email_claim            TEXT NOT NULL,
    first_name_claim       TEXT NOT NULL,
    last_name_claim        TEXT NOT NULL,
    contact_types_claim    TEXT NOT NULL,
    upstream_client_id     TEXT NOT NULL,
    sealed_upstream_secret TEXT NOT NULL,
    created_at             BIGINT NOT NULL
);

CREATE TABLE partner_tenants (
    partner_id TEXT NOT NULL REFERENCES partners (id) ON DELETE CASCADE,
    tenant     TEXT NOT NULL REFERENCES tenants (slug) ON DELETE CASCADE,
    PRIMARY KEY (partner_id, tenant)
);

-- With an empty tenant, a row of the provider's own table; with a tenant, that tenant's override.
CREATE TABLE role_rules (
    provider        TEXT NOT NULL,
    tenant          TEXT NOT NULL,
    contact_type_id BIGINT NOT NULL,
    name            TEXT NOT NULL,
    role            TEXT NOT NULL,
    PRIMARY KEY (provider, tenant, contact_type_id)
);

CREATE TABLE signing_keys (
    id                 TEXT NOT NULL PRIMARY KEY,
    algorithm          TEXT NOT NULL,
    public_jwk         TEXT NOT NULL,
    sealed_private_key TEXT NOT NULL,
    created_at         BIGINT NOT NULL,
    active_at          BIGINT NOT NULL
);

-- The tenants in which a provider's own admin tokens may act.
CREATE TABLE admissions (
    provider   TEXT NOT NULL,
    tenant     TEXT NOT NULL REFERENCES tenants (slug) ON DELETE CASCADE,
    created_at BIGINT NOT NULL,
    PRIMARY KEY (provider, tenant)
);

-- Admin API tokens, and the console's one-time links and sessions, told apart by kind.
CREATE TABLE admin_credentials (
    id           TEXT NOT NULL PRIMARY KEY,
    kind         TEXT NOT NULL,
    name         TEXT NOT NULL,
    hash         TEXT NOT NULL UNIQUE,
    read_only    BOOLEAN NOT NULL,
    provider     TEXT NOT NULL,
    created_at   BIGINT NOT NULL,
    expires_at   BIGINT NOT NULL,
    revoked_at   BIGINT NOT NULL,
    last_used_at BIGINT NOT NULL
);

-- The search_ columns repeat four others in lower case and without accents.
CREATE TABLE users (
    id                TEXT NOT NULL PRIMARY KEY,
    tenant            TEXT NOT NULL REFERENCES tenants (slug),
    provider          TEXT NOT NULL,
    partner_user_id   TEXT NOT NULL,
    email             TEXT NOT NULL,
    first_name        TEXT NOT NULL,
    last_name         TEXT NOT NULL,
    roles             TEXT NOT NULL,
    disabled_by       TEXT NOT NULL,
    created_at        BIGINT NOT NULL,
    updated_at        BIGINT NOT NULL,
    search_user_id    TEXT NOT NULL,
    search_email      TEXT NOT NULL,
    search_first_name TEXT NOT NULL,
    search_last_name  TEXT NOT NULL,
    UNIQUE (tenant, provider, partner_user_id)
) WITHOUT ROWID;
CREATE INDEX users_by_user_id ON users (search_user_id);
CREATE INDEX users_by_email ON users (search_email);
CREATE INDEX users_by_first_name ON users (search_first_name);
CREATE INDEX users_by_last_name ON users (search_last_name);
CREATE INDEX users_disabled ON users (tenant, provider, partner_user_id) WHERE disabled_by <> '';

-- Ids of erased users, so that nobody is given one again.
CREATE TABLE retired_user_ids (id TEXT NOT NULL PRIMARY KEY) WITHOUT ROWID;

-- One-time codes: sign-in links, and the codes of the authorization endpoint.
CREATE TABLE codes (
    id           TEXT NOT NULL PRIMARY KEY,
    kind         TEXT NOT NULL,
    tenant       TEXT NOT NULL,
    provider     TEXT NOT NULL,
    user_id      TEXT NOT NULL,
    client_id    TEXT NOT NULL,
    key_id       TEXT NOT NULL,
    partner_id   TEXT NOT NULL,
    redirect_uri TEXT NOT NULL,
    return_to    TEXT NOT NULL DEFAULT '',
    scope        TEXT NOT NULL DEFAULT '',
    nonce        TEXT NOT NULL DEFAULT '',
    challenge    TEXT NOT NULL DEFAULT '',
    issued_at    BIGINT NOT NULL,
    expires_at   BIGINT NOT NULL,
    opened_at    BIGINT NOT NULL DEFAULT 0,
    page_hash    TEXT NOT NULL DEFAULT '',
    browser_hash TEXT NOT NULL DEFAULT '',
    redeemed_at  BIGINT NOT NULL DEFAULT 0,
    session_id   TEXT NOT NULL DEFAULT '',
    revoked_at   BIGINT NOT NULL DEFAULT 0
) WITHOUT ROWID;
CREATE INDEX codes_by_user ON codes (user_id);

CREATE TABLE sessions (
    id             TEXT NOT NULL PRIMARY KEY,
    tenant         TEXT NOT NULL,
    provider       TEXT NOT NULL,
    user_id        TEXT NOT NULL,
    client_id      TEXT NOT NULL,
    key_id         TEXT NOT NULL,
    partner_id     TEXT NOT NULL,
    cookie_hash    TEXT NOT NULL DEFAULT '',
    auth_time      BIGINT NOT NULL,
    created_at     BIGINT NOT NULL,
    last_used_at   BIGINT NOT NULL,
    expires_at     BIGINT NOT NULL,
    max_expires_at BIGINT NOT NULL,
    ended_at       BIGINT NOT NULL DEFAULT 0,
    end_reason     TEXT NOT NULL DEFAULT ''
) WITHOUT ROWID;
CREATE INDEX sessions_by_user ON sessions (user_id);

-- An id begins with its session's id, so a session's tokens are one range of the key.
CREATE TABLE refresh_tokens (
    id           TEXT NOT NULL PRIMARY KEY,
    session_id   TEXT NOT NULL,
    scope        TEXT NOT NULL,
    issued_at    BIGINT NOT NULL,
    rotated_at   BIGINT NOT NULL DEFAULT 0,
    successor_id TEXT NOT NULL DEFAULT ''
) WITHOUT ROWID;

-- Hashes of the ids of partners' JWTs that were used, and of partner access tokens that were revoked.
CREATE TABLE spent_tokens (
    id         TEXT NOT NULL PRIMARY KEY,
    expires_at BIGINT NOT NULL
) WITHOUT ROWID;

CREATE TABLE logout_notices (
    session_id      TEXT NOT NULL PRIMARY KEY,
    tenant          TEXT NOT NULL,
    client_id       TEXT NOT NULL,
    user_id         TEXT NOT NULL,
    created_at      BIGINT NOT NULL,
    attempts        BIGINT NOT NULL,
    next_attempt_at BIGINT NOT NULL
) WITHOUT ROWID;
CREATE INDEX logout_notices_due ON logout_notices (client_id, next_attempt_at);

-- An id begins with its request's id, so the key also finds events by request and by time.
-- partner_user_id and email are kept only where there may be no user to look them up in.
CREATE TABLE audit_events (
    id              TEXT NOT NULL PRIMARY KEY,
    time            BIGINT NOT NULL,
    event           TEXT NOT NULL,
    tenant          TEXT NOT NULL DEFAULT '',
    provider        TEXT NOT NULL DEFAULT '',
    user_id         TEXT NOT NULL DEFAULT '',
    partner_user_id TEXT NOT NULL DEFAULT '',
    email           TEXT NOT NULL DEFAULT '',
    client_id       TEXT NOT NULL DEFAULT '',
    session_id      TEXT NOT NULL DEFAULT '',
    actor           TEXT NOT NULL DEFAULT '',
    ip              TEXT NOT NULL DEFAULT '',
    reason          TEXT NOT NULL DEFAULT '',
    detail          TEXT NOT NULL DEFAULT ''
) WITHOUT ROWID;
CREATE INDEX audit_by_tenant ON audit_events (tenant, id);
CREATE INDEX audit_by_user ON audit_events (user_id, id);
CREATE INDEX audit_by_partner_user_id ON audit_events (partner_user_id, id) WHERE partner_user_id <> '';
CREATE INDEX audit_by_email ON audit_events (email, id) WHERE email <> '';
CREATE INDEX audit_by_rare_event ON audit_events (event, id)
    WHERE event <> 'link.issued' AND event <> 'link.opened' AND event <> 'code.redeemed';

-- Hourly counts of the audit events up to the one that activity_mark names.
CREATE TABLE activity_hours (
    hour     INTEGER NOT NULL PRIMARY KEY,
    sign_ins INTEGER NOT NULL,
    refusals INTEGER NOT NULL
);
CREATE TABLE activity_mark (event_id TEXT NOT NULL);
INSERT INTO activity_mark VALUES ('');
