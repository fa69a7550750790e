// Code generated from templates/helper by `npm run bundle` in broker/e2e. DO NOT EDIT.

// ---- errors.js ----

/** `code` is an OAuth error code, "wrong_issuer", "wrong_state", "storage_denied", or "unavailable" when trying again may work. */
export class AuthError extends Error {
  /** @param {string} code @param {string} message @param {ErrorOptions} [options] */
  constructor(code, message, options) {
    super(message, options);
    this.name = "AuthError";
    this.code = code;
    /** Where the failed sign-in would have led, for another try. @type {string | undefined} */
    this.returnTo = undefined;
  }
}

/** @param {unknown} error */
const isOutage = (error) => error instanceof AuthError && error.code === "unavailable";

// ---- random.js ----

// Random values for URLs and forms. None holds "--", which web application firewalls take for SQL.

const randomText = () => Array.from(crypto.getRandomValues(new Uint8Array(32)), (byte) => byte.toString(16).padStart(2, "0")).join("");

/** Returns a PKCE verifier and its S256 challenge (RFC 7636). */
async function newProofKey() {
  for (;;) {
    const verifier = randomText();
    const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", new TextEncoder().encode(verifier)));
    const challenge = btoa(String.fromCharCode(...digest)).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
    if (!challenge.includes("--")) return { verifier, challenge };
  }
}

// ---- state.js ----

// The helper's decisions, as plain functions of the state that all tabs share. Nothing here touches storage, the
// network or the clock. Together with tab.js and store.js, they keep four rules:
//
//  1. The person who arrived last is the only one who can be signed in.
//  2. A sign-out takes effect in every tab at once, and waits for no network and no other tab.
//  3. No tab, however frozen, can make another wait for more than a few seconds.
//  4. Every outcome reaches the page.
//
// No tab holds a lock while it waits for the gateway. An answer is an event like any other, and is judged against the
// state as it is when the answer comes. broker/e2e/simulation checks the rules under seeded schedules.

/**
 * Released helpers share the stored state. They know `session`, `unrevoked`, `pending` and `signedOut`, and may drop the rest.
 * @typedef {object} State
 * @property {Session | null} session While there is a `pending`, this is the previous person's, and must not be used.
 * @property {string[]} unrevoked Refresh tokens that are due to be revoked, until the gateway has answered for them.
 * @property {Exchange} [pending] The last arrival's code, until the gateway has answered for it.
 * @property {boolean} [signedOut] Somebody has signed out, and nobody has signed in since.
 * @property {Replaced[]} [replaced] Sessions that are no longer in use, until they are revoked.
 * @property {Lease} [lease] The request that a tab is making, so that other tabs need not make it too.
 * @property {Refusal} [refusal] Why the last arrival failed.
 * @property {string[]} [seen] The ids of the latest arrivals and sign-outs. Each counts once, however often it is replayed.
 * @property {number} [changedHandsAt] When the latest of those happened.
 * @property {number} [signedOutAt]
 *
 * @typedef {object} Tokens
 * @property {User} user
 * @property {string} accessToken
 * @property {string} refreshToken
 * @property {string} [retryKey] Goes with every attempt to use this refresh token. The first release stored none.
 * @property {number} renewAt
 * @property {number} expiresAt
 *
 * @typedef {Tokens & {code: string, wasAskedFor?: boolean}} Session `wasAskedFor` means that `signIn` began it, and not a link.
 *
 * @typedef {object} Exchange
 * @property {string} code
 * @property {string} retryKey Lets any tab repeat the request.
 * @property {{code_verifier: string}} [proof]
 * @property {number} [at] Since when a code has been pending, this one or those that it took over from.
 * @property {{changedHandsAt: number}} [ifJunk] What to restore if the code is junk, which any site can send a browser here with.
 *   It is there until something suggests that a person came.
 * @property {boolean} [metOutage]
 *
 * @typedef {{refreshToken: string, sub: string, sid: string}} Replaced
 * @typedef {{credential: string, holder: string, at: number}} Lease A credential is a code or a refresh token.
 * @typedef {{id: string, code: string, message: string}} Refusal
 *
 * @typedef {object} Arrived The gateway has sent the browser here, with a code or with a refusal of the person.
 * @property {"arrived"} type
 * @property {string} id
 * @property {number} at
 * @property {number} [askedAt] When `signIn` asked for it.
 * @property {Exchange} [exchange]
 * @property {Refusal} [refusal]
 *
 * @typedef {{type: "signedOut", id: string, at: number}} SignedOut
 * @typedef {{type: "sending", credential: string, holder: string, retryKey: string, hasWaited: boolean}} Sending
 * @typedef {{type: "exchanged" | "renewed", credential: string, tokens: Tokens}} Granted
 * @typedef {{type: "refused", credential: string, code: string, message: string}} Refused
 * @typedef {{type: "unanswered" | "revoked", credential: string}} Reported
 * @typedef {Arrived | SignedOut | Sending | Granted | Refused | Reported} Event
 */

/** How long a tab leaves a request to another tab, before it makes the same request itself. */
const LEASE_MS = 3_000;
const REQUEST_TIMEOUT_MS = 15_000;
/** How long to wait before a request that met an outage is tried again. */
const RETRY_MS = 5_000;
const REMEMBERED = 20;

/** @type {State} */
const EMPTY = { session: null, unrevoked: [] };

/**
 * Returns the state after an event, which is the same object if the event changes nothing.
 * @param {State} state @param {Event} event @param {number} now @returns {State}
 */
