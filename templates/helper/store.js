// Applies events to the state that all tabs share, and tells the other tabs. Where storage is denied, as it is to
// some frames, the state lives in this page's memory.
import { openDatabase, read, writeIfUnchanged } from "./database.js";
import { AuthError } from "./errors.js";
import { randomText } from "./random.js";
import { EMPTY, next } from "./state.js";
import { within } from "./wait.js";

/** @import { Event, SignedOut, State } from "./state.js" */

const STORAGE_TIMEOUT_SECONDS = 4;
/** A read that took longer may have been made before the tab was frozen. */
const FRESH_MS = 1_000;

/** @param {string} key @param {() => void} onChange Called when another tab may have changed the state. */
export function openStore(key, onChange) {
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
