-- The schema that the migrations arrive at. It is only for reading: the migrations make the database, and say why.
-- After adding one, run: go test ./storage -run SchemaDump -update-schema

CREATE TABLE activity_hours (
    hour bigint NOT NULL,
    sign_ins bigint NOT NULL,
    refusals bigint NOT NULL,
    PRIMARY KEY (hour)
);

CREATE TABLE activity_mark (
    event_id text COLLATE "C" NOT NULL,
    sign_ins_event_id text COLLATE "C" NOT NULL DEFAULT ''::text
);

CREATE TABLE admin_credentials (
    id text COLLATE "C" NOT NULL,
    kind text NOT NULL,
    name text NOT NULL,
    hash text COLLATE "C" NOT NULL,
    read_only boolean NOT NULL,
    provider text COLLATE "C" NOT NULL,
    created_at bigint NOT NULL,
    expires_at bigint NOT NULL,
    revoked_at bigint NOT NULL,
    last_used_at bigint NOT NULL,
    is_public boolean NOT NULL DEFAULT false,
    token_id text COLLATE "C" NOT NULL DEFAULT ''::text,
    duty text NOT NULL DEFAULT ''::text,
    UNIQUE (hash),
    PRIMARY KEY (id)
);

CREATE INDEX admin_credentials_by_token ON admin_credentials USING btree (token_id, expires_at) WHERE token_id <> ''::text;

CREATE TABLE admissions (
    provider text COLLATE "C" NOT NULL,
    tenant text COLLATE "C" NOT NULL,
    created_at bigint NOT NULL,
    PRIMARY KEY (provider, tenant),
    FOREIGN KEY (tenant) REFERENCES tenants(slug) ON DELETE CASCADE
);

CREATE TRIGGER withdrawn AFTER DELETE ON admissions FOR EACH ROW EXECUTE FUNCTION note_removal();

CREATE TABLE api_keys (
    id text COLLATE "C" NOT NULL,
    tenant text COLLATE "C" NOT NULL,
    provider text COLLATE "C" NOT NULL,
    hash text COLLATE "C" NOT NULL,
    hint text NOT NULL,
    label text NOT NULL,
    scopes text NOT NULL,
    allow_ips text NOT NULL,
    created_at bigint NOT NULL,
    expires_at bigint NOT NULL,
    revoked_at bigint NOT NULL,
    last_used_at bigint NOT NULL,
    replaced_by text NOT NULL DEFAULT ''::text,
    planned_expires_at bigint NOT NULL DEFAULT 0,
    expiry_set_at bigint NOT NULL DEFAULT 0,
    UNIQUE (hash),
    PRIMARY KEY (id),
    FOREIGN KEY (tenant) REFERENCES tenants(slug) ON DELETE CASCADE
);

CREATE INDEX api_keys_by_tenant ON api_keys USING btree (tenant, id);

CREATE INDEX unrevoked_api_keys ON api_keys USING btree (tenant, provider, expires_at) WHERE revoked_at = 0;

CREATE TRIGGER key_deleted AFTER DELETE ON api_keys FOR EACH ROW EXECUTE FUNCTION note_key_withdrawal();

CREATE TRIGGER key_retired AFTER DELETE ON api_keys FOR EACH ROW WHEN (old.revoked_at <> 0 OR old.replaced_by <> ''::text) EXECUTE FUNCTION retire_key();

CREATE TRIGGER key_withdrawn AFTER INSERT OR UPDATE OF revoked_at, replaced_by ON api_keys FOR EACH ROW WHEN (new.revoked_at <> 0 OR new.replaced_by <> ''::text) EXECUTE FUNCTION note_key_withdrawal();

CREATE TRIGGER noted AFTER INSERT OR DELETE OR UPDATE OF tenant, provider, hint, label, scopes, allow_ips, expires_at, revoked_at, replaced_by, planned_expires_at ON api_keys FOR EACH ROW EXECUTE FUNCTION note_directory_change('key', 'hash');

CREATE TRIGGER secret_is_not_withdrawn BEFORE INSERT ON api_keys FOR EACH ROW EXECUTE FUNCTION refuse_withdrawn_secret('hash');

CREATE TABLE audit_events (
    id text COLLATE "C" NOT NULL,
    time bigint NOT NULL,
    event text COLLATE "C" NOT NULL,
    tenant text COLLATE "C" NOT NULL DEFAULT ''::text,
    provider text COLLATE "C" NOT NULL DEFAULT ''::text,
    user_id text COLLATE "C" NOT NULL DEFAULT ''::text,
    partner_user_id text COLLATE "C" NOT NULL DEFAULT ''::text,
    email text COLLATE "C" NOT NULL DEFAULT ''::text,
    client_id text NOT NULL DEFAULT ''::text,
    session_id text NOT NULL DEFAULT ''::text,
    actor text NOT NULL DEFAULT ''::text,
    ip text NOT NULL DEFAULT ''::text,
    reason text NOT NULL DEFAULT ''::text,
    detail text NOT NULL DEFAULT ''::text,
    named_provider text COLLATE "C" NOT NULL DEFAULT ''::text,
    amr text NOT NULL DEFAULT ''::text,
    link_id text NOT NULL DEFAULT ''::text,
    feed_position bigint DEFAULT nextval('audit_feed_positions'::regclass),
    PRIMARY KEY (id)
);

CREATE INDEX audit_by_email ON audit_events USING btree (email, id) WHERE email <> ''::text;

CREATE INDEX audit_by_feed_position ON audit_events USING btree (feed_position) WHERE feed_position IS NOT NULL;

CREATE INDEX audit_by_login_refusal ON audit_events USING btree (tenant, reason, id) WHERE event = 'login.refused'::text;

CREATE INDEX audit_by_partner_user_id ON audit_events USING btree (partner_user_id, id) WHERE partner_user_id <> ''::text;

CREATE INDEX audit_by_rare_event ON audit_events USING btree (event, id) WHERE event <> 'link.issued'::text AND event <> 'link.opened'::text AND event <> 'code.redeemed'::text;

CREATE INDEX audit_by_tenant ON audit_events USING btree (tenant, id);

CREATE INDEX audit_by_user ON audit_events USING btree (user_id, id);

