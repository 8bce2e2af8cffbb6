// Talking to the server. The token lives in this tab alone, and never goes into a URL.
"use strict";

const TOKEN_KEY = "stormproof-token";

class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

function credentials() {
  const token = sessionStorage.getItem(TOKEN_KEY);
  return token ? { "Stormproof-Token": token } : {}; // Authorization may hold the browser's login at a proxy
}

async function request(path, method = "GET", body = undefined) {
  const reply = await fetch(`v1/${path}`, { method, headers: credentials(), body: JSON.stringify(body) });
  if (reply.ok) return reply;
  const { detail } = await reply.json().catch(() => ({ detail: reply.statusText }));
  throw new Refusal(reply.status, detail);
}

const isOffline = (error) =>
  (error instanceof Refusal ? error.status >= 500 : error instanceof TypeError && /fetch|load/i.test(error.message));

const api = async (...call) => (await request(...call)).json();

async function download(path, filename) {
  // A plain link streams to disk, but it cannot carry a token.
  const href = sessionStorage.getItem(TOKEN_KEY) ? URL.createObjectURL(await (await request(path)).blob()) : `v1/${path}`;
  el("a", { href, download: filename }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
