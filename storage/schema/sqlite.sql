-- The schema that the migrations arrive at. It is only for reading: the migrations make the database, and say why.
-- After adding one, run: go test ./storage -run SchemaDump -update-schema

CREATE TABLE activity_hours (
    hour     INTEGER NOT NULL PRIMARY KEY,
    sign_ins INTEGER NOT NULL,
    refusals INTEGER NOT NULL
);

CREATE TABLE activity_mark (event_id TEXT NOT NULL, sign_ins_event_id TEXT NOT NULL DEFAULT '');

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
, is_public BOOLEAN NOT NULL DEFAULT FALSE, token_id TEXT NOT NULL DEFAULT '', duty TEXT NOT NULL DEFAULT '');

CREATE INDEX admin_credentials_by_token ON admin_credentials (token_id, expires_at) WHERE token_id <> '';

CREATE TABLE admissions (
    provider   TEXT NOT NULL,
    tenant     TEXT NOT NULL REFERENCES tenants (slug) ON DELETE CASCADE,
    created_at BIGINT NOT NULL,
    PRIMARY KEY (provider, tenant)
);

CREATE TRIGGER admission_withdrawn AFTER DELETE ON admissions BEGIN
    INSERT INTO withdrawals (kind, name, reason) VALUES ('admission', OLD.tenant || '/' || OLD.provider, 'deleted')
    ON CONFLICT DO UPDATE SET withdrawn_at = excluded.withdrawn_at, actor = '', request_id = NULL;
END;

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
, replaced_by TEXT NOT NULL DEFAULT '', planned_expires_at BIGINT NOT NULL DEFAULT 0, expiry_set_at BIGINT NOT NULL DEFAULT 0);

CREATE INDEX api_keys_by_tenant ON api_keys (tenant, id);

CREATE INDEX unrevoked_api_keys ON api_keys (tenant, provider, expires_at) WHERE revoked_at = 0;

CREATE TRIGGER api_keys_delete_noted AFTER DELETE ON api_keys
BEGIN INSERT INTO directory_changes VALUES ((SELECT version FROM directory_version), 'key', OLD.hash) ON CONFLICT DO NOTHING; END;

CREATE TRIGGER api_keys_insert_noted AFTER INSERT ON api_keys
BEGIN INSERT INTO directory_changes VALUES ((SELECT version FROM directory_version), 'key', NEW.hash) ON CONFLICT DO NOTHING; END;

CREATE TRIGGER api_keys_update_noted AFTER UPDATE OF tenant, provider, hint, label, scopes, allow_ips, expires_at, revoked_at, replaced_by, planned_expires_at ON api_keys
BEGIN INSERT INTO directory_changes VALUES ((SELECT version FROM directory_version), 'key', NEW.hash) ON CONFLICT DO NOTHING; END;

CREATE TRIGGER key_deleted AFTER DELETE ON api_keys BEGIN
    INSERT INTO withdrawals (kind, name, reason) SELECT 'secret', OLD.hash, 'deleted' WHERE OLD.hash <> '' ON CONFLICT DO NOTHING;
    UPDATE withdrawals SET record = json_object(
        'id', OLD.id, 'tenant', OLD.tenant, 'provider', OLD.provider, 'hash', OLD.hash, 'hint', OLD.hint, 'label', OLD.label,
        'scopes', OLD.scopes, 'allow_ips', OLD.allow_ips, 'created_at', OLD.created_at, 'expires_at', OLD.expires_at, 'revoked_at', OLD.revoked_at,
        'last_used_at', OLD.last_used_at, 'replaced_by', OLD.replaced_by, 'planned_expires_at', OLD.planned_expires_at)
    WHERE kind = 'secret' AND name = OLD.hash;
    INSERT INTO retired_keys (hash) VALUES (OLD.hash) ON CONFLICT DO NOTHING;
END;

CREATE TRIGGER key_inserted_withdrawn AFTER INSERT ON api_keys WHEN NEW.revoked_at <> 0 OR NEW.replaced_by <> '' BEGIN
    INSERT INTO withdrawals (kind, name, reason) SELECT 'secret', NEW.hash, iif(NEW.revoked_at <> 0, 'revoked', 'replaced') WHERE NEW.hash <> ''
    ON CONFLICT DO UPDATE SET reason = excluded.reason, withdrawn_at = excluded.withdrawn_at, actor = '', request_id = NULL
    WHERE excluded.reason = 'revoked' AND reason <> 'revoked';
END;

CREATE TRIGGER key_is_not_withdrawn BEFORE INSERT ON api_keys
WHEN EXISTS (SELECT 1 FROM withdrawals WHERE kind = 'secret' AND name = NEW.hash) BEGIN
    SELECT RAISE(ABORT, 'this key or secret was withdrawn, and cannot be used again');
END;

CREATE TRIGGER key_retired AFTER DELETE ON api_keys WHEN OLD.revoked_at <> 0 OR OLD.replaced_by <> ''
BEGIN INSERT INTO retired_keys (hash) VALUES (OLD.hash) ON CONFLICT DO NOTHING; END;

CREATE TRIGGER key_withdrawn AFTER UPDATE OF revoked_at, replaced_by ON api_keys WHEN NEW.revoked_at <> 0 OR NEW.replaced_by <> '' BEGIN
    INSERT INTO withdrawals (kind, name, reason) SELECT 'secret', NEW.hash, iif(NEW.revoked_at <> 0, 'revoked', 'replaced') WHERE NEW.hash <> ''
    ON CONFLICT DO UPDATE SET reason = excluded.reason, withdrawn_at = excluded.withdrawn_at, actor = '', request_id = NULL
    WHERE excluded.reason = 'revoked' AND reason <> 'revoked';
