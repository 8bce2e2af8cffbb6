// The list of studies, and the form that creates one.
"use strict";

const EXAMPLE_STUDY = `name: bracket
parameters:
  - {name: width, low: 1, high: 10}
scenarios: {grid: {temp: [-40, 27, 125]}}
budget: {simulations: 300}`;

function listPage(grant) {
  const [rows, hint, picked] = [el("div"), el("span.muted", `Tick 2 to ${MOST_COMPARED} studies.`), new Set()];
  const compare = button("Compare", () => { location.hash = `compare/${[...picked].join(",")}`; });
  const footer = el("div.row", { hidden: true }, compare, hint);
  const enable = () => { hint.hidden = !(compare.disabled = picked.size < 2 || picked.size > MOST_COMPARED); };
  const tick = (name) => el("input", { type: "checkbox", ariaLabel: `Select ${name}`, checked: picked.has(name), onchange({ target }) {
    picked[target.checked ? "add" : "delete"](name);
    enable();
  } });
  const list = el("section.card.wide", { ariaLabel: "Studies" }, rows, footer);
  const mayCreate = grant.role === "admin" && !grant.study;
  return {
    title: "Studies",
    node: el("div", el("h1", "Studies"), el("div.grid", list, mayCreate && creationForm())),
    async refresh() {
      const { studies, more } = await api("overview");
      [...picked].filter((name) => !studies.some((study) => study.name === name)).forEach((name) => picked.delete(name));
      footer.hidden = studies.length < 2;
      enable();
      refill(rows, studies.length ? studyTable(studies, !footer.hidden && tick) : howToStart(),
        more && el("p.muted", `These are the newest ${studies.length}.`));
    },
  };
}

function studyTable(studies, tick) {
  return table(["Study", "State", "Simulations", "Value", "Workers", "Time left"], studies.map((study) => [
    [tick && tick(study.name), studyLink(study)],
    badge(study.state, STATE_TONES[study.state]),
    [spending(study), progressBar(study)],
    study.best ? [measured(study.best.value, study), " ", standing(study.best)] : "",
    study.workers || "",
    study.seconds_left === null ? "" : duration(study.seconds_left),
  ]));
}

const studyLink = ({ name }) => el("a", { href: `#study/${name}` }, name);
const serverUrl = () => new URL(".", location).href.replace(/\/$/, "");

function howToStart() {
  return [
    el("h2", "There are no studies yet"),
    el("p", "Write a study file and start a worker on it:"),
    el("pre", `stormproof init\nstormproof work study.yaml --url ${serverUrl()}`),
  ];
}

function creationForm() {
  const text = el("textarea", { placeholder: EXAMPLE_STUDY, ariaLabel: "Study file", spellcheck: false, required: true });
  const error = errorPlace();
  const upload = el("input", { type: "file", accept: ".yaml,.yml,.toml,.json", ariaLabel: "Upload a study file" });
  upload.onchange = () => {
    const reader = new FileReader(); // unlike File.text, it honours a UTF-16 mark
    reader.onload = () => { text.value = reader.result; };
    if (upload.files.length) reader.readAsText(upload.files[0]);
  };
  const onsubmit = reporting(error, async () => {
    location.hash = `study/${(await api("study-files", "POST", { text: text.value })).name}`;
  });
  return el("form.card.wide", { onsubmit }, el("h2", "New study"), el("p.muted", "Paste YAML, TOML or JSON, or pick a file."),
    text, error, el("div.row", el("button.primary", "Create"), upload));
}