CREATE TABLE audit_feed (
    unnumbered_until text COLLATE "C" NOT NULL
);

CREATE TABLE clients (
    id text COLLATE "C" NOT NULL,
    secret_hash text NOT NULL,
    old_secret_hash text NOT NULL,
    old_secret_expires_at bigint NOT NULL,
    redirect_uris text NOT NULL,
    initiate_login_uri text NOT NULL,
    home_url text NOT NULL,
    post_logout_redirect_uris text NOT NULL,
    backchannel_logout_uri text NOT NULL,
    audience text NOT NULL,
    token_alg text NOT NULL,
    created_at bigint NOT NULL,
    PRIMARY KEY (id)
);

CREATE TRIGGER secret_is_not_withdrawn BEFORE INSERT ON clients FOR EACH ROW EXECUTE FUNCTION refuse_withdrawn_secret('secret_hash');

CREATE TRIGGER withdrawn AFTER DELETE OR UPDATE OF secret_hash ON clients FOR EACH ROW EXECUTE FUNCTION note_secret_withdrawal('client');

CREATE TABLE codes (
    id text COLLATE "C" NOT NULL,
    kind text NOT NULL,
    tenant text COLLATE "C" NOT NULL,
    provider text COLLATE "C" NOT NULL,
    user_id text COLLATE "C" NOT NULL,
    client_id text COLLATE "C" NOT NULL,
    key_id text COLLATE "C" NOT NULL,
    partner_id text COLLATE "C" NOT NULL,
    redirect_uri text NOT NULL,
    return_to text NOT NULL DEFAULT ''::text,
    scope text NOT NULL DEFAULT ''::text,
    nonce text NOT NULL DEFAULT ''::text,
    challenge text NOT NULL DEFAULT ''::text,
    issued_at bigint NOT NULL,
    expires_at bigint NOT NULL,
    opened_at bigint NOT NULL DEFAULT 0,
    page_hash text NOT NULL DEFAULT ''::text,
    browser_hash text NOT NULL DEFAULT ''::text,
    redeemed_at bigint NOT NULL DEFAULT 0,
    session_id text COLLATE "C" NOT NULL DEFAULT ''::text,
    revoked_at bigint NOT NULL DEFAULT 0,
    user_version bigint NOT NULL DEFAULT 0,
    launch text NOT NULL DEFAULT ''::text,
    amr text NOT NULL DEFAULT ''::text,
    PRIMARY KEY (id)
) WITH (fillfactor=50);

CREATE INDEX codes_by_user ON codes USING btree (user_id);

CREATE TABLE defined_roles (
    name text COLLATE "C" NOT NULL,
    PRIMARY KEY (name)
);

CREATE TRIGGER withdrawn AFTER DELETE ON defined_roles FOR EACH ROW EXECUTE FUNCTION note_removal();

CREATE TABLE deleted_tenants (
    slug text COLLATE "C" NOT NULL,
    version bigint NOT NULL,
    PRIMARY KEY (slug)
);

CREATE TABLE deleted_users (
    id text COLLATE "C" NOT NULL,
    merged_into text COLLATE "C" NOT NULL,
    tenant text COLLATE "C" NOT NULL,
    version bigint NOT NULL,
    PRIMARY KEY (id)
);

CREATE INDEX deleted_users_by_survivor ON deleted_users USING btree (merged_into);

CREATE TABLE directory_changes (
    version bigint NOT NULL,
    kind text COLLATE "C" NOT NULL,
    name text COLLATE "C" NOT NULL,
    PRIMARY KEY (version, kind, name)
);

CREATE TABLE directory_version (
    version bigint NOT NULL
);

CREATE TRIGGER stamped AFTER UPDATE ON directory_version FOR EACH ROW EXECUTE FUNCTION stamp_directory_version();

CREATE TABLE event_feed (
    clock bigint NOT NULL,
    purged_to text COLLATE "C" NOT NULL
);

CREATE TABLE events (
    id text COLLATE "C" NOT NULL,
    time bigint NOT NULL,
    type text NOT NULL,
    tenant text COLLATE "C" NOT NULL,
    user_id text COLLATE "C" NOT NULL,
    version bigint NOT NULL,
    record text NOT NULL,
    PRIMARY KEY (id)
);

CREATE INDEX events_by_user ON events USING btree (user_id);

CREATE TABLE form_submissions (
    id text COLLATE "C" NOT NULL,
    created_at bigint NOT NULL,
    finished_at bigint NOT NULL DEFAULT 0,
    sealed_outcome text NOT NULL DEFAULT ''::text,
    PRIMARY KEY (id)
);

CREATE TABLE former_profiles (
    user_id text COLLATE "C" NOT NULL,
    version bigint NOT NULL,
    until_position bigint NOT NULL,
    changed_at bigint NOT NULL DEFAULT floor(EXTRACT(epoch FROM clock_timestamp()) * 1000::numeric),
    tenant text COLLATE "C" NOT NULL,
    provider text COLLATE "C" NOT NULL,
    partner_user_id text COLLATE "C" NOT NULL,
    linked text NOT NULL,
    email text NOT NULL,
    first_name text NOT NULL,
    last_name text NOT NULL,
    PRIMARY KEY (user_id, version)
);

CREATE INDEX former_profiles_by_age ON former_profiles USING btree (changed_at);

CREATE INDEX former_profiles_by_partner_user_id ON former_profiles USING btree (partner_user_id);

CREATE TABLE former_tenants (
    user_id text COLLATE "C" NOT NULL,
    version bigint NOT NULL,
    tenant text COLLATE "C" NOT NULL,
    PRIMARY KEY (user_id, version)
);

CREATE TABLE identity_locks (
    tenant text COLLATE "C" NOT NULL,
    PRIMARY KEY (tenant),
    FOREIGN KEY (tenant) REFERENCES tenants(slug) ON DELETE CASCADE
);

CREATE TABLE linked_identities (
    tenant text COLLATE "C" NOT NULL,
    provider text COLLATE "C" NOT NULL,
    partner_user_id text COLLATE "C" NOT NULL,
    user_id text COLLATE "C" NOT NULL,
    search_user_id text COLLATE "C" NOT NULL,
    blocked boolean NOT NULL,
    PRIMARY KEY (tenant, provider, partner_user_id),
    FOREIGN KEY (tenant) REFERENCES tenants(slug) ON DELETE CASCADE,
    FOREIGN KEY (user_id) REFERENCES users(id) ON DELETE CASCADE
);