function next(state, event, now) {
  switch (event.type) {
    case "arrived":
      return arrive(state, event, now);
    case "signedOut":
      return state.seen?.includes(event.id) ? state : { ...signOut(changeHands(state, event)), signedOutAt: event.at };
    case "sending":
      return lease(state, event, now);
    case "exchanged":
      return exchange(release(state, event), event);
    case "renewed":
      if (state.session?.refreshToken !== event.credential) return state;
      return { ...release(state, event), session: { ...state.session, ...event.tokens } };
    case "refused":
      return refuse(release(state, event), event, now);
    case "unanswered":
      if (state.pending?.code !== event.credential) return release(state, event);
      return { ...release(state, event), pending: { ...state.pending, ifJunk: undefined, metOutage: true } };
    case "revoked":
      return state.unrevoked.includes(event.credential) ? forget(state, [event.credential]) : state;
  }
}

/** The code or refresh token that the next request to the token endpoint would carry. @param {State} state */
const credentialOf = ({ pending, session }) => pending?.code ?? session?.refreshToken;

/** Enough of a code to recognize it, and too little to redeem it. @param {string} code */
const idOf = (code) => code.slice(-12);

/**
 * Says whom a tab should show, and whether a sign-in is overdue. On a sound network a code is answered in a moment,
 * so the tab goes straight from the person that it shows to the next one.
 * @param {State} state @param {User | null} shown @param {number} now
 */
function viewOf({ session, pending }, shown, now) {
  if (!pending) return { user: session?.user ?? null, isDelayed: false };
  const isDelayed = pending.metOutage === true || !isWithin(LEASE_MS, pending.at, now);
  return { user: isDelayed ? null : shown, isDelayed };
}

/**
 * Says how long a tab may rest. Hidden tabs renew nothing, so that a forgotten one does not keep an idle session alive.
 * @param {State} state @param {boolean} isHidden @param {number} now
 */
function restOf({ session, pending, unrevoked }, isHidden, now) {
  if (pending?.at && !pending.metOutage && isWithin(LEASE_MS, pending.at, now)) return pending.at + LEASE_MS - now;
  if (pending) return RETRY_MS;
  const untilRenewal = session && !isHidden ? session.renewAt - now : Infinity;
  return unrevoked.length || untilRenewal <= 0 ? RETRY_MS : untilRenewal;
}

/**
 * Tabs' clocks differ a little. A time that is further ahead is from before the clock was set back, and proves nothing.
 * @param {number} at @param {number} now
 */
const isPast = (at, now) => at < now + 1000;

/** @param {number} span @param {number | undefined} at @param {number} now */
const isWithin = (span, at, now) => at !== undefined && isPast(at, now) && now - at < span;

/** @param {State} state @param {{id: string, at: number}} event @returns {State} */
const changeHands = (state, { id, at }) => ({
  ...state,
  seen: [...(state.seen ?? []), id].slice(-REMEMBERED),
  changedHandsAt: at,
  refusal: undefined,
});

/** @param {State} state @param {Arrived} event @param {number} now @returns {State} */
function arrive(state, event, now) {
  const { id, at, askedAt = at, exchange, refusal } = event;
  // A released helper notes no ids, and redeeming its code again would end its session.
  const isKnown = state.seen?.includes(id) || (exchange && [state.pending?.code, state.session?.code].includes(exchange.code));
  if (isKnown) return state;
  const { changedHandsAt = 0, signedOutAt = 0 } = state;
  const isOutdated = (at < changedHandsAt && isPast(changedHandsAt, now)) || (askedAt < signedOutAt && isPast(signedOutAt, now));
  if (isOutdated) {
    // The code that overtook this arrival may be junk, but somebody has come since the previous person all the same.
    const { pending } = state;
    return pending?.ifJunk && at >= pending.ifJunk.changedHandsAt ? { ...state, pending: { ...pending, ifJunk: undefined } } : state;
  }
  if (!exchange) return { ...dropPreviousPerson(changeHands(state, event)), refusal };
  const ifJunk = state.pending ? undefined : { changedHandsAt };
  return { ...changeHands(state, event), pending: { ...exchange, at: state.pending?.at ?? at, ifJunk } };
}

/** @param {State} state @param {Sending} event @param {number} now @returns {State} */
function lease(state, { credential, holder, retryKey, hasWaited }, now) {
  const isTaken = state.lease?.credential === credential;
  if (credentialOf(state) !== credential || (isTaken && !hasWaited && isWithin(LEASE_MS, state.lease?.at, now))) return state;
  return {
    ...state,
    lease: { credential, holder, at: now },
    session: state.session && { retryKey, ...state.session },
    // The earlier request may have redeemed the code, and its answer been lost.
    pending: state.pending && isTaken ? { ...state.pending, ifJunk: undefined } : state.pending,
  };
}

/** @param {State} state @param {{credential: string}} event @returns {State} */
const release = (state, { credential }) => (state.lease?.credential === credential ? { ...state, lease: undefined } : state);

/** @param {State} state @param {Granted} event @returns {State} */
function exchange(state, { credential: code, tokens }) {
  if (state.pending?.code !== code) return sortReplaced(setAside(state, tokens));
  const session = { ...tokens, code, wasAskedFor: state.pending.proof !== undefined };
  return sortReplaced({ ...setAside(state, state.session), session, pending: undefined, signedOut: undefined });
}

