// A study's definition, as the text of a study file.
"use strict";

const definitionText = ({ sections }) => Object.values(sections).join("\n");

/** `load()` gives the definition. It is called when the card is unfolded, and if the budget then changes. */
function definitionCard(load) {
  const [text, error] = [el("pre"), errorPlace()];
  let budget;
  const fill = reporting(error, async () => {
    if (fold.open && isNews(fold, budget)) text.textContent = definitionText(await load());
  });
  const fold = el("details", { ontoggle: fill }, el("summary", "Show it as a study file"), error, el("div.scroll", { tabIndex: 0 }, text));
  return card("Definition", fold, (study) => {
    budget = study.budget;
    fill();
  }, { wide: true });
}