CREATE INDEX linked_identities_by_user ON linked_identities USING btree (user_id);

CREATE INDEX linked_identities_by_user_id ON linked_identities USING btree (search_user_id);

CREATE TABLE logout_notices (
    session_id text COLLATE "C" NOT NULL,
    tenant text COLLATE "C" NOT NULL,
    client_id text COLLATE "C" NOT NULL,
    user_id text COLLATE "C" NOT NULL,
    created_at bigint NOT NULL,
    attempts bigint NOT NULL,
    next_attempt_at bigint NOT NULL,
    backchannel_logout_uri text NOT NULL DEFAULT ''::text,
    initiate_login_uri text NOT NULL DEFAULT ''::text,
    token_alg text NOT NULL DEFAULT ''::text,
    PRIMARY KEY (session_id)
);

CREATE INDEX logout_notices_due ON logout_notices USING btree (client_id, next_attempt_at, session_id);

CREATE TABLE merged_users (
    id text COLLATE "C" NOT NULL,
    merged_into text COLLATE "C" NOT NULL,
    tenant text COLLATE "C" NOT NULL,
    version bigint NOT NULL,
    FOREIGN KEY (merged_into) REFERENCES users(id) ON DELETE CASCADE,
    PRIMARY KEY (id)
);

CREATE INDEX merged_users_by_survivor ON merged_users USING btree (merged_into);

CREATE TRIGGER user_erased AFTER DELETE ON merged_users FOR EACH ROW EXECUTE FUNCTION store_user_erasure();

CREATE TABLE name_words (
    word text COLLATE "C" NOT NULL,
    user_id text COLLATE "C" NOT NULL,
    PRIMARY KEY (word, user_id),
    FOREIGN KEY (user_id) REFERENCES users(id) ON DELETE CASCADE
);

CREATE INDEX name_words_by_user ON name_words USING btree (user_id, word);

CREATE TABLE named_role_rules (
    provider text COLLATE "C" NOT NULL,
    tenant text COLLATE "C" NOT NULL,
    role_key text COLLATE "C" NOT NULL,
    name text NOT NULL,
    role text NOT NULL,
    PRIMARY KEY (provider, tenant, role_key)
);

CREATE INDEX named_role_rules_by_tenant ON named_role_rules USING btree (tenant);

CREATE TRIGGER noted AFTER INSERT OR DELETE OR UPDATE ON named_role_rules FOR EACH ROW EXECUTE FUNCTION note_directory_change('roles', 'tenant');

CREATE TABLE partner_tenants (
    partner_id text COLLATE "C" NOT NULL,
    tenant text COLLATE "C" NOT NULL,
    FOREIGN KEY (partner_id) REFERENCES partners(id) ON DELETE CASCADE,
    PRIMARY KEY (partner_id, tenant),
    FOREIGN KEY (tenant) REFERENCES tenants(slug) ON DELETE CASCADE
);

CREATE TRIGGER noted AFTER INSERT OR DELETE OR UPDATE ON partner_tenants FOR EACH ROW EXECUTE FUNCTION note_directory_change('partner', 'partner_id');

CREATE TABLE partner_withdrawals (
    partner_id text COLLATE "C" NOT NULL,
    kind text COLLATE "C" NOT NULL,
    name text COLLATE "C" NOT NULL,
    withdrawn_at bigint NOT NULL,
    FOREIGN KEY (partner_id) REFERENCES partners(id) ON DELETE CASCADE,
    PRIMARY KEY (partner_id, kind, name)
);

CREATE TRIGGER noted AFTER INSERT OR DELETE OR UPDATE ON partner_withdrawals FOR EACH ROW EXECUTE FUNCTION note_directory_change('partner', 'partner_id');

CREATE TABLE partners (
    id text COLLATE "C" NOT NULL,
    provider text COLLATE "C" NOT NULL,
    secret_hash text NOT NULL,
    old_secret_hash text NOT NULL,
    old_secret_expires_at bigint NOT NULL,
    scopes text NOT NULL,
    tokens_valid_from bigint NOT NULL,
    issuer text NOT NULL,
    jwks_uri text NOT NULL,
    jwks text NOT NULL,
    client_jwks_uri text NOT NULL,
    audience text NOT NULL,
    tenant_claim text NOT NULL,
    user_id_claim text NOT NULL,
    email_claim text NOT NULL,
    first_name_claim text NOT NULL,
    last_name_claim text NOT NULL,
    contact_types_claim text NOT NULL,
    upstream_client_id text NOT NULL,
    sealed_upstream_secret text NOT NULL,
    created_at bigint NOT NULL,
    discovery_url text NOT NULL DEFAULT ''::text,
    upstream_scopes text NOT NULL DEFAULT '[]'::text,
    tenant_values text NOT NULL DEFAULT '[]'::text,
    branches_claim text NOT NULL DEFAULT ''::text,
    PRIMARY KEY (id)
);

CREATE TRIGGER noted AFTER INSERT OR DELETE OR UPDATE ON partners FOR EACH ROW EXECUTE FUNCTION note_directory_change('partner', 'id');

CREATE TRIGGER secret_is_not_withdrawn BEFORE INSERT ON partners FOR EACH ROW EXECUTE FUNCTION refuse_withdrawn_secret('secret_hash');

CREATE TRIGGER withdrawn AFTER DELETE OR UPDATE OF secret_hash ON partners FOR EACH ROW EXECUTE FUNCTION note_secret_withdrawal('partner');

CREATE TABLE pending_events (
    seq bigint NOT NULL DEFAULT nextval('pending_events_seq_seq'::regclass),
    time bigint NOT NULL DEFAULT floor(EXTRACT(epoch FROM clock_timestamp()) * 1000::numeric),
    type text NOT NULL,
    tenant text COLLATE "C" NOT NULL,
    user_id text COLLATE "C" NOT NULL,
    version bigint NOT NULL,
    record text NOT NULL,
    PRIMARY KEY (seq)
);