/** @param {State} state @param {Refused} event @param {number} now @returns {State} */
function refuse(state, { credential, code, message }, now) {
  const { pending, session } = state;
  if (pending?.code !== credential) {
    const isSessionOver = session?.refreshToken === credential && code === "invalid_grant";
    return isSessionOver ? { ...state, session: null } : state;
  }
  // Junk is refused at once, and signs nobody out. A code that had to wait may have expired meanwhile. Then somebody
  // else has probably sat down here, and the previous person must not come back.
  const isJunk = pending.ifJunk && isWithin(REQUEST_TIMEOUT_MS, pending.at, now);
  const answered = { ...state, pending: undefined, refusal: { id: idOf(credential), code, message } };
  return isJunk ? sortReplaced({ ...answered, ...pending.ifJunk }) : dropPreviousPerson(answered);
}

/** @param {State} state @returns {State} */
const signOut = (state) => sortReplaced({ ...setAside(state, state.session), session: null, pending: undefined, signedOut: true });

/** @param {State} state @returns {State} */
const dropPreviousPerson = (state) => (state.session || state.pending || state.replaced?.length ? signOut(state) : state);

/** @param {State} state @param {Tokens | null} tokens @returns {State} */
function setAside(state, tokens) {
  if (!tokens) return state;
  const { refreshToken, user: { sub, sid } } = tokens;
  return { ...state, replaced: [...(state.replaced ?? []).filter((other) => other.refreshToken !== refreshToken), { refreshToken, sub, sid }] };
}

/**
 * Decides which replaced sessions are due to be revoked. That waits for a pending code, which may be for one of them.
 *
 * Bookmarks that open at once each get a session for the same person, and the gateway's cookie or another tab's code
 * may belong to any of those. So they are kept until that person signs out, or a link or somebody else arrives.
 * @param {State} state @returns {State}
 */
function sortReplaced(state) {
  const { session, pending, replaced = [] } = state;
  if (pending) return state;
  const others = forget(state, replaced.filter(({ sid }) => sid === session?.user.sid).map(({ refreshToken }) => refreshToken));
  const kept = replaced.filter(({ sub }) => session?.wasAskedFor && sub === session.user.sub).slice(-REMEMBERED);
  const due = (others.replaced ?? []).filter((other) => !kept.includes(other)).map(({ refreshToken }) => refreshToken);
  return { ...others, unrevoked: [...new Set([...others.unrevoked, ...due])] };
}

/** @param {State} state @param {string[]} tokens @returns {State} */
const forget = (state, tokens) => ({
  ...state,
  unrevoked: state.unrevoked.filter((token) => !tokens.includes(token)),
  replaced: state.replaced?.filter(({ refreshToken }) => !tokens.includes(refreshToken)),
});

// ---- address.js ----

// The helper's use of the address bar: leaving for the gateway, coming back from it, and going on to a page.

/**
 * @typedef {Partial<Record<"code" | "iss" | "state" | "return_to" | "error" | "error_description", string>> & {retryKey: string, at: number}} Arrival
 *   The parameters that the gateway sent the browser back with.
 * @typedef {{requestId?: string, proof?: {code_verifier: string}, returnTo?: string, at?: number}} Request What `signIn` asked for.
 */

const ARRIVAL_PARAMETERS = ["code", "iss", "return_to", "state", "scope", "error", "error_description"];
/** The time of an arrival that is older than anything which has happened since. */
const LONG_AGO = -1;

/**
 * Moves a code from the address bar into the history entry's state, where it outlasts
 * a reload during an outage even if storage is blocked.
 * @param {string} redirectUri
 * @returns {Arrival | null}
 */
function takeArrival(redirectUri) {
  const url = new URL(location.href);
  const query = url.searchParams;
  const isAnswer = (query.get("code") || (query.get("error") && query.get("state"))) && url.pathname === new URL(redirectUri).pathname;
  const found = isAnswer ? { ...Object.fromEntries(query), retryKey: randomText(), at: Date.now() } : history.state?.partnerauth;
  if (!found) return null;
  // Whoever presses Back has not arrived, and may not be the person who left this entry. A released helper noted no time.
  const navigation = /** @type {PerformanceNavigationTiming | undefined} */ (performance.getEntriesByType("navigation")[0]);
  const arrival = { retryKey: randomText(), ...found, at: navigation?.type === "back_forward" ? LONG_AGO : (found.at ?? LONG_AGO) };
  if (isAnswer) for (const name of ARRIVAL_PARAMETERS) query.delete(name);
  history.replaceState({ ...history.state, partnerauth: arrival }, "", url);
  return arrival;
}

function forgetArrival() {
  if (history.state?.partnerauth) history.replaceState({ ...history.state, partnerauth: null }, "");
}

/**
 * Checks that an arrival came from the gateway and, unless a link brought it, that this tab asked for it.
 * @param {string} key @param {string} issuer @param {Arrival} arrival
 * @returns {{event: Arrived, returnTo: string | undefined}}
 */
function readArrival(key, issuer, { code, iss, state: requestId, error = "invalid_request", error_description, return_to, retryKey, at }) {
  if (iss !== issuer) throw new AuthError("wrong_issuer", `The answer did not come from ${issuer}.`);
  /** @type {Request} */
  const asked = requestId ? JSON.parse(withTabStorage((storage) => storage.getItem(key)) ?? "{}") : { returnTo: return_to };
  if (requestId !== asked.requestId) throw new AuthError("wrong_state", "This tab did not ask for that sign-in.");
  const returnTo = ownPath(asked.returnTo);
  const id = idOf(code || requestId || retryKey);
  if (code) return { event: { type: "arrived", id, at, askedAt: asked.at, exchange: { code, retryKey, proof: asked.proof } }, returnTo };
  const message = error_description ?? "The sign-in was refused.";
  // Only access_denied means that a person tried to sign in. Other errors, such as login_required, leave the session alone.
  if (error !== "access_denied") throw Object.assign(new AuthError(error, message), { returnTo });
  return { event: { type: "arrived", id, at, askedAt: asked.at, refusal: { id, code: error, message } }, returnTo };
}