END;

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
, named_provider TEXT NOT NULL DEFAULT '', amr TEXT NOT NULL DEFAULT '', link_id TEXT NOT NULL DEFAULT '', feed_position BIGINT) WITHOUT ROWID;

CREATE INDEX audit_by_email ON audit_events (email, id) WHERE email <> '';

CREATE INDEX audit_by_feed_position ON audit_events (feed_position) WHERE feed_position IS NOT NULL;

CREATE INDEX audit_by_login_refusal ON audit_events (tenant, reason, id) WHERE event = 'login.refused';

CREATE INDEX audit_by_partner_user_id ON audit_events (partner_user_id, id) WHERE partner_user_id <> '';

CREATE INDEX audit_by_rare_event ON audit_events (event, id)
    WHERE event <> 'link.issued' AND event <> 'link.opened' AND event <> 'code.redeemed';

CREATE INDEX audit_by_tenant ON audit_events (tenant, id);

CREATE INDEX audit_by_user ON audit_events (user_id, id);

CREATE TRIGGER audit_event_numbered AFTER INSERT ON audit_events WHEN NEW.feed_position IS NULL BEGIN
    UPDATE audit_events SET feed_position = (SELECT COALESCE(MAX(feed_position), 0) FROM audit_events WHERE feed_position IS NOT NULL) + 1 WHERE id = NEW.id;
END;

CREATE TABLE audit_feed (unnumbered_until TEXT NOT NULL);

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

CREATE TRIGGER client_secret_is_not_withdrawn BEFORE INSERT ON clients
WHEN EXISTS (SELECT 1 FROM withdrawals WHERE kind = 'secret' AND name = NEW.secret_hash) BEGIN
    SELECT RAISE(ABORT, 'this key or secret was withdrawn, and cannot be used again');
END;

CREATE TRIGGER client_secret_replaced AFTER UPDATE OF secret_hash ON clients WHEN OLD.secret_hash <> NEW.secret_hash BEGIN
    INSERT INTO withdrawals (kind, name, reason) SELECT 'secret', OLD.secret_hash, 'replaced' WHERE OLD.secret_hash <> '' ON CONFLICT DO NOTHING;
END;

CREATE TRIGGER client_withdrawn AFTER DELETE ON clients BEGIN
    INSERT INTO withdrawals (kind, name, reason) SELECT 'secret', OLD.secret_hash, 'deleted' WHERE OLD.secret_hash <> '' ON CONFLICT DO NOTHING;
    INSERT INTO withdrawals (kind, name, reason) VALUES ('client', OLD.id, 'deleted')
    ON CONFLICT DO UPDATE SET withdrawn_at = excluded.withdrawn_at, actor = '', request_id = NULL;
END;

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
, user_version BIGINT NOT NULL DEFAULT 0, launch TEXT NOT NULL DEFAULT '', amr TEXT NOT NULL DEFAULT '') WITHOUT ROWID;

CREATE INDEX codes_by_user ON codes (user_id);

CREATE TABLE defined_roles (name TEXT NOT NULL PRIMARY KEY);

CREATE TRIGGER role_withdrawn AFTER DELETE ON defined_roles BEGIN
    INSERT INTO withdrawals (kind, name, reason) VALUES ('role', OLD.name, 'deleted')
    ON CONFLICT DO UPDATE SET withdrawn_at = excluded.withdrawn_at, actor = '', request_id = NULL;
END;

CREATE TABLE deleted_tenants (
    slug    TEXT NOT NULL PRIMARY KEY,
    version BIGINT NOT NULL
);

CREATE TABLE deleted_users (
    id          TEXT NOT NULL PRIMARY KEY,
    merged_into TEXT NOT NULL,
    tenant      TEXT NOT NULL,
    version     BIGINT NOT NULL
);

CREATE INDEX deleted_users_by_survivor ON deleted_users (merged_into);

CREATE TABLE directory_changes (
    version BIGINT NOT NULL,
    kind    TEXT NOT NULL,
    name    TEXT NOT NULL,
    PRIMARY KEY (version, kind, name)
) WITHOUT ROWID;

CREATE TABLE directory_version (version BIGINT NOT NULL);

CREATE TRIGGER directory_version_stamped AFTER UPDATE ON directory_version BEGIN
    DELETE FROM directory_changes WHERE version = NEW.version - 10000;
    INSERT INTO directory_changes VALUES (NEW.version, 'stamp', hex(randomblob(16)));
END;

CREATE TABLE event_feed (
    clock     BIGINT NOT NULL,
    purged_to TEXT NOT NULL
);

CREATE TABLE events (
    id      TEXT NOT NULL PRIMARY KEY,
    time    BIGINT NOT NULL,
    type    TEXT NOT NULL,
    tenant  TEXT NOT NULL,
    user_id TEXT NOT NULL,
    version BIGINT NOT NULL,
    record  TEXT NOT NULL
);

CREATE INDEX events_by_user ON events (user_id);

CREATE TABLE form_submissions (
    id             TEXT NOT NULL PRIMARY KEY,
    created_at     BIGINT NOT NULL,
    finished_at    BIGINT NOT NULL DEFAULT 0,
    sealed_outcome TEXT NOT NULL DEFAULT ''
);