CREATE INDEX pending_events_by_user ON pending_events USING btree (user_id);

CREATE TABLE pending_revocations (
    id text COLLATE "C" NOT NULL,
    tenant text COLLATE "C" NOT NULL,
    key_id text COLLATE "C" NOT NULL,
    partner_id text COLLATE "C" NOT NULL,
    keep_sessions boolean NOT NULL,
    reason text NOT NULL,
    leased_until bigint NOT NULL,
    PRIMARY KEY (id),
    FOREIGN KEY (tenant) REFERENCES tenants(slug) ON DELETE CASCADE
);

CREATE TABLE refresh_tokens (
    id text COLLATE "C" NOT NULL,
    session_id text COLLATE "C" NOT NULL,
    scope text NOT NULL,
    issued_at bigint NOT NULL,
    rotated_at bigint NOT NULL DEFAULT 0,
    successor_id text NOT NULL DEFAULT ''::text,
    chain_hash text NOT NULL DEFAULT ''::text,
    recent text NOT NULL DEFAULT ''::text,
    retry_hash text NOT NULL DEFAULT ''::text,
    PRIMARY KEY (id)
);

CREATE TABLE retired_keys (
    hash text COLLATE "C" NOT NULL,
    PRIMARY KEY (hash)
);

CREATE TABLE retired_user_ids (
    id text COLLATE "C" NOT NULL,
    PRIMARY KEY (id)
);

CREATE TRIGGER profiles_erased BEFORE INSERT ON retired_user_ids FOR EACH ROW EXECUTE FUNCTION erase_former_profiles();

CREATE TRIGGER user_id_retired AFTER INSERT ON retired_user_ids FOR EACH ROW EXECUTE FUNCTION finish_user_erasure();

CREATE TABLE role_rules (
    provider text COLLATE "C" NOT NULL,
    tenant text COLLATE "C" NOT NULL,
    contact_type_id bigint NOT NULL,
    name text NOT NULL,
    role text NOT NULL,
    PRIMARY KEY (provider, tenant, contact_type_id)
);

CREATE INDEX role_rules_by_tenant ON role_rules USING btree (tenant);

CREATE TRIGGER noted AFTER INSERT OR DELETE OR UPDATE ON role_rules FOR EACH ROW EXECUTE FUNCTION note_directory_change('roles', 'tenant');

CREATE TABLE schema_compatibility (
    version bigint NOT NULL,
    oldest_version bigint NOT NULL,
    PRIMARY KEY (version)
);

CREATE TABLE scim_accounts (
    user_id text COLLATE "C" NOT NULL,
    tenant text COLLATE "C" NOT NULL,
    provider text COLLATE "C" NOT NULL,
    user_name text NOT NULL,
    folded_user_name text COLLATE "C" NOT NULL,
    external_id text COLLATE "C" NOT NULL,
    emails text NOT NULL,
    roles text NOT NULL,
    removed text NOT NULL,
    revision bigint NOT NULL,
    changed_at bigint NOT NULL,
    deleted_at bigint NOT NULL,
    owner_id text COLLATE "C",
    scim_id text COLLATE "C",
    FOREIGN KEY (owner_id) REFERENCES users(id) ON DELETE CASCADE,
    PRIMARY KEY (user_id)
);

CREATE INDEX scim_accounts_by_external_id ON scim_accounts USING btree (tenant, provider, external_id, deleted_at, user_id);

CREATE UNIQUE INDEX scim_accounts_by_id ON scim_accounts USING btree (tenant, provider, scim_id);

CREATE UNIQUE INDEX scim_accounts_by_name ON scim_accounts USING btree (tenant, provider, folded_user_name, deleted_at);

CREATE INDEX scim_accounts_by_owner ON scim_accounts USING btree (owner_id, tenant, provider, deleted_at);

CREATE INDEX scim_accounts_in_order ON scim_accounts USING btree (tenant, provider, deleted_at, user_id);

CREATE INDEX scim_accounts_with_several_emails ON scim_accounts USING btree (tenant, provider, owner_id) WHERE emails ~~ '%},{%'::text;

CREATE TRIGGER completed BEFORE INSERT ON scim_accounts FOR EACH ROW WHEN (new.owner_id IS NULL) EXECUTE FUNCTION complete_scim_account();

CREATE TABLE session_limits (
    id bigint NOT NULL,
    idle_ms bigint NOT NULL,
    max_ms bigint NOT NULL,
    CHECK (id = 1),
    PRIMARY KEY (id)
);

CREATE TABLE sessions (
    id text COLLATE "C" NOT NULL,
    tenant text COLLATE "C" NOT NULL,
    provider text COLLATE "C" NOT NULL,
    user_id text COLLATE "C" NOT NULL,
    client_id text COLLATE "C" NOT NULL,
    key_id text COLLATE "C" NOT NULL,
    partner_id text COLLATE "C" NOT NULL,
    cookie_hash text NOT NULL DEFAULT ''::text,
    auth_time bigint NOT NULL,
    created_at bigint NOT NULL,
    last_used_at bigint NOT NULL,
    expires_at bigint NOT NULL,
    max_expires_at bigint NOT NULL,
    ended_at bigint NOT NULL DEFAULT 0,
    end_reason text NOT NULL DEFAULT ''::text,
    amr text NOT NULL DEFAULT ''::text,
    PRIMARY KEY (id)
);

CREATE INDEX sessions_by_user ON sessions USING btree (user_id);

CREATE TABLE signing_keys (
    id text COLLATE "C" NOT NULL,
    algorithm text NOT NULL,
    public_jwk text NOT NULL,
    sealed_private_key text NOT NULL,
    created_at bigint NOT NULL,
    active_at bigint NOT NULL,
    sealed_spares text NOT NULL DEFAULT ''::text,
    PRIMARY KEY (id)
);

CREATE TABLE spent_tokens (
    id text COLLATE "C" NOT NULL,
    expires_at bigint NOT NULL,
    PRIMARY KEY (id)
);

