// Picks the page, signs in, and keeps what is shown up to date.
"use strict";

const REFRESH_MILLISECONDS = 2000;
const main = document.querySelector("main");
let page = null;
let refreshTimer;

function show(next) {
  forgetCharts();
  page = next;
  document.title = `${next.title} · stormproof`;
  main.replaceChildren(next.node);
  (main.querySelector("[autofocus]") ?? Object.assign(main, { tabIndex: -1 })).focus();
  document.getElementById("sign-out").hidden = !sessionStorage.getItem(TOKEN_KEY);
}

function signInPage() {
  const refused = sessionStorage.getItem(TOKEN_KEY);
  sessionStorage.removeItem(TOKEN_KEY);
  const token = el("input", { type: "password", ariaLabel: "Token", required: true, autofocus: true, autocomplete: "off", pattern: "[ -~]+" });
  const onsubmit = (event) => {
    event.preventDefault();
    sessionStorage.setItem(TOKEN_KEY, token.value.trim());
    navigate();
  };
  return {
    title: "Sign in",
    node: el("form.card.narrow", { onsubmit }, el("h1", "Sign in"), el("p.muted", "This server needs a token. Its administrator can make you one."),
      refused && el("p.error", { role: "alert" }, "That token is not valid."), el("div.row", token, el("button.primary", "Sign in"))),
  };
}

function refusalPage(message) {
  return { title: "Not available", node: el("section.card.narrow", el("p", message), el("a", { href: "#" }, "All studies")) };
}

/** Stands in until the server has said what this visitor may do. */
function loadingPage() {
  const self = {
    title: "Loading",
    node: el("p.muted", "Loading…"),
    async refresh() {
      const grant = await api("grant");
      if (page !== self) return;
      const name = location.hash.match(/^#study\/([\w.-]+)$/)?.[1];
      show(name ? studyPage(grant, name, refresh) : listPage(grant));
      await page.refresh();
    },
  };
  return self;
}

async function refresh() {
  const address = location.hash;
  let offline = false;
  try {
    if (!document.hidden || page.title === "Loading") await page.refresh?.();
  } catch (error) {
    offline = error instanceof Refusal ? error.status >= 500 : error instanceof TypeError && /fetch|load/i.test(error.message);
    if (!offline && !(error instanceof Refusal)) throw error;
    if (!offline && address === location.hash) show(error.status === 401 ? signInPage() : refusalPage(error.message));
  } finally {
    document.getElementById("offline").hidden = !offline;
    clearTimeout(refreshTimer);
    refreshTimer = setTimeout(refresh, REFRESH_MILLISECONDS);
  }
}

function navigate() {
  show(loadingPage());
  refresh();
}

document.getElementById("sign-out").onclick = () => {
  sessionStorage.removeItem(TOKEN_KEY);
  navigate();
};
addEventListener("hashchange", navigate);
matchMedia("(prefers-color-scheme: dark)").onchange = refresh;
navigate();