CREATE TABLE former_profiles (
    user_id         TEXT NOT NULL,
    version         BIGINT NOT NULL,
    until_position  BIGINT NOT NULL,
    changed_at      BIGINT NOT NULL DEFAULT (CAST(round((julianday('now') - 2440587.5) * 86400000) AS INTEGER)),
    tenant          TEXT NOT NULL,
    provider        TEXT NOT NULL,
    partner_user_id TEXT NOT NULL,
    linked          TEXT NOT NULL,
    email           TEXT NOT NULL,
    first_name      TEXT NOT NULL,
    last_name       TEXT NOT NULL,
    PRIMARY KEY (user_id, version)
) WITHOUT ROWID;

CREATE INDEX former_profiles_by_age ON former_profiles (changed_at);

CREATE INDEX former_profiles_by_partner_user_id ON former_profiles (partner_user_id);

CREATE TABLE former_tenants (
    user_id TEXT NOT NULL,
    version BIGINT NOT NULL,
    tenant  TEXT NOT NULL,
    PRIMARY KEY (user_id, version)
) WITHOUT ROWID;

CREATE TABLE linked_identities (
    tenant          TEXT NOT NULL REFERENCES tenants (slug) ON DELETE CASCADE,
    provider        TEXT NOT NULL,
    partner_user_id TEXT NOT NULL,
    user_id         TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    search_user_id  TEXT NOT NULL,
    blocked         BOOLEAN NOT NULL,
    PRIMARY KEY (tenant, provider, partner_user_id)
) WITHOUT ROWID;

CREATE INDEX linked_identities_by_user ON linked_identities (user_id);

CREATE INDEX linked_identities_by_user_id ON linked_identities (search_user_id);

CREATE TABLE logout_notices (
    session_id      TEXT NOT NULL PRIMARY KEY,
    tenant          TEXT NOT NULL,
    client_id       TEXT NOT NULL,
    user_id         TEXT NOT NULL,
    created_at      BIGINT NOT NULL,
    attempts        BIGINT NOT NULL,
    next_attempt_at BIGINT NOT NULL
, backchannel_logout_uri TEXT NOT NULL DEFAULT '', initiate_login_uri TEXT NOT NULL DEFAULT '', token_alg TEXT NOT NULL DEFAULT '') WITHOUT ROWID;

CREATE INDEX logout_notices_due ON logout_notices (client_id, next_attempt_at, session_id);

CREATE TABLE merged_users (
    id          TEXT NOT NULL PRIMARY KEY,
    merged_into TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    tenant      TEXT NOT NULL,
    version     BIGINT NOT NULL
) WITHOUT ROWID;

CREATE INDEX merged_users_by_survivor ON merged_users (merged_into);

CREATE TRIGGER merged_user_deleted AFTER DELETE ON merged_users BEGIN
    INSERT INTO deleted_users VALUES (OLD.id, OLD.merged_into, OLD.tenant, OLD.version)
    ON CONFLICT DO UPDATE SET merged_into = excluded.merged_into, tenant = excluded.tenant, version = excluded.version;
END;

CREATE TABLE name_words (
    word    TEXT NOT NULL,
    user_id TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    PRIMARY KEY (word, user_id)
) WITHOUT ROWID;

CREATE INDEX name_words_by_user ON name_words (user_id, word);

CREATE TABLE named_role_rules (
    provider TEXT NOT NULL,
    tenant   TEXT NOT NULL,
    role_key TEXT NOT NULL,
    name     TEXT NOT NULL,
    role     TEXT NOT NULL,
    PRIMARY KEY (provider, tenant, role_key)
);

CREATE INDEX named_role_rules_by_tenant ON named_role_rules (tenant);

CREATE TRIGGER named_role_rules_delete_noted AFTER DELETE ON named_role_rules
BEGIN INSERT INTO directory_changes VALUES ((SELECT version FROM directory_version), 'roles', OLD.tenant) ON CONFLICT DO NOTHING; END;

CREATE TRIGGER named_role_rules_insert_noted AFTER INSERT ON named_role_rules
BEGIN INSERT INTO directory_changes VALUES ((SELECT version FROM directory_version), 'roles', NEW.tenant) ON CONFLICT DO NOTHING; END;

CREATE TRIGGER named_role_rules_update_noted AFTER UPDATE ON named_role_rules
BEGIN INSERT INTO directory_changes VALUES ((SELECT version FROM directory_version), 'roles', NEW.tenant) ON CONFLICT DO NOTHING; END;

CREATE TABLE partner_tenants (
    partner_id TEXT NOT NULL REFERENCES partners (id) ON DELETE CASCADE,
    tenant     TEXT NOT NULL REFERENCES tenants (slug) ON DELETE CASCADE,
    PRIMARY KEY (partner_id, tenant)
);

CREATE TRIGGER partner_tenants_delete_noted AFTER DELETE ON partner_tenants
BEGIN INSERT INTO directory_changes VALUES ((SELECT version FROM directory_version), 'partner', OLD.partner_id) ON CONFLICT DO NOTHING; END;

CREATE TRIGGER partner_tenants_insert_noted AFTER INSERT ON partner_tenants
BEGIN INSERT INTO directory_changes VALUES ((SELECT version FROM directory_version), 'partner', NEW.partner_id) ON CONFLICT DO NOTHING; END;

