// What an admin can do to a study. Each step that cannot be undone asks first.
"use strict";

function studyControls(grant, path, refreshNow) {
  const error = errorPlace();
  const change = (body) => api(path, "PATCH", body).then(refreshNow);
  const submit = (baseline) => api(`${path}/baselines`, "POST", baseline).then(refreshNow);
  let study;
  const latest = () => study;
  // One button for both, so that the focus stays on it.
  const pause = button("Pause", reporting(error, () => change({ state: study.state === "running" ? "paused" : "running" })));
  const stop = withDialog("Stop", "Stop the study?", "Stop it", {
    content: el("p", "Running jobs are cancelled, and the design is not verified any further. Every result is kept."),
    action: () => change({ state: "finished" }),
  });
  // A token for one study may not make another.
  const others = [extendControl(latest, change), baselineControl(latest, submit), !grant.study && cloneControl(path), deleteControl(latest, path)];
  return {
    error,
    nodes: [pause, others[0], stop, others.slice(1)],
    /** Submits a design as a baseline, and returns its label. */
    async simulate(x) {
      const same = study.recommendation.baselines.find((baseline) => JSON.stringify(baseline.x) === JSON.stringify(x));
      const label = same?.label ?? freeLabel(study, "what-if");
      await submit({ x, label, extend: true });
      return label;
    },
    update(next) {
      study = next;
      pause.textContent = study.state === "running" ? "Pause" : "Resume";
      pause.hidden = stop[0].hidden = study.state === "finished";
    },
  };
}

/** A button and the dialog that it opens, once `prepare` has filled that. */
function withDialog(text, title, verb, { content, action, prepare = () => {}, destroys = false }) {
  const error = errorPlace();
  const accept = el(destroys ? "button.danger" : "button.primary", verb);
  const cancel = Object.assign(button("Cancel", () => node.close()), { autofocus: destroys });
  const onsubmit = reporting(error, async () => {
    if (accept.ariaDisabled) return;
    accept.ariaDisabled = true; // unlike `disabled`, it keeps the focus
    await action().finally(() => { accept.ariaDisabled = null; });
    node.close();
  });
  const node = el("dialog", { ariaLabel: title }, el("form", { onsubmit }, el("h2", title), content, error, el("div.row", accept, cancel)));
  return [button(text, reporting(error, async () => {
    try {
      await prepare();
    } finally {
      node.showModal();
    }
  })), node];
}

function extendControl(study, change) {
  const captions = { simulations: "Simulations in all", seconds: "Seconds in all", stall: "Simulations without progress" };
  const fields = Object.keys(captions).map((rule) => [rule, el("input", { type: "number", min: 0, step: rule === "seconds" ? "any" : 1 })]);
  return withDialog("Extend", "Extend the budget", "Save", {
    content: fields.map(([rule, field]) => el("label", captions[rule], field)),
    prepare: () => fields.forEach(([rule, field]) => { field.value = study().recommendation.extension?.[rule] ?? study().budget[rule] ?? ""; }),
    action: () => change({ budget: Object.fromEntries(fields.map(([rule, { value }]) => [rule, value ? +value : null])) }),
  });
}

function freeLabel({ recommendation: { baselines } }, stem) {
  const candidates = [stem, ...baselines.map((_, index) => `${stem} ${index + 2}`)];
  return candidates.find((label) => !baselines.some((baseline) => baseline.label === label));
}

function baselineControl(study, submit) {
  const [label, place] = [el("input", { required: true, maxLength: 100 }), el("div")];
  const samples = el("input", { type: "number", min: 1, step: 1, value: 100, required: true });
  const [sampling, extend] = [el("label", "Samples", samples), el("input", { type: "checkbox", checked: true })];
  let fields;
  const nodes = withDialog("Add baseline", "Add a baseline", "Simulate it", {
    content: [el("p.muted", "The study's workers simulate this design, and it is then shown beside the study's own."),
      el("label", "Label", label), place, sampling, el("label", extend, "Add its simulations to the budget")],
    prepare() {
      place.replaceChildren((fields = designFields(study().parameters)).node);
      fields.write(study().recommendation.x);
      [label.value, sampling.hidden] = [freeLabel(study(), "baseline"), !study().is_random];
    },
    action: () => submit({ x: fields.read(), label: label.value, samples: +samples.value, extend: extend.checked }),
  });
  nodes[1].onclose = () => place.replaceChildren();
  return nodes;
}

const cloned = new Map(); // what each clone took over, by its name

function cloneControl(path) {
  const text = el("textarea", { ariaLabel: "The clone's definition", spellcheck: false, required: true });
  return withDialog("Clone", "Clone the study", "Create the clone", {
    content: [el("p.muted", "Change what you like. The clone starts with the results that still apply, and keeps any part that is too long to show."), text],
    async prepare() {
      const { sections } = await api(`${path}/definition`);
      text.value = definitionText({ sections: { ...sections, name: `name: ${shownStudy().slice(0, 95)}-copy` } });
      text.setSelectionRange(0, 0);
    },
    async action() {
      const reply = await api(`${path}/definition/clone`, "POST", { text: text.value });
      cloned.set(reply.name, reply);
      location.hash = `study/${reply.name}`;
    },
  });
}

/** Said once, on the page that a clone leads to. */
function cloneNote(name) {
  const reply = cloned.get(name);
  return cloned.delete(name) && el("p.accent", { role: "status" }, `This clone starts with ${plural(reply.imported, "result")}.`,
    Object.entries(reply.skipped).map(([reason, times]) => ` Skipped ${count(times)}: ${reason}.`));
}

function deleteControl(study, path) {
  const warning = el("p");
  return withDialog("Delete", "Delete the study?", "Delete it", {
    content: warning,
    destroys: true,
    prepare() {
      const results = plural(done(study()) + study().used.imported, "result");
      warning.textContent = `This deletes ${study().name} and its ${results}, and cannot be undone.`;
    },
    async action() {
      await request(path, "DELETE");
      location.hash = "";
    },
  });
}
