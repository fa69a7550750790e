// The browser helper. With no grace period, a refresh token sent twice would end its session.
import assert from "node:assert/strict";
import { test } from "node:test";
import { newPage, recordRequests } from "./harness/browser.js";
import { eventually, newGateway, newPerson } from "./harness/gateway.js";
import { helperFrontend, shows, storageRace } from "./harness/sites.js";

const gateway = await newGateway({ settings: { REFRESH_GRACE: "0s" } });
const frontend = await helperFrontend(gateway);
const dealer = await gateway.addTenant("dealer", "bscheduler");
const race = await storageRace();
await gateway.start();

const MINUTE = 60_000;
const callback = (query) => `${frontend}/callback?${new URLSearchParams({ iss: gateway.issuer, ...query })}`;
const newCode = async (person = newPerson()) => (await dealer.login(person)).token;
const accessToken = (page) => page.evaluate(() => auth.getAccessToken());
const failureOf = (page, method) => page.evaluate((method) => auth[method]().then(() => "none", (error) => error.code), method);
const grants = (requests, type) => requests.filter((request) => request.postData()?.includes(`grant_type=${type}`));

async function signedIn(t, person = newPerson()) {
  const page = await newPage(t);
  await page.clock.install();
  await page.goto(callback({ code: await newCode(person) }));
  await shows(page, person.userData.firstName);
  return page;
}

async function secondTab(page) {
  const tab = await page.context().newPage();
  await tab.goto(frontend);
  await shows(tab, "Pat");
  return tab;
}

const answer503 = (page) =>
  page.context().route(`${gateway.issuer}/oauth2/*`, (route) =>
    route.fulfill({ status: 503, headers: { "access-control-allow-origin": frontend }, json: { error: "temporarily_unavailable" } }),
  );

test("a code is redeemed once, however often the helper is started or the address visited", async (t) => {
  const page = await newPage(t);
  const requests = recordRequests(page);
  const address = callback({ code: await newCode(newPerson("Zoë 李")), tab: "parts" });
  for (const visit of [() => page.goto(address), () => page.reload(), () => page.goto(address)]) {
    await visit();
    await shows(page, "Zoë 李");
    assert.equal(page.url(), `${frontend}/callback?tab=parts`);
  }
  assert.equal(grants(requests, "authorization_code").length, 1);
  assert.ok(await gateway.honours(await accessToken(page)));
});

test("a code with a wrong issuer or an unasked-for state is never sent", async (t) => {
  const page = await newPage(t);
  const requests = recordRequests(page);
  const code = await newCode();
  for (const [address, error] of [
    [callback({ code, iss: "https://other.example" }), "wrong_issuer"],
    [`${frontend}/callback?code=${code}`, "wrong_issuer"],
    [callback({ code, state: "made-up" }), "wrong_state"],
  ]) {
    await page.goto(address);
    await shows(page, `error: ${error}`);
    assert.equal(page.url(), `${frontend}/callback`);
  }
  assert.equal(grants(requests, "authorization_code").length, 0);
});

test("a bad code is reported and signs nobody out, and another page's code is left alone", async (t) => {
  const page = await signedIn(t);
  await page.goto(callback({ code: "pac_made-up" }));
  await shows(page, "error: invalid_grant");
  await page.goto(`${frontend}/parts?code=BRK-7`);
  await shows(page, "Pat");
  assert.equal(page.url(), `${frontend}/parts?code=BRK-7`);
});

test("return_to is followed within the origin only", async (t) => {
  const page = await newPage(t);
  await page.goto(await dealer.link({ ...newPerson(), returnTo: "/jobs/42?tab=parts#notes" }), { waitUntil: "commit" });
  await page.waitForURL(`${frontend}/jobs/42?tab=parts#notes`);
  await shows(page, "Pat");

  const requests = recordRequests(page);
  const other = new URL(gateway.issuer).host;
  for (const target of [`http://${other}/`, `//${other}`, `/\\${other}`, `/\t/${other}`, `/.//${other}`, "javascript:show('ran')", "//"]) {
    await page.goto(callback({ code: await newCode(), return_to: target }));
    await accessToken(page);
    assert.equal(page.url(), `${frontend}/callback`, target);
    await shows(page, "Pat");
  }
  assert.deepEqual(requests.filter((request) => request.isNavigationRequest() && !request.url().startsWith(`${frontend}/callback`)), []);
});