CREATE TRIGGER partner_tenants_update_noted AFTER UPDATE ON partner_tenants
BEGIN INSERT INTO directory_changes VALUES ((SELECT version FROM directory_version), 'partner', NEW.partner_id) ON CONFLICT DO NOTHING; END;

CREATE TABLE partner_withdrawals (
    partner_id   TEXT NOT NULL REFERENCES partners (id) ON DELETE CASCADE,
    kind         TEXT NOT NULL,
    name         TEXT NOT NULL,
    withdrawn_at BIGINT NOT NULL,
    PRIMARY KEY (partner_id, kind, name)
);

CREATE TRIGGER partner_withdrawals_delete_noted AFTER DELETE ON partner_withdrawals
BEGIN INSERT INTO directory_changes VALUES ((SELECT version FROM directory_version), 'partner', OLD.partner_id) ON CONFLICT DO NOTHING; END;

CREATE TRIGGER partner_withdrawals_insert_noted AFTER INSERT ON partner_withdrawals
BEGIN INSERT INTO directory_changes VALUES ((SELECT version FROM directory_version), 'partner', NEW.partner_id) ON CONFLICT DO NOTHING; END;

CREATE TRIGGER partner_withdrawals_update_noted AFTER UPDATE ON partner_withdrawals
BEGIN INSERT INTO directory_changes VALUES ((SELECT version FROM directory_version), 'partner', NEW.partner_id) ON CONFLICT DO NOTHING; END;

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
, discovery_url TEXT NOT NULL DEFAULT '', upstream_scopes TEXT NOT NULL DEFAULT '[]', tenant_values TEXT NOT NULL DEFAULT '[]', branches_claim TEXT NOT NULL DEFAULT '');

CREATE TRIGGER partner_secret_is_not_withdrawn BEFORE INSERT ON partners
WHEN EXISTS (SELECT 1 FROM withdrawals WHERE kind = 'secret' AND name = NEW.secret_hash) BEGIN
    SELECT RAISE(ABORT, 'this key or secret was withdrawn, and cannot be used again');
END;

CREATE TRIGGER partner_secret_replaced AFTER UPDATE OF secret_hash ON partners WHEN OLD.secret_hash <> NEW.secret_hash BEGIN
    INSERT INTO withdrawals (kind, name, reason) SELECT 'secret', OLD.secret_hash, 'replaced' WHERE OLD.secret_hash <> '' ON CONFLICT DO NOTHING;
END;

CREATE TRIGGER partner_withdrawn AFTER DELETE ON partners BEGIN
    INSERT INTO withdrawals (kind, name, reason) SELECT 'secret', OLD.secret_hash, 'deleted' WHERE OLD.secret_hash <> '' ON CONFLICT DO NOTHING;
    INSERT INTO withdrawals (kind, name, reason) VALUES ('partner', OLD.id, 'deleted')
    ON CONFLICT DO UPDATE SET withdrawn_at = excluded.withdrawn_at, actor = '', request_id = NULL;
END;

CREATE TRIGGER partners_delete_noted AFTER DELETE ON partners
BEGIN INSERT INTO directory_changes VALUES ((SELECT version FROM directory_version), 'partner', OLD.id) ON CONFLICT DO NOTHING; END;

CREATE TRIGGER partners_insert_noted AFTER INSERT ON partners
BEGIN INSERT INTO directory_changes VALUES ((SELECT version FROM directory_version), 'partner', NEW.id) ON CONFLICT DO NOTHING; END;

CREATE TRIGGER partners_update_noted AFTER UPDATE ON partners
BEGIN INSERT INTO directory_changes VALUES ((SELECT version FROM directory_version), 'partner', NEW.id) ON CONFLICT DO NOTHING; END;

CREATE TABLE pending_events (
    seq     INTEGER PRIMARY KEY,
    time    BIGINT NOT NULL DEFAULT (CAST(round((julianday('now') - 2440587.5) * 86400000) AS INTEGER)),
    type    TEXT NOT NULL,
    tenant  TEXT NOT NULL,
    user_id TEXT NOT NULL,
    version BIGINT NOT NULL,
    record  TEXT NOT NULL
);

CREATE INDEX pending_events_by_user ON pending_events (user_id);

CREATE TABLE pending_revocations (
    id            TEXT NOT NULL PRIMARY KEY,
    tenant        TEXT NOT NULL REFERENCES tenants (slug) ON DELETE CASCADE,
    key_id        TEXT NOT NULL,
    partner_id    TEXT NOT NULL,
    keep_sessions BOOLEAN NOT NULL,
    reason        TEXT NOT NULL,
    leased_until  BIGINT NOT NULL
);

CREATE TABLE refresh_tokens (
    id           TEXT NOT NULL PRIMARY KEY,
    session_id   TEXT NOT NULL,
    scope        TEXT NOT NULL,
    issued_at    BIGINT NOT NULL,
    rotated_at   BIGINT NOT NULL DEFAULT 0,
    successor_id TEXT NOT NULL DEFAULT ''
, chain_hash TEXT NOT NULL DEFAULT '', recent TEXT NOT NULL DEFAULT '', retry_hash TEXT NOT NULL DEFAULT '') WITHOUT ROWID;

CREATE TABLE retired_keys (hash TEXT NOT NULL PRIMARY KEY) WITHOUT ROWID;

CREATE TABLE retired_user_ids (id TEXT NOT NULL PRIMARY KEY) WITHOUT ROWID;