/**
 * Sends the browser to the authorization endpoint, with `state` and PKCE.
 * @param {string} key @param {Options} options @param {Record<string, string | undefined>} request
 * @param {() => Promise<boolean | undefined>} wasSignedOut
 */
async function leaveToSignIn(key, { issuer, clientId, redirectUri }, { returnTo, ...parameters }, wasSignedOut) {
  const [requestId, at] = [randomText(), Date.now()];
  const { verifier, challenge } = await newProofKey();
  /** @type {Request} */
  const asked = { requestId, proof: { code_verifier: verifier }, returnTo, at };
  withTabStorage((storage) => storage.setItem(key, JSON.stringify(asked)));
  const query = new URLSearchParams({
    response_type: "code",
    client_id: clientId,
    redirect_uri: redirectUri,
    scope: "openid profile email offline_access",
    state: requestId,
    code_challenge: challenge,
    code_challenge_method: "S256",
  });
  // The gateway then asks who is there, even if the sign-out has not reached it.
  if (await wasSignedOut()) query.set("signed_out", "1");
  for (const [name, value] of Object.entries(parameters)) if (value && !query.has(name)) query.set(name, value);
  location.assign(`${issuer}/oauth2/authorize?${query}`);
}

/** @template T @param {(storage: Storage) => T} use */
function withTabStorage(use) {
  try {
    return use(sessionStorage);
  } catch (cause) {
    const advice = "Open BScheduler in a tab of its own, or from your dealership system.";
    throw new AuthError("storage_denied", `Your browser does not let this page keep what a sign-in needs. ${advice}`, { cause });
  }
}

/** Anyone can write `return_to` into an address, so only a path of this origin counts. @param {string | undefined} target */
function ownPath(target) {
  if (!target?.startsWith("/")) return undefined;
  try {
    const url = new URL(target, location.origin);
    return url.origin === location.origin && !url.pathname.startsWith("//") ? url.pathname + url.search + url.hash : undefined;
  } catch {
    return undefined;
  }
}

/** @param {string} path */
const loadPage = (path) => location.replace(path);

/** Loading a page would lose a session that lives in memory, so a router is told instead. @param {string} path */
function showPath(path) {
  history.replaceState(null, "", path);
  dispatchEvent(new PopStateEvent("popstate"));
}

// ---- gateway.js ----

// The helper's requests to the gateway. Each fails with an AuthError.

const RENEW_AFTER = 0.8; // of an access token's life
const TOKEN_ONLY_CLAIMS = ["iss", "aud", "azp", "exp", "iat", "nbf", "rat", "jti", "at_hash", "nonce"];

/** @param {Options} options */
function connect({ issuer, clientId, redirectUri }) {
  /** @param {string} endpoint @param {Record<string, string>} form @param {RequestInit} [init] */
  const post = (endpoint, form, init) => postForm(`${issuer}/oauth2/${endpoint}`, { client_id: clientId, ...form }, init);

  return {
    /** Redeems the state's pending code, or else renews its session. @param {State} state @returns {Promise<Tokens>} */
    async requestTokens({ pending, session }) {
      const sentAt = Date.now();
      const answer = await (pending
        ? post("token", { grant_type: "authorization_code", code: pending.code, redirect_uri: redirectUri, retry_key: pending.retryKey, ...pending.proof })
        : post("token", { grant_type: "refresh_token", refresh_token: session?.refreshToken ?? "", retry_key: session?.retryKey ?? "" }));
      try {
        return readTokens(answer, sentAt);
      } catch (cause) {
        throw new AuthError("unavailable", "The gateway's answer cannot be read.", { cause });
      }
    },

    /** The request outlives its page. @param {string} token */
    revoke: (token) => post("revoke", { token, token_type_hint: "refresh_token" }, { keepalive: true }),

    /** @param {string} accessToken */
    rejects: (accessToken) => post("userinfo", { access_token: accessToken }).then(() => false, (error) => error.code === "invalid_token"),
  };
}

/** @param {string} url @param {Record<string, string>} form @param {RequestInit} [init] @returns {Promise<any>} */
async function postForm(url, form, init) {
  let response, answer;
  try {
    const signal = AbortSignal.timeout(REQUEST_TIMEOUT_MS);
    response = await fetch(url, { method: "POST", body: new URLSearchParams(form), credentials: "omit", signal, ...init });
    answer = JSON.parse((await response.text()) || "{}");
  } catch (cause) {
    throw new AuthError("unavailable", "The gateway cannot be reached.", { cause });
  }
  if (response.ok) return answer;
  const refused = [400, 401, 403].includes(response.status) && typeof answer?.error === "string";
  throw new AuthError(refused ? answer.error : "unavailable", answer?.error_description ?? `The gateway answered ${response.status}.`);
}

/**
 * Times count from the request, so neither a wrong clock nor a late answer makes a token seem to last longer than it does.
 * @param {{access_token: string, refresh_token: string, id_token: string, expires_in: number}} answer
 * @param {number} sentAt
 * @returns {Tokens}
 */
function readTokens(answer, sentAt) {
  const payload = atob(answer.id_token.split(".")[1].replaceAll("-", "+").replaceAll("_", "/"));
  const user = JSON.parse(new TextDecoder().decode(Uint8Array.from(payload, (byte) => byte.charCodeAt(0))));
  for (const claim of TOKEN_ONLY_CLAIMS) delete user[claim];
  const life = answer.expires_in * 1000;
  const times = { renewAt: sentAt + life * RENEW_AFTER, expiresAt: sentAt + life };
  return { user, accessToken: answer.access_token, refreshToken: answer.refresh_token, retryKey: randomText(), ...times };
}