test("two tabs that need a new token at once send one refresh, and the session survives", async (t) => {
  const page = await signedIn(t);
  const tabs = [page, await secondTab(page)];
  const requests = recordRequests(page);
  let previous = await accessToken(page);
  for (const round of [1, 2, 3]) {
    await page.clock.setSystemTime(Date.now() + round * 9 * MINUTE);
    const tokens = new Set(await Promise.all([...tabs, ...tabs].map(accessToken)));
    assert.equal(tokens.size, 1);
    assert.ok(!tokens.has(previous));
    assert.equal(grants(requests, "refresh_token").length, round);
    [previous] = tokens;
  }
  assert.ok(await gateway.honours(previous));
});

test("an open page renews by itself, and so learns of a lost role and of a disabling", async (t) => {
  const person = newPerson("Pat", [16]);
  const page = await signedIn(t, person);
  await page.evaluate(() => void auth.subscribe((user) => (window.heard = user?.roles)));
  await dealer.update(person, { userData: { contactTypeIds: [11] } });
  await page.clock.fastForward(9 * MINUTE);
  await eventually(async () => assert.deepEqual(await page.evaluate(() => window.heard), ["Technician"]));

  await dealer.update(person, { active: false });
  await page.clock.fastForward(9 * MINUTE);
  await shows(page, "signed out");
  assert.equal(await accessToken(page), null);
});

test("listeners hear of changes only, and not after they have left", async (t) => {
  const page = await signedIn(t);
  const heard = await page.evaluate(async () => {
    const heard = [];
    auth.subscribe((user) => heard.push(["stayed", user]));
    auth.subscribe((user) => heard.push(["left", user]))();
    await auth.refresh();
    await auth.signOut();
    return heard;
  });
  assert.deepEqual(heard, [["stayed", null]]);
});

test("signing out ends the session at the gateway and in every tab", async (t) => {
  const page = await signedIn(t);
  const tab = await secondTab(page);
  const token = await accessToken(page);
  await page.evaluate(() => auth.signOut());
  await shows(tab, "signed out");
  assert.ok(!(await gateway.honours(token)));
  await page.reload();
  await shows(page, "signed out");
});

test("a code outlasts a 503 and a reload, and the last person's session is not used meanwhile", async (t) => {
  const page = await signedIn(t, newPerson("Alex"));
  await answer503(page);
  await page.goto(callback({ code: await newCode(newPerson("Blake")) }));
  await shows(page, "error: unavailable");
  assert.equal(page.url(), `${frontend}/callback`);
  assert.equal(await failureOf(page, "getAccessToken"), "unavailable");

  await page.context().unrouteAll();
  await page.reload();
  await shows(page, "Blake");
});

test("a dead gateway signs nobody out", async (t) => {
  const page = await signedIn(t);
  const token = await accessToken(page);
  await gateway.stop();
  try {
    await page.clock.fastForward(9 * MINUTE);
    assert.equal(await accessToken(page), token, "a token that is due but still good");
    await page.clock.fastForward(2 * MINUTE);
    assert.equal(await failureOf(page, "getAccessToken"), "unavailable");
    assert.equal(await failureOf(page, "refresh"), "unavailable");
    await shows(page, "Pat");
  } finally {
    await gateway.start();
  }
  const renewed = await accessToken(page);
  assert.notEqual(renewed, token);
  assert.ok(await gateway.honours(renewed));
});

test("a sign-out during an outage is immediate here, and reaches the gateway later", async (t) => {
  const page = await signedIn(t);
  const token = await accessToken(page);
  await answer503(page);
  await page.evaluate(() => auth.signOut());
  await shows(page, "signed out");
  assert.ok(await gateway.honours(token));

  await page.context().unrouteAll();
  await page.clock.fastForward(MINUTE);
  await eventually(async () => assert.ok(!(await gateway.honours(token))));
});

/** Lets the gateway serve each token request, and keeps its answer from the page. `answer` is the first that was lost. */
async function loseAnswers(page, hold = (route) => route.abort()) {
  let served;
  const answer = new Promise((resolve) => (served = resolve));
  await page.context().route(`${gateway.issuer}/oauth2/token`, async (route) => {
    served(await (await route.fetch()).json());
    await hold(route);
  });
  return { answer };
}

