// oidc-client-ts in Chromium, against a gateway that sits under a path.
import assert from "node:assert/strict";
import { test } from "node:test";
import { newPage, recordRequests } from "./harness/browser.js";
import { newGateway, newPerson } from "./harness/gateway.js";
import { partnerSite, shows, stockFrontend } from "./harness/sites.js";

const gateway = await newGateway({ path: "/auth" });
const partner = await partnerSite();
const frontend = await stockFrontend(gateway);
const dealer = await gateway.addTenant("dealer", "stock");
await gateway.start();

const storedUser = (page) => page.evaluate(() => users.getUser());

async function signIn(page, person) {
  await partner.click(page, await dealer.link(person));
  await shows(page, person.userData.firstName);
  return storedUser(page);
}

test("a partner's link ends signed in, with no screen between", async (t) => {
  const page = await newPage(t);
  const requests = recordRequests(page);
  const { profile, access_token } = await signIn(page, { ...newPerson(), returnTo: "/jobs/42?tab=parts" });
  assert.deepEqual([profile.iss, profile.tenant, profile.roles], [gateway.issuer, "dealer", ["Admin", "Technician"]]);
  assert.equal(page.url(), `${frontend}/jobs/42?tab=parts`);
  assert.ok(await gateway.honours(access_token));
  const authorize = requests.find((request) => request.url().startsWith(`${gateway.issuer}/oauth2/authorize`));
  assert.equal(new URL(authorize.url()).searchParams.get("login_hint"), profile.sub);
  assert.equal((await authorize.response()).status(), 303);
});

test("renewal brings new tokens and the current roles", async (t) => {
  const page = await newPage(t);
  const person = newPerson();
  const before = await signIn(page, person);
  await dealer.update(person, { userData: { contactTypeIds: [11] } });
  const after = await page.evaluate(() => users.signinSilent());
  assert.notEqual(after.refresh_token, before.refresh_token);
  assert.deepEqual([after.profile.sid, after.profile.roles], [before.profile.sid, ["Technician"]]);
  assert.ok(await gateway.honours(after.access_token));
});

test("a second tab signs in from the gateway's cookie, and both tabs can renew", async (t) => {
  const page = await newPage(t);
  await signIn(page, newPerson());
  const tab = await page.context().newPage();
  await tab.goto(frontend);
  await shows(tab, "signed out");
  await tab.evaluate(() => void users.signinRedirect({ prompt: "none" }));
  await shows(tab, "Pat");
  for (const each of [page, tab, page]) assert.ok(await gateway.honours((await each.evaluate(() => users.signinSilent())).access_token));
});

test("logout ends the tokens and the gateway's cookie", async (t) => {
  const page = await newPage(t);
  const { access_token } = await signIn(page, newPerson());
  await page.evaluate(() => void users.signoutRedirect({ state: "kept" }));
  await page.waitForURL(`${frontend}/bye?*`);
  await shows(page, "signed out");
  assert.ok(!(await gateway.honours(access_token)));
  await page.evaluate(() => void users.signinRedirect({ prompt: "none" }));
  await shows(page, "error: login_required");
});

test("B's link in a browser signed in as A signs B in, and ends A's session", async (t) => {
  const page = await newPage(t);
  const a = await signIn(page, newPerson("Alex"));
  const b = await signIn(page, newPerson("Blake"));
  assert.notEqual(b.profile.sub, a.profile.sub);
  assert.deepEqual([await gateway.honours(a.access_token), await gateway.honours(b.access_token)], [false, true]);
});

test("A's own new link keeps A's session", async (t) => {
  const page = await newPage(t);
  const person = newPerson();
  const [first, second] = [await signIn(page, person), await signIn(page, person)];
  assert.equal(second.profile.sid, first.profile.sid);
  assert.ok(await gateway.honours(first.access_token));
});

test("a used link leads on to the frontend while signed in", async (t) => {
  const page = await newPage(t);
  const link = await dealer.link();
  for (let clicks = 0; clicks < 2; clicks++) {
    await partner.click(page, link);
    await shows(page, "Pat");
  }
});