CREATE TRIGGER profiles_erased BEFORE INSERT ON retired_user_ids BEGIN
    DELETE FROM former_profiles WHERE user_id IN (SELECT id FROM deleted_users WHERE id = NEW.id OR merged_into = NEW.id);
END;

CREATE TRIGGER user_id_retired AFTER INSERT ON retired_user_ids BEGIN
    UPDATE pending_events SET record = '' WHERE user_id IN (SELECT id FROM deleted_users WHERE id = NEW.id OR merged_into = NEW.id);
    UPDATE events SET record = '' WHERE user_id IN (SELECT id FROM deleted_users WHERE id = NEW.id OR merged_into = NEW.id);
    INSERT INTO pending_events (type, tenant, user_id, version, record)
    SELECT 'user.erased', tenant, id, version + 1, '' FROM deleted_users WHERE id = NEW.id OR merged_into = NEW.id;
    DELETE FROM deleted_users WHERE id = NEW.id OR merged_into = NEW.id;
END;

CREATE TABLE role_rules (
    provider        TEXT NOT NULL,
    tenant          TEXT NOT NULL,
    contact_type_id BIGINT NOT NULL,
    name            TEXT NOT NULL,
    role            TEXT NOT NULL,
    PRIMARY KEY (provider, tenant, contact_type_id)
);

CREATE INDEX role_rules_by_tenant ON role_rules (tenant);

CREATE TRIGGER role_rules_delete_noted AFTER DELETE ON role_rules
BEGIN INSERT INTO directory_changes VALUES ((SELECT version FROM directory_version), 'roles', OLD.tenant) ON CONFLICT DO NOTHING; END;

CREATE TRIGGER role_rules_insert_noted AFTER INSERT ON role_rules
BEGIN INSERT INTO directory_changes VALUES ((SELECT version FROM directory_version), 'roles', NEW.tenant) ON CONFLICT DO NOTHING; END;

CREATE TRIGGER role_rules_update_noted AFTER UPDATE ON role_rules
BEGIN INSERT INTO directory_changes VALUES ((SELECT version FROM directory_version), 'roles', NEW.tenant) ON CONFLICT DO NOTHING; END;

CREATE TABLE schema_compatibility (
    version        BIGINT NOT NULL PRIMARY KEY,
    oldest_version BIGINT NOT NULL
);

CREATE TABLE "scim_accounts" (
    user_id          TEXT NOT NULL PRIMARY KEY,
    tenant           TEXT NOT NULL,
    provider         TEXT NOT NULL,
    user_name        TEXT NOT NULL,
    folded_user_name TEXT NOT NULL,
    external_id      TEXT NOT NULL,
    emails           TEXT NOT NULL,
    roles            TEXT NOT NULL,
    removed          TEXT NOT NULL,
    revision         INTEGER NOT NULL,
    changed_at       INTEGER NOT NULL,
    -- Zero for every live account, so that only those contend for a name.
    deleted_at       INTEGER NOT NULL,
    owner_id         TEXT REFERENCES users (id) ON DELETE CASCADE,
    scim_id          TEXT
);

CREATE INDEX scim_accounts_by_external_id ON scim_accounts (tenant, provider, external_id, deleted_at, user_id);

CREATE UNIQUE INDEX scim_accounts_by_id ON scim_accounts (tenant, provider, scim_id);

CREATE UNIQUE INDEX scim_accounts_by_name ON scim_accounts (tenant, provider, folded_user_name, deleted_at);

CREATE INDEX scim_accounts_by_owner ON scim_accounts (owner_id, tenant, provider, deleted_at);

CREATE INDEX scim_accounts_in_order ON scim_accounts (tenant, provider, deleted_at, user_id);

CREATE INDEX scim_accounts_with_several_emails ON scim_accounts (tenant, provider, owner_id) WHERE emails LIKE '%},{%';

CREATE TRIGGER scim_account_completed AFTER INSERT ON scim_accounts WHEN NEW.owner_id IS NULL
BEGIN UPDATE scim_accounts SET owner_id = user_id, scim_id = user_id WHERE user_id = NEW.user_id; END;

CREATE TABLE session_limits (
    id      BIGINT NOT NULL PRIMARY KEY CHECK (id = 1),
    idle_ms BIGINT NOT NULL,
    max_ms  BIGINT NOT NULL
);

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
, amr TEXT NOT NULL DEFAULT '') WITHOUT ROWID;

CREATE INDEX sessions_by_user ON sessions (user_id);

CREATE TABLE signing_keys (
    id                 TEXT NOT NULL PRIMARY KEY,
    algorithm          TEXT NOT NULL,
    public_jwk         TEXT NOT NULL,
    sealed_private_key TEXT NOT NULL,
    created_at         BIGINT NOT NULL,
    active_at          BIGINT NOT NULL
, sealed_spares TEXT NOT NULL DEFAULT '');

CREATE TABLE spent_tokens (
    id         TEXT NOT NULL PRIMARY KEY,
    expires_at BIGINT NOT NULL
) WITHOUT ROWID;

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
, links_from_version BIGINT NOT NULL DEFAULT 0, version BIGINT NOT NULL DEFAULT 1, launch_url TEXT NOT NULL DEFAULT '', require_launch BOOLEAN NOT NULL DEFAULT FALSE, require_mfa BOOLEAN NOT NULL DEFAULT FALSE, session_idle_ms BIGINT NOT NULL DEFAULT 0, session_max_ms BIGINT NOT NULL DEFAULT 0);