for (const [name, next] of Object.entries({
  "a reload": (page) => page.reload(),
  "another page of BScheduler": (page) => page.goto(`${frontend}/parts`),
  "nothing but time": (page) => page.clock.fastForward(6000),
})) {
  test(`the answer to B's code is lost, and after ${name} B is signed in and A is not`, async (t) => {
    const page = await signedIn(t, newPerson("Alex"));
    const tokenOfA = await accessToken(page);
    const lost = await loseAnswers(page);
    await page.goto(callback({ code: await newCode(newPerson("Blake")) }));
    await shows(page, "error: unavailable");
    await page.context().unrouteAll();
    await next(page);
    await shows(page, "Blake");
    assert.ok(await gateway.honours((await lost.answer).access_token), "it is the session that the first request began");
    await page.clock.fastForward(6000);
    await eventually(async () => assert.ok(!(await gateway.honours(tokenOfA))));
  });
}

test("B reloads while waiting for the answer, and gets in", async (t) => {
  const page = await signedIn(t, newPerson("Alex"));
  const lost = await loseAnswers(page, () => {});
  await page.goto(callback({ code: await newCode(newPerson("Blake")) }));
  await lost.answer;
  await page.context().unrouteAll({ behavior: "ignoreErrors" });
  await page.reload();
  await shows(page, "Blake");
});

test("if B's lost sign-in can no longer be finished, A does not come back", async (t) => {
  const [page, blake] = [await signedIn(t, newPerson("Alex")), newPerson("Blake")];
  await loseAnswers(page);
  await page.goto(callback({ code: await newCode(blake) }));
  await shows(page, "error: unavailable");
  await page.goto(frontend);
  await shows(page, "error: unavailable");
  await dealer.logout(blake);
  await page.context().unrouteAll();
  await page.reload();
  await shows(page, "signed out");
});

test("a laptop that sleeps in the middle of a refresh keeps its session", async (t) => {
  const page = await signedIn(t);
  await loseAnswers(page);
  assert.equal(await failureOf(page, "refresh"), "unavailable");
  await page.context().unrouteAll();
  await page.reload();
  await shows(page, "Pat");
  assert.equal((await page.evaluate(() => auth.refresh())).given_name, "Pat");
});

test("the gateway's sign-out page, with no hint, ends a session that a link began", async (t) => {
  const page = await newPage(t);
  await page.goto(await dealer.link(), { waitUntil: "commit" });
  await shows(page, "Pat");
  const token = await accessToken(page);
  await page.goto(`${gateway.issuer}/oauth2/logout`);
  await page.getByRole("button", { name: "Sign out" }).click();
  await page.getByRole("heading", { name: "You are signed out" }).waitFor();
  assert.ok(!(await gateway.honours(token)));
  await page.goto(frontend);
  await shows(page, "signed out");
});

test("a frontend's monitoring may add its headers", async (t) => {
  const page = await signedIn(t);
  const headers = { authorization: `Bearer ${await accessToken(page)}`, traceparent: "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01", baggage: "a=1" };
  assert.equal(await page.evaluate(async ([url, headers]) => (await fetch(url, { headers })).status, [`${gateway.issuer}/oauth2/userinfo`, headers]), 200);
});

test("of two writes from one revision, the second changes nothing", async (t) => {
  const page = await newPage(t);
  await page.goto(race);
  await shows(page, "true,false,state 0,1");
});

test("a sign-out does not wait for storage that another script holds, and is not lost", async (t) => {
  const page = await signedIn(t);
  const [tab, holder, token] = [await secondTab(page), await secondTab(page), await accessToken(page)];
  await holder.evaluate(() => new Promise((resolve) => {
    indexedDB.open("partnerauth").onsuccess = ({ target }) => {
      const states = target.result.transaction("states", "readwrite").objectStore("states");
      const hold = () => resolve((states.count().onsuccess = hold) && undefined);
      hold();
    };
  }));
  await page.evaluate(() => auth.signOut());
  await shows(tab, "signed out");
  await eventually(async () => assert.ok(!(await gateway.honours(token))));
  await Promise.all([page.close(), tab.close()]);
  await holder.reload();
  await shows(holder, "signed out");
});

test("without IndexedDB, an earlier page's sign-out does not show in a later session", async (t) => {
  const page = await newPage(t);
  await page.addInitScript(() => (indexedDB.open = () => { throw new DOMException("Denied", "SecurityError"); }));
  await page.goto(callback({ code: await newCode() }));
  await shows(page, "Pat");
  await page.evaluate(() => auth.signOut());
  await page.goto(callback({ code: await newCode(newPerson("Sam")) }));
  await shows(page, "Sam");
  assert.equal(await page.evaluate(() => document.dispatchEvent(new Event("resume")) && auth.getUser()?.given_name), "Sam");
});
