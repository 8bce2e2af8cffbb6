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

/** A bar of segments, each `[from, to, tone]` on a scale from 0 to 1. */
function track(...segments) {
  const share = (at) => 100 * Math.min(Math.max(at, 0), 1);
  return el("div.track", segments.map(([from, to, tone]) =>
    el(`span.${tone}`, { style: `left: ${share(from)}%; width: ${share(to) - share(from)}%` })));
}

function table(headings, rows) {
  const cell = (content) => el("td", { title: typeof content === "string" ? content : "" }, content);
  return el("div.scroll", { tabIndex: 0 }, el("table",
    el("thead", el("tr", headings.map((heading) => el("th", { scope: "col" }, heading)))),
    el("tbody", rows.map((row) => el("tr", row.map(cell))))));
}

/** A table without the columns that no row fills. */
function sparseTable(headings, rows) {
  const filled = (cells) => cells.filter((_, column) => rows.some((row) => present(row[column]).length));
  return table(filled(headings), rows.map(filled));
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
  const stateful = (root) => [...root.querySelectorAll("a, input, summary, details, .scroll")];
  const states = stateful(node).map((old) => [old === document.activeElement, old.open, old.scrollLeft, old.scrollTop]);
  node.replaceChildren(...fresh.childNodes);
  stateful(node).slice(0, states.length).forEach((now, index) => {
    const [focused, open, left, top] = states[index];
    if (open) now.open = true;
    now.scrollTo(left, top);
    if (focused) now.focus({ preventScroll: true });
  });
}

/** A titled card. `draw(data)` fills it, and returns false to hide it. `title` may be a function of the data. */
function card(title, content, draw, { wide = false, tools = [] } = {}) {
  const heading = el("h2");
  const node = el(wide ? "section.card.wide" : "section.card", { hidden: true },
    el("div.row", heading, el("div.row.push", tools)), content);
  const name = (text) => { node.ariaLabel = heading.textContent = text; };
  if (typeof title === "string") name(title);
  return {
    node,
    update(data) {
      if (typeof title !== "string") name(title(data));
      node.hidden = false; // a chart takes its width from a card that is showing
      node.hidden = draw(data) === false;
    },
  };
}

/** Cards under one caption, which shows only if one of them does. */
function cardGroup(caption, cards) {
  const node = el("div", caption && el("p.caption", caption), el("div.grid", cards.map((each) => each.node)));
  return {
    node,
    update(data) {
      node.hidden = false;
      cards.forEach((each) => each.update(data));
      node.hidden = cards.every((each) => each.node.hidden);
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

const errorPlace = () => el("p.error", { role: "alert" });

/** An event handler that runs `action` and shows in `place` why it failed. A refusal has a `status`. */
const reporting = (place, action) => async (event) => {
  event?.preventDefault();
  place.textContent = "";
  try {
    await action(event);
  } catch (error) {
    place.textContent = error.status ? error.message : "The server does not answer. Try again.";
  }
};
