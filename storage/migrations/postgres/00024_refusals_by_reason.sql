-- A partner who looks up a person is also shown the calls that were refused for their key. Those name nobody.

-- +goose Up

CREATE INDEX audit_by_login_refusal ON audit_events (tenant, reason, id) WHERE event = 'login.refused';