// ---- wait.js ----

/**
 * Waits for a promise, but no longer than `limit`. It then resolves to undefined, and the work goes on.
 * @template T @param {number} limit In milliseconds. @param {Promise<T>} work @returns {Promise<T | undefined>}
 */
const within = (limit, work) =>
  new Promise((resolve, reject) => {
    const timer = setTimeout(() => resolve(undefined), limit);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });

// ---- requests.js ----

// Makes the requests that the shared state calls for, and turns their answers into events.

/** @param {ReturnType<typeof connect>} gateway @param {(event?: Event) => Promise<State>} update */
function newRequests(gateway, update) {
  /** This tab's request for tokens, which all its callers share. @type {{credential: string, done: Promise<void>, abandon: () => void} | undefined} */
  let current;
  /** @type {Map<string, Promise<void>>} */
  const revoking = new Map();
  /** Wakes a request that is waiting for another tab's lease. */
  let wake = () => {};

  /** Returns the state in which this tab may send the credential, or undefined if that is no longer needed. @param {string} credential */
  async function takeLease(credential) {
    const holder = randomText();
    const retryKey = randomText();
    const since = Date.now();
    for (let hasWaited = false; ; ) {
      const state = await update({ type: "sending", credential, holder, retryKey, hasWaited });
      if (credentialOf(state) !== credential) return undefined;
      if (hasWaited || state.lease?.holder === holder) return state;
      const left = Math.min(since, state.lease?.at ?? 0) + LEASE_MS - Date.now();
      const woken = new Promise((resolve) => (wake = () => resolve(true)));
      hasWaited = !(await within(Math.min(left, LEASE_MS), woken));
    }
  }

  /** It fails only if the credential is still to be sent. @param {string} credential @param {boolean} mayRepeat @returns {Promise<void>} */
  async function send(credential, mayRepeat) {
    const state = await takeLease(credential);
    if (!state) return;
    const sentAt = Date.now();
    const answer = await gateway.requestTokens(state).catch((/** @type {AuthError} */ error) => error);
    if (!(answer instanceof AuthError)) {
      await update({ type: state.pending ? "exchanged" : "renewed", credential, tokens: answer });
      return;
    }
    const { code, message, cause } = answer;
    const after = await update(isOutage(answer) ? { type: "unanswered", credential } : { type: "refused", credential, code, message });
    if (credentialOf(after) !== credential) return;
    // A dropped connection often works again at once. A 503, which has no cause, and a timeout are left for later.
    const wasDropped = cause && Date.now() - sentAt < REQUEST_TIMEOUT_MS;
    if (!mayRepeat || !state.pending || !wasDropped) throw answer;
    await send(credential, false);
  }

  /** @param {string} credential */
  function sendOnce(credential) {
    if (current?.credential === credential) return current.done;
    let abandon = () => {};
    const abandoned = new Promise((resolve) => (abandon = () => resolve(undefined)));
    const done = Promise.race([send(credential, true), abandoned]).finally(() => {
      if (current?.done === done) current = undefined;
    });
    current = { credential, done, abandon };
    return done;
  }

  /** A token stays due until the gateway has answered for it, so an outage only delays its end. @param {string} token */
  async function revoke(token) {
    const failure = await gateway.revoke(token).catch((error) => error);
    if (!isOutage(failure)) await update({ type: "revoked", credential: token }).catch(() => {});
    revoking.delete(token);
  }

  return {
    /** Stops callers from waiting for a request that a new state has made pointless. Its answer is still judged. @param {State} state */
    notice(state) {
      if (current?.credential === credentialOf(state) && state.lease) return;
      wake();
      if (current?.credential === credentialOf(state)) return;
      current?.abandon();
      current = undefined;
    },

    /**
     * Finishes a pending sign-in, renews the session if that is due, and returns a state with no `pending`.
     * In an outage it throws, and never falls back on the previous person.
     * @param {(session: Session) => boolean} isDue
     */
    async settle(isDue) {
      for (let hasRenewed = false; ; ) {
        const state = await update();
        if (state.pending) {
          await sendOnce(state.pending.code);
        } else if (state.session && !hasRenewed && isDue(state.session)) {
          hasRenewed = true;
          await sendOnce(state.session.refreshToken);
        } else {
          return state;
        }
      }
    },

    /** It never fails. @param {State} state */
    revokeDue({ unrevoked }) {
      for (const token of unrevoked) if (!revoking.has(token)) revoking.set(token, revoke(token));
      return Promise.all(revoking.values());
    },
  };
}

// ---- database.js ----

// The shared state in IndexedDB, with a compare-and-swap in place of a lock.
//
// A tab can be frozen between any two of its tasks, and whatever it holds then stays held. So every transaction here is
// issued and committed within one task, and the browser finishes it whatever becomes of the tab. A write also adds a
// record for its revision number. If another tab has taken that number, the whole write fails.

/** A tab writes straight after a fresh read, so it cannot fall this many revisions behind. */
const KEPT_REVISIONS = 100;

/** The version and the store's name are those that released helpers open. @returns {Promise<IDBDatabase>} */
const openDatabase = () =>
  new Promise((resolve, reject) => {
    const opening = indexedDB.open("partnerauth", 1);
    opening.onupgradeneeded = () => opening.result.createObjectStore("states");
    opening.onerror = () => reject(opening.error);
    opening.onsuccess = () => resolve(opening.result);
  });