CREATE TABLE tenants (
    slug text COLLATE "C" NOT NULL,
    name text NOT NULL,
    client_id text COLLATE "C" NOT NULL,
    redirect_uri text NOT NULL,
    link_ttl_ms bigint NOT NULL,
    link_mode text NOT NULL,
    partner_url text NOT NULL,
    frame_ancestors text NOT NULL,
    suspended boolean NOT NULL,
    created_at bigint NOT NULL,
    links_from_version bigint NOT NULL DEFAULT 0,
    version bigint NOT NULL DEFAULT 1,
    launch_url text NOT NULL DEFAULT ''::text,
    require_launch boolean NOT NULL DEFAULT false,
    require_mfa boolean NOT NULL DEFAULT false,
    session_idle_ms bigint NOT NULL DEFAULT 0,
    session_max_ms bigint NOT NULL DEFAULT 0,
    FOREIGN KEY (client_id) REFERENCES clients(id),
    PRIMARY KEY (slug)
);

CREATE TRIGGER identity_lock_added AFTER INSERT ON tenants REFERENCING NEW TABLE AS created FOR EACH STATEMENT EXECUTE FUNCTION add_identity_lock();

CREATE TRIGGER inherits_no_webhook AFTER INSERT ON tenants FOR EACH ROW EXECUTE FUNCTION drop_slug_from_webhooks();

CREATE TRIGGER noted AFTER INSERT OR DELETE OR UPDATE ON tenants FOR EACH ROW EXECUTE FUNCTION note_directory_change('tenant', 'slug');

CREATE TRIGGER tenant_changed BEFORE UPDATE ON tenants FOR EACH ROW WHEN (old.name <> new.name OR old.client_id <> new.client_id OR old.redirect_uri <> new.redirect_uri OR old.link_ttl_ms <> new.link_ttl_ms OR old.link_mode <> new.link_mode OR old.partner_url <> new.partner_url OR old.frame_ancestors <> new.frame_ancestors OR old.suspended <> new.suspended OR old.launch_url <> new.launch_url OR old.require_launch <> new.require_launch OR old.require_mfa <> new.require_mfa OR old.session_idle_ms <> new.session_idle_ms OR old.session_max_ms <> new.session_max_ms) EXECUTE FUNCTION store_tenant_event();

CREATE TRIGGER tenant_created_or_deleted AFTER INSERT OR DELETE ON tenants FOR EACH ROW EXECUTE FUNCTION store_tenant_event();

CREATE TRIGGER tenant_versioned BEFORE INSERT ON tenants FOR EACH ROW EXECUTE FUNCTION set_first_tenant_version();

CREATE TRIGGER withdrawn AFTER DELETE ON tenants FOR EACH ROW EXECUTE FUNCTION note_removal();

CREATE TABLE unindexed_names (
    user_id text COLLATE "C" NOT NULL,
    PRIMARY KEY (user_id),
    FOREIGN KEY (user_id) REFERENCES users(id) ON DELETE CASCADE
);

CREATE TABLE users (
    id text COLLATE "C" NOT NULL,
    tenant text COLLATE "C" NOT NULL,
    provider text COLLATE "C" NOT NULL,
    partner_user_id text COLLATE "C" NOT NULL,
    email text NOT NULL,
    first_name text NOT NULL,
    last_name text NOT NULL,
    roles text NOT NULL,
    disabled_by text NOT NULL,
    created_at bigint NOT NULL,
    updated_at bigint NOT NULL,
    search_user_id text COLLATE "C" NOT NULL,
    search_email text COLLATE "C" NOT NULL,
    search_first_name text COLLATE "C" NOT NULL,
    search_last_name text COLLATE "C" NOT NULL,
    branches text NOT NULL DEFAULT '[]'::text,
    version bigint NOT NULL DEFAULT 1,
    linked text NOT NULL DEFAULT '[]'::text,
    disabling_providers text NOT NULL DEFAULT '[]'::text,
    merged_into text NOT NULL DEFAULT ''::text,
    awaiting_sign_in boolean NOT NULL DEFAULT false,
    links_from_version bigint NOT NULL DEFAULT 0,
    last_sign_in_at bigint NOT NULL DEFAULT 0,
    vouched_provider text NOT NULL DEFAULT ''::text,
    vouched_keys text NOT NULL DEFAULT '[]'::text,
    vouched_roles text NOT NULL DEFAULT '[]'::text,
    PRIMARY KEY (id),
    FOREIGN KEY (tenant) REFERENCES tenants(slug),
    UNIQUE (tenant, provider, partner_user_id)
);

CREATE INDEX users_by_email ON users USING btree (search_email);

CREATE INDEX users_by_first_name ON users USING btree (search_first_name);

CREATE INDEX users_by_idle_time ON users USING btree (COALESCE(NULLIF(last_sign_in_at, 0), created_at), id) WHERE COALESCE(NULLIF(last_sign_in_at, 0), created_at) IS NOT NULL;

CREATE INDEX users_by_last_name ON users USING btree (search_last_name);

CREATE INDEX users_by_roles ON users USING btree (roles, tenant, provider, partner_user_id) WHERE roles IS NOT NULL;

CREATE INDEX users_by_tenant_and_idle_time ON users USING btree (tenant, COALESCE(NULLIF(last_sign_in_at, 0), created_at), id) WHERE COALESCE(NULLIF(last_sign_in_at, 0), created_at) IS NOT NULL;

CREATE INDEX users_by_user_id ON users USING btree (search_user_id);

CREATE INDEX users_disabled ON users USING btree (tenant, provider, partner_user_id) WHERE disabled_by <> ''::text;

CREATE INDEX users_with_role_drift ON users USING btree (tenant, provider, partner_user_id) WHERE vouched_roles <> '[]'::text AND vouched_roles <> roles;

CREATE TRIGGER identity_is_free BEFORE INSERT ON users FOR EACH ROW EXECUTE FUNCTION refuse_linked_identity();

CREATE TRIGGER name_added AFTER INSERT ON users FOR EACH ROW WHEN ((new.search_first_name || new.search_last_name) ~ '[^a-z0-9]'::text) EXECUTE FUNCTION ask_to_index_name();

CREATE TRIGGER name_changed AFTER UPDATE OF search_first_name, search_last_name ON users FOR EACH ROW WHEN (old.search_first_name <> new.search_first_name OR old.search_last_name <> new.search_last_name) EXECUTE FUNCTION ask_to_index_name();

