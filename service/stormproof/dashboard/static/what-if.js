// What the models predict for another design. A live page asks the server; a report has predictions packed in.
"use strict";

/** Live, it takes `predict(x)`, and `simulate(x)` if the visitor may. A report gives `sweeps` instead. */
function whatIfCard({ predict, simulate, sweeps }) {
  const [controls, result, error, said, mark] = [el("div"), el("div", { role: "status" }), errorPlace(), el("p.accent", { role: "status" }), el("span")];
  let explanation, fields, moved = false, reference = null, asking = false, outdated = false;
  const show = (prediction) => refill(result, predictionView(prediction, moved && reference, explanation.study));

  /** One request is in flight, and only the latest design waits behind it. */
  const ask = reporting(error, async () => {
    outdated = true;
    if (asking) return;
    asking = true;
    try {
      while (outdated) {
        outdated = false;
        const [atRest, prediction] = [!moved, await predict(fields.read()).catch((refusal) => (outdated ? null : Promise.reject(refusal)))];
        if (prediction && atRest) reference = prediction;
        if (prediction) show(prediction);
      }
    } catch (refusal) {
      refill(result);
      throw refusal;
    } finally {
      asking = false;
    }
  });
  const changed = () => {
    [moved, said.textContent] = [true, ""];
    sweeps ? show(fields.prediction()) : ask();
  };
  const reset = () => {
    [moved, said.textContent] = [false, ""];
    fields.write(explanation.x);
    sweeps ? show((reference = sweeps.reference)) : ask();
  };
  const submit = simulate && el("button.primary", { type: "button", onclick: reporting(error, async () => {
    said.textContent = `It is now the baseline “${await simulate(fields.read())}”, and its simulations were added to the budget. The study's workers will run them.`;
  }) }, "Simulate this design");
  const hint = el("p.muted", sweeps
    ? "A report has no server, so it holds predictions for one parameter at a time. Moving one puts the others back."
    : "Move a parameter to see what the models expect. The green lines show the range that their runs cover.");
  const content = [hint, el("div.panels.few", el("div", controls, el("div.row", submit, button("Reset", reset))), el("div", result, error)), said];

  return card("What if", content, (latest) => {
    explanation = latest;
    if (!latest.x || !latest.sliders.length || (sweeps && !sweeps.parameters.length)) return false;
    refill(mark, sourceMark({ source: "model" }, latest.outputs));
    // New models must not take the sliders from under the user's hand.
    if (!isNews(controls, [latest.x, latest.results])) return;
    if (moved || controls.contains(document.activeElement)) return void (sweeps || ask());
    fields = sweeps ? sweepFields(sweeps, changed) : designFields(latest.study.parameters, changed, latest.sliders);
    controls.replaceChildren(fields.node);
    reset();
  }, { wide: true, tools: mark });
}

/** Like `designFields`, but each slider steps through the values that were predicted. */
function sweepFields({ parameters, left_out: more }, changed) {
  let last;
  const rows = parameters.map(({ name, values, start, predictions }) => {
    const [slider, shown] = [el("input", { type: "range", min: 0, max: values.length - 1, ariaLabel: `Move ${name}` }), el("span")];
    const set = (place) => {
      slider.value = place;
      slider.ariaValueText = shown.textContent = figure(values[place]);
    };
    slider.oninput = () => {
      const place = +slider.value;
      write();
      set(place);
      last = predictions[place];
      changed();
    };
    return { nodes: [el("span", name), el("div.slider", slider), shown], reset: () => set(start) };
  });
  const write = () => rows.forEach((row) => row.reset());
  return {
    node: el("div", el("div.fields", rows.map((row) => row.nodes)), more > 0 && el("p.muted", `The live page has the other ${count(more)} too.`)),
    write,
    prediction: () => last,
  };
}

function predictionView({ measure, limits }, reference, study) {
  const before = reference && reference.measure.source && reference.measure.value;
  const change = measure.source && typeof before === "number" && measure.value - before;
  const signed = (number, text) => (number < 0 ? "−" : "+") + text(Math.abs(number));
  return [
    el("p.muted", `Predicted ${measureName(study)}`),
    measure.source ? [
      el("div.figure", measured(measure.value, study, 4), change !== false && change !== 0 && el("span.muted.detail", " ",
        before ? signed(change / Math.abs(before), (share) => `${+(100 * share).toPrecision(2)}%`) : signed(change, (size) => figure(size, 3)))),
      measure.interval && el("p.muted", intervalText(measure.interval, study)),
    ] : withheld(measure),
    limits.map(({ name, required_probability: required, predicted }) => el("div.apart",
      el("p", name, required && `, at ${percent(required)}`, " ", predicted.outlook && badge(...OUTLOOKS[predicted.outlook])),
      predicted.source ? el("p", predictionText(predicted)) : withheld(predicted))),
  ];
}