CREATE TRIGGER tenant_changed AFTER UPDATE ON tenants
WHEN (OLD.name, OLD.client_id, OLD.redirect_uri, OLD.link_ttl_ms, OLD.link_mode, OLD.partner_url, OLD.frame_ancestors, OLD.suspended,
       OLD.launch_url, OLD.require_launch, OLD.require_mfa, OLD.session_idle_ms, OLD.session_max_ms)
  <> (NEW.name, NEW.client_id, NEW.redirect_uri, NEW.link_ttl_ms, NEW.link_mode, NEW.partner_url, NEW.frame_ancestors, NEW.suspended,
       NEW.launch_url, NEW.require_launch, NEW.require_mfa, NEW.session_idle_ms, NEW.session_max_ms)
BEGIN
    UPDATE tenants SET version = OLD.version + 1 WHERE slug = NEW.slug;
    INSERT INTO pending_events (type, tenant, user_id, version, record)
    VALUES (CASE
        WHEN OLD.suspended = NEW.suspended THEN 'tenant.updated'
        WHEN NEW.suspended THEN 'tenant.suspended'
        ELSE 'tenant.resumed' END, NEW.slug, '', OLD.version + 1, json_object(
        'name', NEW.name, 'clientId', NEW.client_id, 'redirectUri', NEW.redirect_uri, 'linkTtlMillis', NEW.link_ttl_ms,
        'linkMode', NEW.link_mode, 'partnerUrl', NEW.partner_url, 'frameAncestors', json(NEW.frame_ancestors),
        'suspended', json(iif(NEW.suspended, 'true', 'false')), 'createdAt', NEW.created_at,
        'launchUrl', NEW.launch_url, 'requireLaunch', json(iif(NEW.require_launch, 'true', 'false')),
        'requireMfa', json(iif(NEW.require_mfa, 'true', 'false')),
        'sessionIdleMillis', NEW.session_idle_ms, 'sessionMaxMillis', NEW.session_max_ms));
END;

CREATE TRIGGER tenant_created AFTER INSERT ON tenants BEGIN
    UPDATE tenants SET version = COALESCE((SELECT version FROM deleted_tenants WHERE slug = NEW.slug), 0) + 1 WHERE slug = NEW.slug;
    INSERT INTO pending_events (type, tenant, user_id, version, record)
    VALUES ('tenant.created', NEW.slug, '', (SELECT version FROM tenants WHERE slug = NEW.slug), json_object(
        'name', NEW.name, 'clientId', NEW.client_id, 'redirectUri', NEW.redirect_uri, 'linkTtlMillis', NEW.link_ttl_ms,
        'linkMode', NEW.link_mode, 'partnerUrl', NEW.partner_url, 'frameAncestors', json(NEW.frame_ancestors),
        'suspended', json(iif(NEW.suspended, 'true', 'false')), 'createdAt', NEW.created_at,
        'launchUrl', NEW.launch_url, 'requireLaunch', json(iif(NEW.require_launch, 'true', 'false')),
        'requireMfa', json(iif(NEW.require_mfa, 'true', 'false')),
        'sessionIdleMillis', NEW.session_idle_ms, 'sessionMaxMillis', NEW.session_max_ms));
END;

CREATE TRIGGER tenant_deleted AFTER DELETE ON tenants BEGIN
    INSERT INTO deleted_tenants VALUES (OLD.slug, OLD.version + 1) ON CONFLICT (slug) DO UPDATE SET version = excluded.version;
    INSERT INTO pending_events (type, tenant, user_id, version, record)
    VALUES ('tenant.deleted', OLD.slug, '', OLD.version + 1, json_object(
        'name', OLD.name, 'clientId', OLD.client_id, 'redirectUri', OLD.redirect_uri, 'linkTtlMillis', OLD.link_ttl_ms,
        'linkMode', OLD.link_mode, 'partnerUrl', OLD.partner_url, 'frameAncestors', json(OLD.frame_ancestors),
        'suspended', json(iif(OLD.suspended, 'true', 'false')), 'createdAt', OLD.created_at,
        'launchUrl', OLD.launch_url, 'requireLaunch', json(iif(OLD.require_launch, 'true', 'false')),
        'requireMfa', json(iif(OLD.require_mfa, 'true', 'false')),
        'sessionIdleMillis', OLD.session_idle_ms, 'sessionMaxMillis', OLD.session_max_ms));
END;

CREATE TRIGGER tenant_inherits_no_webhook AFTER INSERT ON tenants BEGIN
    UPDATE webhooks SET tenants = COALESCE(NULLIF((SELECT json_group_array(value) FROM json_each(tenants) WHERE value <> NEW.slug), '[]'), '["(none)"]')
    WHERE EXISTS (SELECT 1 FROM json_each(tenants) WHERE value = NEW.slug);
END;

CREATE TRIGGER tenant_withdrawn AFTER DELETE ON tenants BEGIN
    INSERT INTO withdrawals (kind, name, reason) VALUES ('tenant', OLD.slug, 'deleted')
    ON CONFLICT DO UPDATE SET withdrawn_at = excluded.withdrawn_at, actor = '', request_id = NULL;
END;

CREATE TRIGGER tenants_delete_noted AFTER DELETE ON tenants
BEGIN INSERT INTO directory_changes VALUES ((SELECT version FROM directory_version), 'tenant', OLD.slug) ON CONFLICT DO NOTHING; END;

CREATE TRIGGER tenants_insert_noted AFTER INSERT ON tenants
BEGIN INSERT INTO directory_changes VALUES ((SELECT version FROM directory_version), 'tenant', NEW.slug) ON CONFLICT DO NOTHING; END;