CREATE TRIGGER profile_changed AFTER UPDATE OF tenant, provider, partner_user_id, linked, email, first_name, last_name ON users FOR EACH ROW WHEN (old.provider <> ''::text AND (old.tenant <> new.tenant OR old.provider <> new.provider OR old.partner_user_id <> new.partner_user_id OR old.linked <> new.linked OR old.email <> new.email OR old.first_name <> new.first_name OR old.last_name <> new.last_name)) EXECUTE FUNCTION keep_former_profile();

CREATE TRIGGER profile_deleted AFTER DELETE ON users FOR EACH ROW EXECUTE FUNCTION keep_former_profile();

CREATE TRIGGER profiles_truncated BEFORE TRUNCATE ON users FOR EACH STATEMENT EXECUTE FUNCTION keep_former_profile();

CREATE TRIGGER user_changed BEFORE UPDATE ON users FOR EACH ROW WHEN (new.provider <> ''::text AND (old.tenant <> new.tenant OR old.provider <> new.provider OR old.partner_user_id <> new.partner_user_id OR old.linked <> new.linked OR old.merged_into <> new.merged_into OR old.email <> new.email OR old.first_name <> new.first_name OR old.last_name <> new.last_name OR old.roles <> new.roles OR old.branches <> new.branches OR old.disabled_by <> new.disabled_by)) EXECUTE FUNCTION store_user_event();

CREATE TRIGGER user_created AFTER INSERT ON users FOR EACH ROW EXECUTE FUNCTION store_user_event();

CREATE TRIGGER user_enabled AFTER UPDATE ON users FOR EACH ROW WHEN (old.disabled_by <> ''::text AND new.disabled_by = ''::text) EXECUTE FUNCTION enable_user();

CREATE TRIGGER user_erased AFTER DELETE ON users FOR EACH ROW WHEN (old.merged_into = ''::text) EXECUTE FUNCTION store_user_erasure();

CREATE TRIGGER users_truncated BEFORE TRUNCATE ON users FOR EACH STATEMENT EXECUTE FUNCTION note_truncated_users();

CREATE TABLE webhook_attempts (
    webhook_id text COLLATE "C" NOT NULL,
    id text COLLATE "C" NOT NULL,
    time bigint NOT NULL,
    event_id text NOT NULL,
    event_type text NOT NULL,
    number bigint NOT NULL,
    status bigint NOT NULL,
    failure text NOT NULL,
    duration_ms bigint NOT NULL,
    PRIMARY KEY (webhook_id, id),
    FOREIGN KEY (webhook_id) REFERENCES webhooks(id) ON DELETE CASCADE
);

CREATE TABLE webhook_deliveries (
    event_id text COLLATE "C" NOT NULL,
    webhook_id text COLLATE "C" NOT NULL,
    queued_at bigint NOT NULL,
    attempts bigint NOT NULL DEFAULT 0,
    first_attempt_at bigint NOT NULL DEFAULT 0,
    next_attempt_at bigint NOT NULL DEFAULT 0,
    FOREIGN KEY (event_id) REFERENCES events(id) ON DELETE CASCADE,
    PRIMARY KEY (event_id, webhook_id),
    FOREIGN KEY (webhook_id) REFERENCES webhooks(id) ON DELETE CASCADE
);

CREATE INDEX webhook_deliveries_due ON webhook_deliveries USING btree (webhook_id, next_attempt_at, event_id);

CREATE TABLE webhooks (
    id text COLLATE "C" NOT NULL,
    url text NOT NULL,
    event_types text NOT NULL,
    tenants text NOT NULL,
    sealed_secret text NOT NULL,
    sealed_old_secret text NOT NULL,
    old_secret_expires_at bigint NOT NULL,
    disabled_by text NOT NULL,
    created_at bigint NOT NULL,
    paused_until bigint NOT NULL DEFAULT 0,
    PRIMARY KEY (id)
);

CREATE TRIGGER withdrawn AFTER UPDATE OF disabled_by ON webhooks FOR EACH ROW WHEN (new.disabled_by = 'deletion'::text) EXECUTE FUNCTION note_removal();

CREATE TABLE withdrawals (
    kind text COLLATE "C" NOT NULL,
    name text COLLATE "C" NOT NULL,
    reason text NOT NULL,
    withdrawn_at bigint NOT NULL DEFAULT floor(EXTRACT(epoch FROM clock_timestamp()) * 1000::numeric),
    actor text NOT NULL DEFAULT ''::text,
    request_id text COLLATE "C",
    record text NOT NULL DEFAULT ''::text,
    PRIMARY KEY (kind, name)
);

CREATE INDEX withdrawals_unattributed ON withdrawals USING btree (kind) WHERE request_id IS NULL;

CREATE OR REPLACE FUNCTION add_identity_lock()
 RETURNS trigger
 LANGUAGE plpgsql
AS $function$
BEGIN
    INSERT INTO identity_locks SELECT slug FROM created;
    RETURN NULL;
END $function$;

CREATE OR REPLACE FUNCTION ask_to_index_name()
 RETURNS trigger
 LANGUAGE plpgsql
AS $function$
BEGIN
    INSERT INTO unindexed_names VALUES (NEW.id) ON CONFLICT (user_id) DO UPDATE SET user_id = excluded.user_id;
    RETURN NULL;
END $function$;

CREATE OR REPLACE FUNCTION complete_scim_account()
 RETURNS trigger
 LANGUAGE plpgsql
AS $function$
BEGIN
    NEW.owner_id := NEW.user_id;
    NEW.scim_id := NEW.user_id;
    RETURN NEW;
END $function$;

CREATE OR REPLACE FUNCTION drop_slug_from_webhooks()
 RETURNS trigger
 LANGUAGE plpgsql
AS $function$
BEGIN
    UPDATE webhooks SET tenants = COALESCE(NULLIF(CAST(CAST(tenants AS jsonb) - NEW.slug AS text), '[]'), '["(none)"]')
    WHERE jsonb_exists(CAST(tenants AS jsonb), NEW.slug);
    RETURN NULL;
END $function$;

CREATE OR REPLACE FUNCTION enable_user()
 RETURNS trigger
 LANGUAGE plpgsql
