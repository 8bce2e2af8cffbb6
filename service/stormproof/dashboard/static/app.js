// Picks the page, signs in, and keeps what is shown up to date.
"use strict";

const REFRESH_MILLISECONDS = 2000;
const QUIET_SECONDS = 6;
const main = document.querySelector("main");
let page = null;
let pause = new AbortController();
let mark = ""; // of the latest news

const shownStudy = () => location.hash.match(/^#study\/([\w.-]+)$/)?.[1];
const comparedStudies = () => location.hash.match(/^#compare\/([\w.,-]+)$/)?.[1].split(",").filter(Boolean);

function show(next) {
  forgetCharts();
  page = next;
  document.title = `${next.title} · stormproof`;
  main.replaceChildren(next.node);
  (main.querySelector("input[autofocus]") ?? Object.assign(main, { tabIndex: -1 })).focus();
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
      const [name, names] = [shownStudy(), comparedStudies()];
      show(name ? studyPage(grant, name, refresh) : names?.length ? comparisonPage(names) : listPage(grant));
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
    offline = isOffline(error);
    if (!offline && !(error instanceof Refusal)) throw error;
    if (!offline && address === location.hash) show(error.status === 401 ? signInPage() : refusalPage(error.message));
  } finally {
    document.getElementById("offline").hidden = !offline;
    pause.abort();
    pause = new AbortController();
    refreshLater(pause.signal, !offline && page.refresh && shownStudy());
  }
}

/** A busy study is redrawn at a steady pace. A quiet one waits for news, and shows it at once. */
async function refreshLater(signal, study) {
  await new Promise((resolve) => setTimeout(resolve, REFRESH_MILLISECONDS));
  if (study && !document.hidden) {
    const news = fetch(`v1/studies/${study}/news?after=${mark}&wait=${QUIET_SECONDS}`, { headers: credentials(), signal });
    mark = await news.then((reply) => reply.json()).then((reply) => reply.mark, () => "");
  }
  if (!signal.aborted) refresh();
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