CREATE TRIGGER tenants_update_noted AFTER UPDATE ON tenants
BEGIN INSERT INTO directory_changes VALUES ((SELECT version FROM directory_version), 'tenant', NEW.slug) ON CONFLICT DO NOTHING; END;

CREATE TABLE unindexed_names (user_id TEXT NOT NULL PRIMARY KEY REFERENCES users (id) ON DELETE CASCADE) WITHOUT ROWID;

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
    search_last_name  TEXT NOT NULL, branches TEXT NOT NULL DEFAULT '[]', version BIGINT NOT NULL DEFAULT 1, linked TEXT NOT NULL DEFAULT '[]', disabling_providers TEXT NOT NULL DEFAULT '[]', merged_into TEXT NOT NULL DEFAULT '', awaiting_sign_in BOOLEAN NOT NULL DEFAULT FALSE, links_from_version BIGINT NOT NULL DEFAULT 0, last_sign_in_at BIGINT NOT NULL DEFAULT 0, vouched_provider TEXT NOT NULL DEFAULT '', vouched_keys TEXT NOT NULL DEFAULT '[]', vouched_roles TEXT NOT NULL DEFAULT '[]',
    UNIQUE (tenant, provider, partner_user_id)
) WITHOUT ROWID;

CREATE INDEX users_by_email ON users (search_email);

CREATE INDEX users_by_first_name ON users (search_first_name);

CREATE INDEX users_by_idle_time ON users ((COALESCE(NULLIF(last_sign_in_at, 0), created_at)), id);

CREATE INDEX users_by_last_name ON users (search_last_name);

CREATE INDEX users_by_roles ON users (roles, tenant, provider, partner_user_id);

CREATE INDEX users_by_tenant_and_idle_time ON users (tenant, (COALESCE(NULLIF(last_sign_in_at, 0), created_at)), id);

CREATE INDEX users_by_user_id ON users (search_user_id);

CREATE INDEX users_disabled ON users (tenant, provider, partner_user_id) WHERE disabled_by <> '';

CREATE INDEX users_with_role_drift ON users (tenant, provider, partner_user_id) WHERE vouched_roles <> '[]' AND vouched_roles <> roles;

CREATE TRIGGER identity_is_free BEFORE INSERT ON users
WHEN EXISTS (SELECT 1 FROM linked_identities WHERE tenant = NEW.tenant AND provider = NEW.provider AND partner_user_id = NEW.partner_user_id)
BEGIN
    SELECT RAISE(ABORT, 'this identity is linked to a user');
END;

CREATE TRIGGER name_added AFTER INSERT ON users WHEN (NEW.search_first_name || NEW.search_last_name) GLOB '*[^a-z0-9]*' BEGIN
    INSERT INTO unindexed_names VALUES (NEW.id) ON CONFLICT DO NOTHING;
END;

CREATE TRIGGER name_changed AFTER UPDATE OF search_first_name, search_last_name ON users
WHEN (OLD.search_first_name, OLD.search_last_name) <> (NEW.search_first_name, NEW.search_last_name) BEGIN
    INSERT INTO unindexed_names VALUES (NEW.id) ON CONFLICT DO NOTHING;
END;

CREATE TRIGGER profile_changed AFTER UPDATE OF tenant, provider, partner_user_id, linked, email, first_name, last_name ON users
WHEN OLD.provider <> '' AND (OLD.tenant, OLD.provider, OLD.partner_user_id, OLD.linked, OLD.email, OLD.first_name, OLD.last_name)
  <> (NEW.tenant, NEW.provider, NEW.partner_user_id, NEW.linked, NEW.email, NEW.first_name, NEW.last_name)
BEGIN
    INSERT INTO former_profiles (user_id, version, until_position, tenant, provider, partner_user_id, linked, email, first_name, last_name)
    VALUES (OLD.id, OLD.version, (SELECT COALESCE(MAX(feed_position), 0) FROM audit_events WHERE feed_position IS NOT NULL),
        OLD.tenant, OLD.provider, OLD.partner_user_id, OLD.linked, OLD.email, OLD.first_name, OLD.last_name)
    ON CONFLICT (user_id, version) DO UPDATE SET until_position = excluded.until_position;
END;

CREATE TRIGGER profile_deleted AFTER DELETE ON users BEGIN
    INSERT INTO former_profiles (user_id, version, until_position, tenant, provider, partner_user_id, linked, email, first_name, last_name)
    VALUES (OLD.id, OLD.version, (SELECT COALESCE(MAX(feed_position), 0) FROM audit_events WHERE feed_position IS NOT NULL),
        OLD.tenant, OLD.provider, OLD.partner_user_id, OLD.linked, OLD.email, OLD.first_name, OLD.last_name)
    ON CONFLICT (user_id, version) DO UPDATE SET until_position = excluded.until_position;
END;

CREATE TRIGGER user_changed AFTER UPDATE ON users
WHEN NEW.provider <> '' AND
    (OLD.tenant, OLD.provider, OLD.partner_user_id, OLD.linked, OLD.merged_into,
     OLD.email, OLD.first_name, OLD.last_name, OLD.roles, OLD.branches, OLD.disabled_by) <>
    (NEW.tenant, NEW.provider, NEW.partner_user_id, NEW.linked, NEW.merged_into,
     NEW.email, NEW.first_name, NEW.last_name, NEW.roles, NEW.branches, NEW.disabled_by)
