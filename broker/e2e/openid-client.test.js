// npm's openid-client as frontend and as partner. It is allowed plain http, and also checks signatures.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { test } from "node:test";
import { createRemoteJWKSet, exportJWK, generateKeyPair, jwtVerify, SignJWT } from "jose";
import * as oidc from "openid-client";
import { newGateway, newPerson } from "./harness/gateway.js";
import { serve } from "./harness/sites.js";

const APP = "https://app.example"; // never connected to
const gateway = await newGateway();
const { privateKey, publicKey } = await generateKeyPair("ES256");
const jwks = JSON.stringify({ keys: [{ ...(await exportJWK(publicKey)), kid: "one", use: "sig", alg: "ES256" }] });
const partnerIssuer = await serve("127.0.0.1", (_, response) => response.setHeader("content-type", "application/json").end(jwks));

const uris = ["--redirect-uri", `${APP}/callback`];
const stockUris = [...uris, "--initiate-login-uri", `${APP}/login`, "--post-logout-redirect-uri", `${APP}/bye`];
const { clientSecret } = await gateway.cli("client", "create", "server", "--confidential", "--audience", "bscheduler-api", ...stockUris);
await gateway.cli("client", "create", "spa", ...stockUris);
await gateway.cli("client", "create", "direct", ...uris);
const tenants = {};
for (const client of ["server", "spa", "direct"]) tenants[client] = await gateway.addTenant(`${client}-dealer`, client);
const partner = await gateway.cli("partner", "create", "dms", "--tenant", "direct-dealer", "--tenant", "spa-dealer",
  "--provider", "karmak", "--issuer", partnerIssuer, "--jwks-uri", `${partnerIssuer}/keys`);
await gateway.start();

const discover = (clientId, authentication, metadata) =>
  oidc.discovery(new URL(gateway.issuer), clientId, metadata, authentication, { execute: [oidc.allowInsecureRequests, oidc.enableNonRepudiationChecks] });

/** Follows a link as a browser would, and returns where it leads and the cookies that it left. */
async function open(link) {
  const cookiesOf = (response) => response.headers.getSetCookie().map((cookie) => cookie.split(";")[0]).join("; ");
  const shown = await fetch(link);
  const [, page] = /name="page" value="([^"]+)"/.exec(await shown.text());
  const opened = await fetch(link, { method: "POST", body: new URLSearchParams({ page }), headers: { cookie: cookiesOf(shown) }, redirect: "manual" });
  assert.equal(opened.status, 303);
  return { landing: new URL(opened.headers.get("location")), cookie: cookiesOf(opened) };
}

async function codeFlow(config, link) {
  const { landing, cookie } = await open(link);
  const checks = { pkceCodeVerifier: oidc.randomPKCECodeVerifier(), expectedState: oidc.randomState(), expectedNonce: oidc.randomNonce(), maxAge: 300 };
  const url = oidc.buildAuthorizationUrl(config, {
    redirect_uri: `${APP}/callback`, scope: "openid profile email offline_access", login_hint: landing.searchParams.get("login_hint"),
    state: checks.expectedState, nonce: checks.expectedNonce, max_age: checks.maxAge,
    code_challenge: await oidc.calculatePKCECodeChallenge(checks.pkceCodeVerifier), code_challenge_method: "S256",
  });
  const answer = await fetch(url, { headers: { cookie }, redirect: "manual" });
  return oidc.authorizationCodeGrant(config, new URL(answer.headers.get("location")), checks);
}

async function redeem(link) {
  const config = await discover("direct", oidc.None(), { id_token_signed_response_alg: "ES256" });
  return (await oidc.authorizationCodeGrant(config, (await open(link)).landing, { idTokenExpected: true })).claims();
}

