package main

import (
	"fmt"
	"maps"
	"reflect"
	"strings"
)

// A record is a user or a tenant, as JSON has it.
type record map[string]any

func (r record) id() string { return fmt.Sprint(r["id"]) }

func (r record) version() float64 {
	version, _ := r["version"].(float64)
	return version
}

// A change is an event of the feed.
type change struct {
	ID, Type string
	Data     record
}

// A userCopy is built from events alone, as docs/bscheduler/events.md says to.
type userCopy struct {
	owner      string
	users      map[string]record
	heard      map[string]bool // by event id
	violations []violation
}

func newUserCopy(owner string) userCopy {
	return userCopy{owner: owner, users: map[string]record{}, heard: map[string]bool{}}
}

func (c *userCopy) apply(e change) {
	c.heard[e.ID] = true
	if strings.HasPrefix(e.Type, "user.") && e.Data.version() > c.users[e.Data.id()].version() {
		c.users[e.Data.id()] = e.Data
	}
}

func (c *userCopy) fault(what, detail string) {
	c.violations = append(c.violations, violation{promise: changesAreHeard, what: c.owner + ": " + what, detail: detail})
}

// compare takes the database's users and its whole feed, and returns every violation found so far.
func (c *userCopy) compare(users []record, feed []change) []violation {
	copied, heard := maps.Clone(c.users), maps.Clone(c.heard)
	for _, user := range users {
		// A sign-in makes no event, so events lack what the list says of the latest one.
		user = maps.Clone(user)
		delete(user, "lastSignInAt")
		delete(user, "partnerRoles")
		if !reflect.DeepEqual(user, copied[user.id()]) {
			c.fault("a user differs from the database's", fmt.Sprint(copied[user.id()], " is not ", user))
		}
		delete(copied, user.id())
	}
	for id, left := range copied {
		// What is left of an erased user has no userId, and a merged one is inactive and names the survivor.
		isMerged := left["mergedInto"] != nil && left["active"] == false
		if left["userId"] != nil && !isMerged {
			c.fault("it has a user whom the database does not", id)
		}
	}
	for _, e := range feed {
		if !heard[e.ID] {
			c.fault("it missed an event", e.ID)
		}
		delete(heard, e.ID)
	}
	for id := range heard {
		c.fault("it heard of a change that the database does not have", id)
	}
	return c.violations
}