AS $function$
BEGIN
    IF NEW.disabling_providers <> '[]' THEN
        RAISE serialization_failure USING MESSAGE = 'another provider has disabled this user';
    END IF;
    DELETE FROM linked_identities WHERE user_id = NEW.id AND blocked;
    RETURN NULL;
END $function$;

CREATE OR REPLACE FUNCTION erase_former_profiles()
 RETURNS trigger
 LANGUAGE plpgsql
 SET enable_seqscan TO 'off'
AS $function$
BEGIN
    DELETE FROM former_profiles WHERE user_id = ANY (ARRAY(SELECT id FROM deleted_users WHERE id = NEW.id OR merged_into = NEW.id));
    RETURN NEW;
END $function$;

CREATE OR REPLACE FUNCTION finish_user_erasure()
 RETURNS trigger
 LANGUAGE plpgsql
 SET enable_seqscan TO 'off'
AS $function$
DECLARE
    gone deleted_users;
BEGIN
    FOR gone IN DELETE FROM deleted_users WHERE id = NEW.id OR merged_into = NEW.id RETURNING * LOOP
        -- In this order: an event that is on its way into the feed is caught on one side or the other.
        UPDATE pending_events SET record = '' WHERE user_id = gone.id;
        UPDATE events SET record = '' WHERE user_id = gone.id;
        INSERT INTO pending_events (type, tenant, user_id, version, record) VALUES ('user.erased', gone.tenant, gone.id, gone.version + 1, '');
    END LOOP;
    RETURN NULL;
END $function$;

CREATE OR REPLACE FUNCTION identity_lock(tenant text)
 RETURNS bigint
 LANGUAGE plpgsql
AS $function$
BEGIN
    PERFORM FROM identity_locks l WHERE l.tenant = identity_lock.tenant FOR UPDATE;
    RETURN 123623893958656 + (hashtext(tenant) & 1023);
END $function$;

CREATE OR REPLACE FUNCTION keep_former_profile()
 RETURNS trigger
 LANGUAGE plpgsql
AS $function$
DECLARE
    latest BIGINT := (SELECT CASE WHEN is_called THEN last_value ELSE 0 END FROM audit_feed_positions);
BEGIN
    IF TG_OP = 'TRUNCATE' THEN
        INSERT INTO former_profiles (user_id, version, until_position, tenant, provider, partner_user_id, linked, email, first_name, last_name)
        SELECT id, version, latest, tenant, provider, partner_user_id, linked, email, first_name, last_name FROM users ON CONFLICT DO NOTHING;
    ELSE
        INSERT INTO former_profiles (user_id, version, until_position, tenant, provider, partner_user_id, linked, email, first_name, last_name)
        VALUES (OLD.id, OLD.version, latest, OLD.tenant, OLD.provider, OLD.partner_user_id, OLD.linked, OLD.email, OLD.first_name, OLD.last_name)
        ON CONFLICT (user_id, version) DO UPDATE SET until_position = excluded.until_position;
    END IF;
    RETURN NULL;
END $function$;

CREATE OR REPLACE FUNCTION note_directory_change()
 RETURNS trigger
 LANGUAGE plpgsql
AS $function$
BEGIN
    INSERT INTO directory_changes
    SELECT version, TG_ARGV[0], COALESCE(to_jsonb(NEW), to_jsonb(OLD)) ->> TG_ARGV[1] FROM directory_version
    ON CONFLICT DO NOTHING;
    RETURN NULL;
END $function$;

CREATE OR REPLACE FUNCTION note_key_withdrawal()
 RETURNS trigger
 LANGUAGE plpgsql
AS $function$
BEGIN
    IF TG_OP = 'DELETE' THEN
        PERFORM withdraw_secret(OLD.hash, 'deleted');
        UPDATE withdrawals SET record = to_json(OLD) WHERE kind = 'secret' AND name = OLD.hash;
        INSERT INTO retired_keys (hash) VALUES (OLD.hash) ON CONFLICT DO NOTHING;
    ELSE
        PERFORM withdraw_secret(NEW.hash, CASE WHEN NEW.revoked_at <> 0 THEN 'revoked' ELSE 'replaced' END);
    END IF;
    RETURN NULL;
END $function$;

CREATE OR REPLACE FUNCTION note_removal()
 RETURNS trigger
 LANGUAGE plpgsql
AS $function$
BEGIN
    CASE TG_TABLE_NAME
        WHEN 'tenants' THEN PERFORM withdraw_record('tenant', OLD.slug, '');
        WHEN 'admissions' THEN PERFORM withdraw_record('admission', OLD.tenant || '/' || OLD.provider, '');
        WHEN 'defined_roles' THEN PERFORM withdraw_record('role', OLD.name, '');
        WHEN 'webhooks' THEN PERFORM withdraw_record('webhook', OLD.id, split_part(OLD.url, '?', 1));
    END CASE;
    RETURN NULL;
END $function$;

CREATE OR REPLACE FUNCTION note_secret_withdrawal()
 RETURNS trigger
 LANGUAGE plpgsql
AS $function$
BEGIN
    IF TG_OP = 'DELETE' THEN
        PERFORM withdraw_secret(OLD.secret_hash, 'deleted'), withdraw_record(TG_ARGV[0], OLD.id, '');
    ELSIF OLD.secret_hash <> NEW.secret_hash THEN
        PERFORM withdraw_secret(OLD.secret_hash, 'replaced');
    END IF;
    RETURN NULL;
END $function$;

CREATE OR REPLACE FUNCTION note_truncated_users()
 RETURNS trigger
 LANGUAGE plpgsql
AS $function$
BEGIN
    INSERT INTO deleted_users SELECT id, merged_into, tenant, version FROM users
    UNION ALL SELECT id, merged_into, tenant, version FROM merged_users ON CONFLICT DO NOTHING;
    RETURN NULL;
END $function$;

CREATE OR REPLACE FUNCTION refuse_linked_identity()
 RETURNS trigger
 LANGUAGE plpgsql
