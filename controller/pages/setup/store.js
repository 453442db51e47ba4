// What the controller knows, and what has been entered here and has not reached it yet.

export const store = { state: null, choices: null, listeners: new Set() };
export class Locked extends Error {}
export class Lost extends Error {}

// A browser may refuse storage, and the page must work for as long as it is open.
function remembered(name) {
  try { return JSON.parse(localStorage.getItem(`bess ${name}`)); } catch { return null; }
}
function remember(name, it) {
  try { localStorage.setItem(`bess ${name}`, JSON.stringify(it)); } catch { /* as above */ }
}

let session = remembered("session");
const unsent = remembered("unsent") ?? { changes: {}, answers: {} };
let sending = Promise.resolve(), timer;

export async function ask(action, body = {}) {
  const isFile = body instanceof File;
  const response = await fetch(`api/${action}`, {
    method: "POST",
    headers: {
      "Content-Type": isFile ? "application/octet-stream" : "application/json",
      "X-Bess-Session": session ?? "",
    },
    body: isFile ? body : JSON.stringify(body),
  }).catch(() => null);
  const isLost = !response || response.status > 500;
  document.getElementById("lost").hidden = !isLost;
  if (isLost) throw new Lost("The controller does not answer.");
  if (response.status === 401) throw new Locked(await response.text());
  if (!response.ok) throw new Error(await response.text());
  const reply = await response.json();
  if (reply.state && (reply.state.run !== store.state?.run || reply.state.number > store.state.number)) {
    store.state = reply.state;
    store.listeners.forEach((listener) => listener());
  }
  if (reply.error) throw new Error(reply.error);
  return reply.session ?? reply.answer;
}

export async function enter(key) {
  remember("session", (session = await ask("enter", { key })));
}

export const value = (name) => (name in unsent.changes ? unsent.changes : store.state.values)[name] ?? null;
export const answer = (name) => (name in unsent.answers ? unsent.answers : store.state.answers)[name] ?? null;
export const isNew = () => store.state.mode === "new";

// Nulls for every setting that begins so.
export function without(prefix) {
  const names = Object.keys({ ...store.state.values, ...unsent.changes });
  return Object.fromEntries(names.filter((name) => name.startsWith(prefix)).map((name) => [name, null]));
}

export function change(changes, answers = {}) {
  Object.assign(unsent.changes, changes);
  Object.assign(unsent.answers, answers);
  remember("unsent", unsent);
  clearTimeout(timer);
  timer = setTimeout(() => flush().catch(() => {}), 250);
}

// Secrets go straight to the controller, and are never stored in the browser.
export function flush(secrets = {}) {
  const send = async () => {
    const batch = structuredClone(unsent);
    if (![batch.changes, batch.answers, secrets].some((it) => Object.keys(it).length)) return;
    let failure;
    await ask("change", { ...batch, secrets }).catch((error) => (failure = error));
    if (failure instanceof Lost || failure instanceof Locked) throw failure;
    for (const kind of ["changes", "answers"]) {
      for (const [name, it] of Object.entries(batch[kind])) {
        if (JSON.stringify(unsent[kind][name]) === JSON.stringify(it)) delete unsent[kind][name];
      }
    }
    remember("unsent", unsent);
    if (failure) throw failure;
  };
  return (sending = sending.then(send, send));
}

export async function act(action, body) {
  await flush();
  return ask(action, body);
}