for (const [name, client, authentication] of [
  ["a public client", "spa", oidc.None()],
  ["client_secret_basic", "server", oidc.ClientSecretBasic(clientSecret)],
  ["client_secret_post", "server", oidc.ClientSecretPost(clientSecret)],
]) {
  test(`code flow, userinfo, refresh and revocation with ${name}`, async () => {
    const config = await discover(client, authentication, { id_token_signed_response_alg: "RS256" });
    const person = newPerson();
    const first = await codeFlow(config, await tenants[client].link(person));
    const { sub, sid, partner_user_id, roles } = first.claims();
    assert.deepEqual([partner_user_id, roles], [person.userId, ["Admin", "Technician"]]);
    const info = await oidc.fetchUserInfo(config, first.access_token, sub);
    assert.deepEqual([info.email, info.name, info.sid], [person.userData.email, "Pat Example", sid]);

    const second = await oidc.refreshTokenGrant(config, first.refresh_token);
    assert.notEqual(second.refresh_token, first.refresh_token);
    assert.deepEqual([second.claims().sub, second.claims().sid], [sub, sid]);

    await oidc.tokenRevocation(config, second.refresh_token);
    await assert.rejects(oidc.refreshTokenGrant(config, second.refresh_token), { error: "invalid_grant" });
    await assert.rejects(oidc.fetchUserInfo(config, second.access_token, sub), { status: 401 });
  });
}

test("introspection sees a revocation at once, and an offline check does not", async () => {
  const config = await discover("server", oidc.ClientSecretBasic(clientSecret));
  const tokens = await codeFlow(config, await tenants.server.link());
  const live = await oidc.tokenIntrospection(config, tokens.access_token);
  assert.deepEqual([live.active, live.sub, live.client_id], [true, tokens.claims().sub, "server"]);

  await oidc.tokenRevocation(config, tokens.access_token);
  for (const token of [tokens.access_token, tokens.refresh_token]) {
    assert.deepEqual({ ...(await oidc.tokenIntrospection(config, token)) }, { active: false });
  }
  const keys = createRemoteJWKSet(new URL(config.serverMetadata().jwks_uri));
  const { payload } = await jwtVerify(tokens.access_token, keys, { issuer: gateway.issuer, audience: "bscheduler-api", typ: "at+jwt" });
  assert.equal(payload.tenant, "server-dealer");
});

for (const [name, authentication] of [
  ["a secret", oidc.ClientSecretBasic(partner.clientSecret)],
  ["private_key_jwt", oidc.PrivateKeyJwt({ key: privateKey, kid: "one" })],
]) {
  test(`client credentials with ${name} stand in for an API key`, async () => {
    const config = await discover(partner.clientId, authentication);
    const { access_token } = await oidc.clientCredentialsGrant(config, { tenant: "direct-dealer" });
    const person = newPerson();
    const claims = await redeem(await gateway.partnerWith(access_token).link(person));
    assert.deepEqual([claims.tenant, claims.partner_user_id], ["direct-dealer", person.userId]);
    await assert.rejects(oidc.clientCredentialsGrant(config, { tenant: "server-dealer" }), { name: "ResponseBodyError" });
  });

  test(`token exchange with ${name} reaches the user that the API key made, unchanged`, async () => {
    const person = newPerson("Pat", [38]);
    const byKey = await redeem(await tenants.direct.link(person));
    const subject_token = await new SignJWT({ email: "other@dealer.example", given_name: "Other", family_name: "Name", contact_type_ids: [16] })
      .setProtectedHeader({ alg: "ES256", kid: "one" }).setIssuer(partnerIssuer).setAudience(gateway.issuer).setSubject(person.userId)
      .setJti(randomUUID()).setIssuedAt().setExpirationTime("2m").sign(privateKey);
    const config = await discover(partner.clientId, authentication);
    const exchange = () => oidc.genericGrantRequest(config, "urn:ietf:params:oauth:grant-type:token-exchange", {
      subject_token, subject_token_type: "urn:ietf:params:oauth:token-type:jwt", tenant: "direct-dealer",
    });

    const answer = await exchange();
    assert.equal(answer.issued_token_type, "urn:partnerauth:token-type:login-code");
    const exchanged = await redeem(answer.redirect_url);
    assert.deepEqual([exchanged.sub, exchanged.given_name, exchanged.roles], [byKey.sub, "Pat", ["Technician"]]);
    await assert.rejects(exchange(), { error: "invalid_request" });
  });
}
