// Building pages. Every string becomes a text node, so users' text can never be markup.
"use strict";

/** `el("p.muted", {title: "..."}, "text", node)`; the properties are optional. */
function el(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag);
  node.className = classes.join(" ");
  if (children[0]?.constructor === Object) Object.assign(node, children.shift());
  node.append(...present(children));
  return node;
}

const present = (children) => [children].flat(Infinity).filter((child) => child || child === 0);
const badge = (text, tone) => el(`span.badge.${tone}`, text);
const button = (text, onclick) => el("button", { type: "button", onclick }, text);

function table(headings, rows) {
  const cell = (content) => el("td", { title: typeof content === "string" ? content : "" }, content);
  return el("div.scroll", { tabIndex: 0 }, el("table",
    el("thead", el("tr", headings.map((heading) => el("th", { scope: "col" }, heading)))),
    el("tbody", rows.map((row) => el("tr", row.map(cell))))));
}

const shown = new WeakMap();

/** Whether `data` differs from what the node last showed. Redrawing would lose focus, scrolling and zoom. */
function isNews(node, data) {
  const key = JSON.stringify(data);
  return shown.get(node) !== key && Boolean(shown.set(node, key));
}

/** Replaces a node's content if it has changed, keeping the focus, the scrolling and what was unfolded. */
function refill(node, ...children) {
  const fresh = el("div", ...children);
  if (!isNews(node, fresh.innerHTML)) return;
  const stateful = (root) => [...root.querySelectorAll("a, summary, details, .scroll")];
  const states = stateful(node).map((old) => [old === document.activeElement, old.open, old.scrollLeft, old.scrollTop]);
  node.replaceChildren(...fresh.childNodes);
  stateful(node).slice(0, states.length).forEach((now, index) => {
    const [focused, open, left, top] = states[index];
    if (open) now.open = true;
    now.scrollTo(left, top);
    if (focused) now.focus({ preventScroll: true });
  });
}

/** A titled card. `draw(data)` fills it, and returns false to hide it. */
function card(title, content, draw, { wide = false, tools = [] } = {}) {
  const node = el(wide ? "section.card.wide" : "section.card", { ariaLabel: title, hidden: true },
    el("div.row", el("h2", title), el("div.row.push", tools)), content);
  return {
    node,
    update(data) {
      node.hidden = false; // a chart takes its width from a card that is showing
      node.hidden = draw(data) === false;
    },
  };
}

/** Buttons of which one is pressed; `value` is its text. */
function toggle(choices, onchange) {
  const state = { value: choices[0], nodes: choices.map((choice) => button(choice, () => {
    state.value = choice;
    press();
    onchange();
  })) };
  const press = () => state.nodes.forEach((node) => { node.ariaPressed = node.textContent === state.value; });
  press();
  return state;
}