/** @param {IDBDatabase} database @param {string} key @returns {Promise<{state: State | undefined, revision: number}>} */
async function read(database, key) {
  const [state, revisions] = await transact(database, "readonly", (states) => [states.get(key), states.getAllKeys(revisionsUpTo(key, Infinity))]);
  return { state, revision: revisions.at(-1)?.[1] ?? 0 };
}

/**
 * Stores a state, and resolves to false if another tab has written since `revision` was read.
 * @param {IDBDatabase} database @param {string} key @param {State} state @param {number} revision
 */
async function writeIfUnchanged(database, key, state, revision) {
  try {
    // The request that may fail comes last, because Firefox aborts a committed transaction only for that one.
    await transact(database, "readwrite", (states) => [
      states.delete(revisionsUpTo(key, Math.max(0, revision - KEPT_REVISIONS))),
      states.put(state, key),
      states.add(true, [key, revision + 1]),
    ]);
    return true;
  } catch (error) {
    // Browsers name that failure differently, so the revision tells it from others, such as a full disk.
    if ((await read(database, key)).revision === revision) throw error;
    return false;
  }
}

/** @param {string} key @param {number} last */
const revisionsUpTo = (key, last) => IDBKeyRange.bound([key, 0], [key, last]);

/** @param {IDBDatabase} database @param {IDBTransactionMode} mode @param {(states: IDBObjectStore) => IDBRequest[]} issue @returns {Promise<any[]>} */
const transact = (database, mode, issue) =>
  new Promise((resolve, reject) => {
    const transaction = database.transaction("states", mode);
    const requests = issue(transaction.objectStore("states"));
    transaction.oncomplete = () => resolve(requests.map((request) => request.result));
    transaction.onabort = () => reject(transaction.error);
    transaction.commit();
  });

// ---- store.js ----

// Applies events to the state that all tabs share, and tells the other tabs. Where storage is denied, as it is to
// some frames, the state lives in this page's memory.

const STORAGE_TIMEOUT_SECONDS = 4;
/** A read that took longer may have been made before the tab was frozen. */
const FRESH_MS = 1_000;

/** @param {string} key @param {() => void} onChange Called when another tab may have changed the state. */
function openStore(key, onChange) {
  let memory = EMPTY;
  /** It is undefined until storage has been tried. @type {boolean | undefined} */
  let isDurable;
  /** @type {SignedOut | undefined} */
  let ownSignOut;
  /** @type {Promise<unknown>} */
  let queue = Promise.resolve();

  const tabs = unlessDenied(() => new BroadcastChannel(key));
  tabs?.addEventListener("message", ({ data }) => {
    if (isDurable === false && data?.type === "signedOut") ownSignOut = data;
    onChange();
  });
  addEventListener("storage", (event) => event.key === key && onChange());

  /** @returns {SignedOut | undefined} */
  const notedSignOut = () => unlessDenied(() => JSON.parse(localStorage.getItem(key) ?? "null")) ?? undefined;
  /** A note is removed once it is in the shared state. So where there is none, it may be from before this page's session. */
  const unstoredSignOut = () => ownSignOut ?? (isDurable === false ? undefined : notedSignOut());

  /** @param {SignedOut} stored */
  function forgetSignOut(stored) {
    if (ownSignOut === stored) ownSignOut = undefined;
    if (notedSignOut()?.id === stored.id) localStorage.removeItem(key);
  }

  /** @param {IDBDatabase} database @param {State} state @param {number} revision */
  async function write(database, state, revision) {
    const writing = writeIfUnchanged(database, key, state, revision);
    // The others are told twice, because this tab may be closed or frozen before it hears that the write is done.
    tabs?.postMessage("changed");
    const isWritten = await writing;
    if (isWritten) tabs?.postMessage("changed");
    return isWritten;
  }

  /** Stores any sign-out, then the event, and returns a fresh read. @param {IDBDatabase} database @param {Event | undefined} event */
  async function applyInDatabase(database, event) {
    for (;;) {
      const readAt = Date.now();
      const { state = EMPTY, revision } = await read(database, key);
      if (Date.now() - readAt > FRESH_MS) continue;
      memory = state;
      const signOut = unstoredSignOut();
      const due = signOut ?? event;
      const after = due ? next(state, due, Date.now()) : state;
      if (after !== state && !(await write(database, after, revision))) continue;
      if (signOut) forgetSignOut(signOut);
      else if (after === state) return state;
      else event = undefined; // It is stored, so the next round only reads.
    }
  }

  /** @param {Event | undefined} event */
  function applyInMemory(event) {
    for (const due of [ownSignOut, event]) if (due) memory = next(memory, due, Date.now());
    ownSignOut = undefined;
    return memory;
  }

  /** @param {Event | undefined} event */
  async function apply(event) {
    if (isDurable === false) return applyInMemory(event);
    let database;
    try {
      database = await openDatabase();
      const state = await applyInDatabase(database, event);
      isDurable = true;
      return state;
    } catch (cause) {
      // A tab that has shared the state must not go on with a copy of its own, which the next person would not reach.
      if (isDurable) throw new AuthError("unavailable", "The browser's storage has failed.", { cause });
      isDurable = false;
      return applyInMemory(event);
    } finally {
      database?.close();
    }
  }

  return {
    isDurable: () => isDurable !== false,

    /** Applies an event, or without one only reads. @param {Event} [event] @returns {Promise<State>} */
    async update(event) {
      const applying = queue.then(() => apply(event));
      queue = applying.catch(() => {});
      // The seconds are counted one by one, so that the time for which this tab is frozen counts as one at most.
      for (let second = 0; second < STORAGE_TIMEOUT_SECONDS; second++) {
        const state = await within(1000, applying);
        if (state) return state;
      }
      throw new AuthError("unavailable", "The browser's storage does not answer.");
    },

    /**
     * Notes a sign-out in localStorage, which is synchronous. So it counts even if the tab is closed in the next
     * moment: whichever tab reads the state next applies it first.
     */
    noteSignOut() {
      ownSignOut = { type: "signedOut", id: randomText(), at: Date.now() };
      unlessDenied(() => localStorage.setItem(key, JSON.stringify(ownSignOut)));
      tabs?.postMessage(ownSignOut);
    },

    /** The last state that was read, after a sign-out that it lacks. It is undefined if there is no such sign-out. */
    previewSignOut() {
      const signOut = unstoredSignOut();
      const after = signOut && next(memory, signOut, Date.now());
      return after === memory ? undefined : after;
    },
  };
}