BEGIN
    UPDATE users SET version = OLD.version + 1 WHERE id = NEW.id;
    INSERT INTO pending_events (type, tenant, user_id, version, record)
    VALUES (CASE
        WHEN NEW.merged_into <> '' THEN 'user.disabled'
        WHEN (OLD.disabled_by = '') = (NEW.disabled_by = '') THEN 'user.updated'
        WHEN NEW.disabled_by = '' THEN 'user.enabled'
        ELSE 'user.disabled' END, NEW.tenant, NEW.id, OLD.version + 1, json_object(
        'provider', NEW.provider, 'partnerUserId', NEW.partner_user_id, 'linked', json(NEW.linked), 'email', NEW.email,
        'firstName', NEW.first_name, 'lastName', NEW.last_name, 'roles', json(NEW.roles), 'branches', json(NEW.branches),
        'disabledBy', NEW.disabled_by, 'mergedInto', NEW.merged_into, 'createdAt', NEW.created_at, 'updatedAt', NEW.updated_at));
END;

CREATE TRIGGER user_created AFTER INSERT ON users BEGIN
    INSERT INTO pending_events (type, tenant, user_id, version, record)
    VALUES ('user.created', NEW.tenant, NEW.id, NEW.version, json_object(
        'provider', NEW.provider, 'partnerUserId', NEW.partner_user_id, 'linked', json(NEW.linked), 'email', NEW.email,
        'firstName', NEW.first_name, 'lastName', NEW.last_name, 'roles', json(NEW.roles), 'branches', json(NEW.branches),
        'disabledBy', NEW.disabled_by, 'mergedInto', NEW.merged_into, 'createdAt', NEW.created_at, 'updatedAt', NEW.updated_at));
END;

CREATE TRIGGER user_deleted AFTER DELETE ON users WHEN OLD.merged_into = '' BEGIN
    INSERT INTO deleted_users VALUES (OLD.id, OLD.merged_into, OLD.tenant, OLD.version)
    ON CONFLICT DO UPDATE SET merged_into = excluded.merged_into, tenant = excluded.tenant, version = excluded.version;
END;

CREATE TRIGGER user_enabled AFTER UPDATE ON users WHEN OLD.disabled_by <> '' AND NEW.disabled_by = ''
BEGIN
    SELECT RAISE(ABORT, 'another provider has disabled this user') WHERE NEW.disabling_providers <> '[]';
    DELETE FROM linked_identities WHERE user_id = NEW.id AND blocked;
END;

CREATE TABLE webhook_attempts (
    webhook_id  TEXT NOT NULL REFERENCES webhooks (id) ON DELETE CASCADE,
    id          TEXT NOT NULL,
    time        BIGINT NOT NULL,
    event_id    TEXT NOT NULL,
    event_type  TEXT NOT NULL,
    number      BIGINT NOT NULL,
    status      BIGINT NOT NULL,
    failure     TEXT NOT NULL,
    duration_ms BIGINT NOT NULL,
    PRIMARY KEY (webhook_id, id)
) WITHOUT ROWID;

CREATE TABLE webhook_deliveries (
    event_id         TEXT NOT NULL REFERENCES events (id) ON DELETE CASCADE,
    webhook_id       TEXT NOT NULL REFERENCES webhooks (id) ON DELETE CASCADE,
    queued_at        BIGINT NOT NULL,
    attempts         BIGINT NOT NULL DEFAULT 0,
    first_attempt_at BIGINT NOT NULL DEFAULT 0,
    next_attempt_at  BIGINT NOT NULL DEFAULT 0,
    PRIMARY KEY (event_id, webhook_id)
) WITHOUT ROWID;

CREATE INDEX webhook_deliveries_due ON webhook_deliveries (webhook_id, next_attempt_at, event_id);

CREATE TABLE webhooks (
    id                    TEXT NOT NULL PRIMARY KEY,
    url                   TEXT NOT NULL,
    event_types           TEXT NOT NULL,
    tenants               TEXT NOT NULL,
    sealed_secret         TEXT NOT NULL,
    sealed_old_secret     TEXT NOT NULL,
    old_secret_expires_at BIGINT NOT NULL,
    disabled_by           TEXT NOT NULL,
    created_at            BIGINT NOT NULL
, paused_until BIGINT NOT NULL DEFAULT 0);

CREATE TRIGGER webhook_withdrawn AFTER UPDATE OF disabled_by ON webhooks WHEN NEW.disabled_by = 'deletion' BEGIN
    INSERT INTO withdrawals (kind, name, reason, record) VALUES ('webhook', OLD.id, 'deleted', substr(OLD.url, 1, instr(OLD.url || '?', '?') - 1))
    ON CONFLICT DO UPDATE SET withdrawn_at = excluded.withdrawn_at, actor = '', request_id = NULL;
END;

CREATE TABLE withdrawals (
    kind         TEXT NOT NULL,
    name         TEXT NOT NULL,
    reason       TEXT NOT NULL,
    withdrawn_at BIGINT NOT NULL DEFAULT (CAST(round((julianday('now') - 2440587.5) * 86400000) AS INTEGER)),
    actor        TEXT NOT NULL DEFAULT '',
    request_id   TEXT,
    record       TEXT NOT NULL DEFAULT '',
    PRIMARY KEY (kind, name)
);

CREATE INDEX withdrawals_unattributed ON withdrawals (kind) WHERE request_id IS NULL;
