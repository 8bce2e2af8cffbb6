// A report is a study's page, drawn from the overview that is packed beside this script.
"use strict";

const reported = JSON.parse(document.getElementById("overview").textContent);
const reportView = findingsView();
const asOf = el("p.muted", `A stormproof report, as of ${new Date(1000 * reported.now).toLocaleString()}`);
document.title = `${reported.name} · stormproof`;
document.querySelector("main").append(asOf, reportView.node);
reportView.update(reported);
matchMedia("(prefers-color-scheme: dark)").onchange = () => reportView.update(reported);