/** @template T @param {() => T} use */
function unlessDenied(use) {
  try {
    return use();
  } catch {
    return undefined;
  }
}

// ---- tab.js ----

// One page's Auth. It starts, keeps the page in line with the shared state, and reports every outcome to the listeners.

/** A revocation is given this long to finish, so that on a sound network the session is over before the page moves on. */
const REVOCATION_WAIT_MS = 1_500;
const LONGEST_TIMER_MS = 3_600_000;

/** @param {Session} session */
const isTimeToRenew = (session) => Date.now() >= session.renewAt;
/** @param {Refusal} refusal */
const errorOf = ({ code, message }) => new AuthError(code, message);
/** Nobody waits for work in the background. What it fails to do is tried again by the next upkeep. */
const ignore = () => {};

/** @param {string} key @param {Options} options @returns {Auth} */
function newAuth(key, options) {
  let arrival = takeArrival(options.redirectUri);
  const gateway = connect(options);
  const store = openStore(key, follow);
  const requests = newRequests(gateway, update);

  /** @type {Set<Listener>} */
  const listeners = new Set();
  /** @type {User | null} */
  let user = null;
  /** @type {AuthError | null} */
  let error = null;
  /** The page follows the shared state once `start` has had an outcome. After an outage, the helper starts again by itself. */
  let phase = /** @type {"idle" | "starting" | "retrying" | "following"} */ ("idle");
  /** @type {Promise<void> | null} */
  let started = null;
  /** The session that was here when this page's sign-in failed. It is shown only if the page calls `start` again. @type {string | undefined} */
  let withheldSid;
  /** @type {{at: number, timer: ReturnType<typeof setTimeout>} | undefined} */
  let nextUpkeep;

  /** Listeners hear of a change of user, and of the end of a wait. @param {User | null} newUser @param {AuthError | null} newError */
  function publish(newUser, newError) {
    const isNewUser = JSON.stringify(newUser) !== JSON.stringify(user);
    const endsWait = isOutage(error) && !isOutage(newError);
    if (isNewUser) user = newUser;
    error = newError;
    if (isNewUser || endsWait) for (const listener of listeners) queueMicrotask(() => listener(user, error));
  }

  /** @param {State} state */
  function show(state) {
    const view = viewOf(state, user, Date.now());
    if (view.isDelayed) publish(null, isOutage(error) ? error : new AuthError("unavailable", "A sign-in has had no answer yet."));
    else if (state.pending) return;
    else if (view.user && view.user.sid !== withheldSid) publish(view.user, null);
    else if (isOutage(error)) publish(null, state.refusal ? errorOf(state.refusal) : null);
    else publish(null, error);
  }

  /** Every change and every read of the state goes through here. @param {Event} [event] */
  async function update(event) {
    const state = await store.update(event).catch((failure) => {
      planUpkeep(RETRY_MS);
      throw failure;
    });
    requests.notice(state);
    planUpkeep(restOf(state, document.hidden, Date.now()));
    if (phase === "following") show(state);
    if (phase === "retrying" && !state.pending) start().catch(ignore);
    return state;
  }

  function follow() {
    if (phase === "idle") return;
    if (store.previewSignOut()) publish(null, null); // A sign-out shows at once, without waiting for storage.
    update().catch(ignore);
  }

  /** @param {number} rest */
  function planUpkeep(rest) {
    const at = Date.now() + Math.min(rest, LONGEST_TIMER_MS);
    if (nextUpkeep && nextUpkeep.at <= at) return;
    clearTimeout(nextUpkeep?.timer);
    const timer = setTimeout(() => {
      nextUpkeep = undefined;
      upkeep();
    }, at - Date.now());
    nextUpkeep = { at, timer };
  }

  /** Does what is due, and tries again what an outage held up. */
  function upkeep() {
    if (phase === "idle") return;
    update().then(requests.revokeDue, ignore);
    if (phase === "retrying") start().catch(ignore);
    else requests.settle((session) => !document.hidden && isTimeToRenew(session)).catch(ignore);
  }

  /** The state, with its session renewed if it is time. In an outage that is the stored one, whose token may have expired. */
  async function current() {
    try {
      return await requests.settle(isTimeToRenew);
    } catch (failure) {
      const state = await update();
      if (!isOutage(failure) || state.pending) throw failure;
      return state;
    }
  }

  /** Asks whether the session was ended elsewhere. Otherwise the page would show the person until the next renewal. */
  async function checkStillSignedIn() {
    const { session, pending } = await update();
    if (!session || pending) return;
    if (await gateway.rejects(session.accessToken)) await requests.settle(({ accessToken }) => accessToken === session.accessToken);
  }

  function dropArrival() {
    arrival = null;
    forgetArrival();
  }

  /** If somebody else has arrived or signed out since, the page ends up with that outcome in place of its own. @param {Arrival} arrived */
  async function finishArrival(arrived) {
    const { event, returnTo } = readArrival(key, options.issuer, arrived);
    await update(event);
    const state = await requests.settle(() => false);
    const revoking = within(REVOCATION_WAIT_MS, requests.revokeDue(state));
    if (state.refusal?.id === event.id) throw Object.assign(errorOf(state.refusal), { returnTo });
    phase = "following";
    show(state);
    await revoking;
    if (!arrival) return; // The person has signed out meanwhile.
    dropArrival();
    const navigate = options.navigate ?? (store.isDurable() ? loadPage : showPath);
    if (returnTo) navigate(returnTo);
  }

  async function resume() {
    const state = await current();
    phase = "following";
    show(state);
    void requests.revokeDue(state);
    checkStillSignedIn().catch(ignore);
  }

  /** @param {unknown} failure */
  async function failToStart(failure) {
    if (!isOutage(failure)) {
      dropArrival();
      withheldSid = (await update().catch(ignore))?.session?.user.sid;
    }
    started = null;
    phase = isOutage(failure) ? "retrying" : "following";
    publish(null, failure instanceof AuthError ? failure : null);
    throw failure;
  }

  async function start() {
    if (!started) {
      phase = "starting";
      withheldSid = undefined;
      started = (arrival ? finishArrival(arrival) : resume()).catch(failToStart);
    }
    await started;
    return user;
  }

  /** A page that comes back may have missed the other tabs' messages. */
  function catchUp() {
    if (document.hidden) return;
    upkeep();
    if (phase === "following") checkStillSignedIn().catch(ignore);
  }
  document.addEventListener("visibilitychange", catchUp);
  document.addEventListener("resume", follow);
  addEventListener("pageshow", (event) => event.persisted && follow());
  addEventListener("online", upkeep);

  return Object.freeze({
    start,
    getUser: () => user,
    getError: () => error,
    async getAccessToken() {
      await start();
      const { session } = await current();
      if (session && Date.now() >= session.expiresAt) throw new AuthError("unavailable", "The token cannot be renewed now.");
      return session?.accessToken ?? null;
    },
    async refresh() {
      await start();
      const seen = (await requests.settle(() => false)).session?.refreshToken;
      await requests.settle((session) => session.refreshToken === seen);
      return user;
    },
    signIn: (request = {}) => leaveToSignIn(key, options, request, async () => (await update()).signedOut),
    async signOut() {
      dropArrival();
      store.noteSignOut();
      publish(null, null);
      void requests.revokeDue(store.previewSignOut() ?? EMPTY);
      await within(REVOCATION_WAIT_MS, update().then(requests.revokeDue, ignore));
    },
    subscribe(/** @type {Listener} */ listener) {
      listeners.add(listener);
      return () => void listeners.delete(listener);
    },
  });
}

