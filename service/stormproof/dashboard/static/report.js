// A report is a study's page, drawn from the replies that are packed beside this script.
"use strict";

const { overview: reported, explanation, definition, sweeps } = JSON.parse(document.getElementById("replies").textContent);
const explained = explanationView({ sweeps });
const reportView = findingsView([], explained.node, [definitionCard(() => definition)]);
const asOf = el("p.muted", `A stormproof report, as of ${new Date(1000 * reported.now).toLocaleString()}`);

function drawReport() {
  reportView.update(reported);
  explained.update(reported, explanation);
}

document.title = `${reported.name} · stormproof`;
document.querySelector("main").append(asOf, reportView.node);
drawReport();
matchMedia("(prefers-color-scheme: dark)").onchange = drawReport;