AS $function$
BEGIN
    PERFORM FROM identity_locks WHERE tenant = NEW.tenant FOR KEY SHARE;
    PERFORM pg_advisory_xact_lock_shared(123623893958656 + (hashtext(NEW.tenant) & 1023));
    IF EXISTS (SELECT 1 FROM linked_identities
        WHERE tenant = NEW.tenant AND provider = NEW.provider AND partner_user_id = NEW.partner_user_id) THEN
        RAISE serialization_failure USING MESSAGE = 'this identity is linked to a user';
    END IF;
    RETURN NEW;
END $function$;

CREATE OR REPLACE FUNCTION refuse_withdrawn_secret()
 RETURNS trigger
 LANGUAGE plpgsql
AS $function$
BEGIN
    IF EXISTS (SELECT 1 FROM withdrawals WHERE kind = 'secret' AND name = to_jsonb(NEW) ->> TG_ARGV[0]) THEN
        RAISE check_violation USING MESSAGE = 'this key or secret was withdrawn, and cannot be used again';
    END IF;
    RETURN NEW;
END $function$;

CREATE OR REPLACE FUNCTION retire_key()
 RETURNS trigger
 LANGUAGE plpgsql
AS $function$
BEGIN
    INSERT INTO retired_keys (hash) VALUES (OLD.hash) ON CONFLICT DO NOTHING;
    RETURN NULL;
END $function$;

CREATE OR REPLACE FUNCTION set_first_tenant_version()
 RETURNS trigger
 LANGUAGE plpgsql
AS $function$
BEGIN
    NEW.version := COALESCE((SELECT version FROM deleted_tenants WHERE slug = NEW.slug), 0) + 1;
    RETURN NEW;
END $function$;

CREATE OR REPLACE FUNCTION stamp_directory_version()
 RETURNS trigger
 LANGUAGE plpgsql
AS $function$
BEGIN
    DELETE FROM directory_changes WHERE version = NEW.version - 10000;
    INSERT INTO directory_changes VALUES (NEW.version, 'stamp', md5(random()::text));
    RETURN NULL;
END $function$;

CREATE OR REPLACE FUNCTION store_tenant_event()
 RETURNS trigger
 LANGUAGE plpgsql
AS $function$
DECLARE
    kind TEXT := 'tenant.created';
    t    tenants := NEW;
BEGIN
    IF TG_OP = 'UPDATE' THEN
        t.version := OLD.version + 1;
        kind := CASE
            WHEN OLD.suspended = NEW.suspended THEN 'tenant.updated'
            WHEN NEW.suspended THEN 'tenant.suspended'
            ELSE 'tenant.resumed' END;
    ELSIF TG_OP = 'DELETE' THEN
        t := OLD;
        t.version := OLD.version + 1;
        kind := 'tenant.deleted';
        INSERT INTO deleted_tenants VALUES (t.slug, t.version) ON CONFLICT (slug) DO UPDATE SET version = excluded.version;
    END IF;
    INSERT INTO pending_events (type, tenant, user_id, version, record)
    VALUES (kind, t.slug, '', t.version, json_build_object(
        'name', t.name, 'clientId', t.client_id, 'redirectUri', t.redirect_uri, 'linkTtlMillis', t.link_ttl_ms,
        'linkMode', t.link_mode, 'partnerUrl', t.partner_url, 'frameAncestors', t.frame_ancestors::json,
        'suspended', t.suspended, 'createdAt', t.created_at,
        'launchUrl', t.launch_url, 'requireLaunch', t.require_launch, 'requireMfa', t.require_mfa,
        'sessionIdleMillis', t.session_idle_ms, 'sessionMaxMillis', t.session_max_ms));
    RETURN t;
END $function$;

CREATE OR REPLACE FUNCTION store_user_erasure()
 RETURNS trigger
 LANGUAGE plpgsql
AS $function$
BEGIN
    INSERT INTO deleted_users VALUES (OLD.id, OLD.merged_into, OLD.tenant, OLD.version)
    ON CONFLICT (id) DO UPDATE SET merged_into = excluded.merged_into, tenant = excluded.tenant, version = excluded.version;
    RETURN NULL;
END $function$;

CREATE OR REPLACE FUNCTION store_user_event()
 RETURNS trigger
 LANGUAGE plpgsql
AS $function$
DECLARE
    kind TEXT := 'user.created';
BEGIN
    IF TG_OP = 'UPDATE' THEN
        NEW.version := OLD.version + 1;
        kind := CASE
            WHEN NEW.merged_into <> '' THEN 'user.disabled'
            WHEN (OLD.disabled_by = '') = (NEW.disabled_by = '') THEN 'user.updated'
            WHEN NEW.disabled_by = '' THEN 'user.enabled'
            ELSE 'user.disabled' END;
    END IF;
    INSERT INTO pending_events (type, tenant, user_id, version, record)
    VALUES (kind, NEW.tenant, NEW.id, NEW.version, json_build_object(
        'provider', NEW.provider, 'partnerUserId', NEW.partner_user_id, 'linked', NEW.linked::json, 'email', NEW.email,
        'firstName', NEW.first_name, 'lastName', NEW.last_name, 'roles', NEW.roles::json, 'branches', NEW.branches::json,
        'disabledBy', NEW.disabled_by, 'mergedInto', NEW.merged_into, 'createdAt', NEW.created_at, 'updatedAt', NEW.updated_at));
    RETURN NEW;
END $function$;

CREATE OR REPLACE FUNCTION withdraw_record(what text, id text, kept text)
 RETURNS void
 LANGUAGE sql
AS $function$
    INSERT INTO withdrawals (kind, name, reason, record) VALUES (what, id, 'deleted', kept)
    ON CONFLICT (kind, name) DO UPDATE SET withdrawn_at = excluded.withdrawn_at, actor = '', request_id = NULL
$function$;

CREATE OR REPLACE FUNCTION withdraw_secret(hash text, why text)
 RETURNS void
 LANGUAGE sql
AS $function$
    INSERT INTO withdrawals (kind, name, reason) SELECT 'secret', hash, why WHERE hash <> ''
    ON CONFLICT (kind, name) DO UPDATE SET reason = excluded.reason, withdrawn_at = excluded.withdrawn_at, actor = '', request_id = NULL
    WHERE excluded.reason = 'revoked' AND withdrawals.reason <> 'revoked'
$function$;
