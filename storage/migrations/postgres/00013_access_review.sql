-- What an access review needs to know of a user, and which link an audit event is about.

-- +goose Up

-- Copied from the audit log by a background job, up to the event that sign_ins_event_id names.
ALTER TABLE users ADD COLUMN last_sign_in_at BIGINT NOT NULL DEFAULT 0;
ALTER TABLE activity_mark ADD COLUMN sign_ins_event_id TEXT COLLATE "C" NOT NULL DEFAULT '';

-- The contact types of the user's latest sign-in, the provider that sent them, and the roles that its table gives for
-- them. An empty list of roles means that none are known. No event is made when these columns change.
ALTER TABLE users ADD COLUMN vouched_provider TEXT NOT NULL DEFAULT '';
ALTER TABLE users ADD COLUMN vouched_keys TEXT NOT NULL DEFAULT '[]';
ALTER TABLE users ADD COLUMN vouched_roles TEXT NOT NULL DEFAULT '[]';

ALTER TABLE audit_events ADD COLUMN link_id TEXT NOT NULL DEFAULT '';

-- The conditions "IS NOT NULL" are always true. They keep the planner from using these indexes for a query that does not
-- ask about roles or idle time. Without statistics it would otherwise find a sign-in's user by reading all of the tenant's.
CREATE INDEX users_by_roles ON users (roles, tenant, provider, partner_user_id) WHERE roles IS NOT NULL;
CREATE INDEX users_with_role_drift ON users (tenant, provider, partner_user_id) WHERE vouched_roles <> '[]' AND vouched_roles <> roles;
CREATE INDEX users_by_idle_time ON users ((COALESCE(NULLIF(last_sign_in_at, 0), created_at)), id)
    WHERE COALESCE(NULLIF(last_sign_in_at, 0), created_at) IS NOT NULL;
CREATE INDEX users_by_tenant_and_idle_time ON users (tenant, (COALESCE(NULLIF(last_sign_in_at, 0), created_at)), id)
    WHERE COALESCE(NULLIF(last_sign_in_at, 0), created_at) IS NOT NULL;