// ---- index.js ----

// The browser's side of a partnerauth sign-in: it turns a link's code into a session that every tab shares.
// The API is described in docs/bscheduler/frontend-guide.md, and the rules in state.js.

/**
 * @typedef {object} Options
 * @property {string} issuer The gateway's public URL.
 * @property {string} clientId The frontend's id, as a public client.
 * @property {string} redirectUri Where links land, exactly as registered.
 * @property {(path: string) => void} [navigate] Goes to a link's `return_to`; pass a router's own.
 *
 * @typedef {object} User For display only: a backend must verify the access token itself.
 * @property {string} sub
 * @property {string} sid
 * @property {string} tenant
 * @property {string} provider
 * @property {string} partner_user_id
 * @property {string[]} roles
 * @property {string} email
 * @property {string} given_name
 * @property {string} family_name
 * @property {string} name
 * @property {number} auth_time
 * @property {string[]} [branches]
 * @property {string[]} [amr]
 *
 * @typedef {(user: User | null, error: AuthError | null) => void} Listener
 *
 * @typedef {object} Auth
 * @property {() => Promise<User | null>} start Redeems the address's code, or resumes the stored session.
 * @property {() => User | null} getUser The same object until the user changes; null before `start` ends.
 * @property {() => AuthError | null} getError Why there is no user, if a sign-in is delayed or has failed.
 * @property {() => Promise<string | null>} getAccessToken A live token, or null when signed out.
 * @property {() => Promise<User | null>} refresh Renews the tokens now, and with them the roles.
 * @property {(request?: {returnTo?: string, [parameter: string]: string | undefined}) => Promise<void>} signIn
 *   Leaves for the authorization endpoint, with parameters such as `tenant` or `partner`. A link needs no such call.
 * @property {() => Promise<void>} signOut Ends the session in every tab and at the gateway.
 * @property {(listener: Listener) => () => void} subscribe Returns its own undo.
 */

/** @type {Map<string, Auth>} */
const instances = new Map();

/**
 * Returns the page's one Auth for an issuer and client, however often it is called.
 * @param {Options} options
 * @returns {Auth}
 */
export function createAuth(options) {
  for (const name of /** @type {const} */ (["issuer", "clientId", "redirectUri"])) {
    if (typeof options?.[name] !== "string" || !options[name]) throw new TypeError(`createAuth needs ${name}`);
  }
  const issuer = options.issuer.replace(/\/+$/, "");
  const key = `partnerauth ${issuer} ${options.clientId}`;
  const auth = instances.get(key) ?? newAuth(key, { ...options, issuer });
  instances.set(key, auth);
  return auth;
}
