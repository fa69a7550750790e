package storage

import (
	"context"
	"regexp"
	"slices"
	"strconv"
)

// isIdentityChange lists the audit events of taking an identity away. Their detail names it as TenantIdentity.String has it.
const isIdentityChange = isRareEvent + ` AND event IN ('user.identity_unlinked', 'user.remapped')`

// identityInDetail matches the id, the provider and the tenant of an identity in such an event.
var identityInDetail = regexp.MustCompile(`("(?:[^"\\]|\\.)*") at (.+?) in ([a-z0-9_-]+)(?:$|;| to )`)

// formerHolders has, by tenant, the subs in whose changes of identity each identity is named. No index finds those
// events by an identity, and a remap makes one for each user. So each tenant's events are read once, into a
// formerHolders that starts empty and serves every erasure of one command.
type formerHolders map[string]map[TenantIdentity][]string

// of returns the subs of the users who once had an identity.
func (known formerHolders) of(ctx context.Context, q querier, identity TenantIdentity) ([]string, error) {
	holders, err := known.inTenant(ctx, q, identity.Tenant)
	if err != nil {
		return nil, err
	}
	// A user who was merged lost their identities with no such event of their own.
	var merged []string
	err = q.list(ctx, &merged, `SELECT user_id FROM former_profiles WHERE partner_user_id = ? AND provider = ? AND tenant = ?`,
		identity.PartnerUserID, identity.Provider, identity.Tenant)
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(holders[identity], merged)))), err
}

func (known formerHolders) inTenant(ctx context.Context, q querier, tenant string) (map[TenantIdentity][]string, error) {
	if holders, isRead := known[tenant]; isRead {
		return holders, nil
	}
	var changes []AuditEvent
	err := q.list(ctx, &changes, `SELECT user_id, detail FROM audit_events WHERE `+isIdentityChange+` AND `+unindexed("tenant")+` = ? AND detail <> ''`, tenant)
	if err != nil {
		return nil, err
	}
	holders := map[TenantIdentity][]string{}
	for _, change := range changes {
		for _, match := range identityInDetail.FindAllStringSubmatch(change.Detail, -1) {
			if id, err := strconv.Unquote(match[1]); err == nil && match[3] == tenant {
				identity := TenantIdentity{tenant, Identity{match[2], id}}
				holders[identity] = append(holders[identity], change.UserID)
			}
		}
	}
	known[tenant] = holders
	return holders, nil
}
