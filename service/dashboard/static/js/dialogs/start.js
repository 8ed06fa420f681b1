// Starting a run: a source, and the analyses that follow it.

import { get, post } from "../api.js";
import { button, el } from "../dom.js";
import { pin } from "../feeds/service.js";
import { exact, sentence, si } from "../format.js";
import { check, fieldOf, fill, grid, number, select, text } from "../forms/fields.js";
import { form } from "../forms/form.js";
import { recipeForm } from "../forms/recipe.js";
import {
  cardFields,
  replayFields,
  simulationFields,
  siteFields,
  triggerFields,
} from "../forms/sources.js";
import { confirm } from "./confirm.js";
import { openDialog } from "./dialog.js";

const KINDS = [
  ["timeharp", "TimeHarp 260"],
  ["simulation", "Simulation"],
  ["replay", "Replay"],
];
const FIRST_RECIPE = { deadtime_s: "auto", shots_per_profile: 10000 };

export const start = () => openDialog("Start a run", "", build);

async function build(close) {
  const [{ items: scenes }, { items: past }, recipe] = await Promise.all([
    get("/scenes"),
    get("/acquisitions", { limit: 100 }),
    recipeForm(),
  ]);
  const lastCardRun = past.find(({ source }) => source.kind === "timeharp");
  const replayable = past.filter(({ input, state }) => input.replay && state !== "running");

  const cards = el("p", { class: "caption" });
  const card = el("div", { class: "stack" }, cards, cardFields());
  if (lastCardRun) fill(card, lastCardRun.source, "source.");
  card.append(triggerFields()); // After the filling: no earlier run may switch it on.
  const sources = {
    timeharp: card,
    simulation: el("div", { class: "stack" }, simulationFields(scenes)),
    replay: el("div", { class: "stack" }, replayFields(replayable)),
  };
  const kind = select("source.kind", "Source", KINDS, {
    value: lastCardRun ? "timeharp" : "simulation",
  });
  const [scene, original] = [sources.simulation, sources.replay].map((part) =>
    part.querySelector(".field"),
  );
  const analyses = recipeList(recipe);

  function suggestedRecipes() {
    const recipesOf = (acquisition) =>
      acquisition?.analyses.map(({ requested }) => requested) ?? [];
    const chosen = (items, node) => items[fieldOf(node).input.selectedIndex];
    return {
      timeharp: () => recipesOf(lastCardRun),
      simulation: () => chosen(scenes, scene).recipes,
      replay: () => recipesOf(chosen(replayable, original)),
    }[fieldOf(kind).read()]();
  }

  function sourceChanged() {
    const chosen = fieldOf(kind).read();
    for (const [name, part] of Object.entries(sources)) part.hidden = name !== chosen;
    analyses.suggest(suggestedRecipes());
    if (chosen === "timeharp" && !cards.textContent) describeCards(cards);
  }

  for (const node of [kind, scene, original]) node.addEventListener("change", sourceChanged);
  sourceChanged();

  const repeat = check("repeat", "When the duration is over, start another run like it");
  const length = number("duration_s", "Duration", { unit: "s", empty: "until stopped" });
  const resume = check("resume", "Resume by itself after a restart or a fault", {
    hint: "With the trigger output on, that fires the laser while nobody is there.",
  });
  function lengthChanged() {
    repeat.hidden = !fieldOf(length).input.value.trim();
    resume.hidden = repeat.hidden || !fieldOf(repeat).read();
  }
  for (const node of [length, repeat]) node.addEventListener("input", lengthChanged);
  lengthChanged();
  const content = [
    grid(kind, text("metadata.name", "Name", { width: "double" }), length, repeat, resume),
    ...Object.values(sources),
    siteFields(),
    analyses.node,
  ];
  return form(content, {
    action: "Start",
    cancel: close,
    async submit({ armed, ...request }, report) {
      if (armed && !(await confirmTrigger(request))) return;
      report("Starting…");
      await post("/acquisitions", withoutIdleInput(request));
      pin(null);
      close();
    },
  });
}

const confirmTrigger = ({ source: { trigger_period_s: period }, resume }) =>
  confirm(
    "Fire the trigger output?",
    `The card will send trigger pulses at ${exact(1 / period, "Hz")} until the run ends` +
      (resume ? ", and again by itself after any restart or fault. " : ". ") +
      "A laser that is connected will fire. Make sure that the beam path is safe.",
    "Start and fire",
  );

/** A card with one input refuses settings for a second, so send them only if they say something. */
function withoutIdleInput(request) {
  const {
    enabled,
    edge,
    offset_s: offset,
    level_v: level,
    ...rest
  } = request.source.inputs?.[1] ?? {};
  const usual = edge === "falling" && !offset && (level ?? -0.05) === -0.05;
  if (enabled && usual && !Object.keys(rest).length) request.source.inputs.pop();
  return request;
}

async function describeCards(node) {
  node.textContent = "Looking for cards…";
  const { cards, problems } = await get("/devices", {}, { limitS: 90 }).catch((problem) => ({
    cards: [],
    problems: [problem.message],
  }));
  const describe = ({ index, busy, model, serial, sync_rate_hz: sync, input_rates_hz: inputs }) =>
    busy
      ? `Card ${serial ?? index} is busy.`
      : `${model} ${serial}: sync ${si(sync, "Hz")}, inputs ${inputs.map((rate) => si(rate, "Hz")).join(" and ")}.`;
  node.textContent = [...cards.map(describe), ...problems.map(sentence)].join(" ");
  node.className = problems.length ? "warning" : "caption";
}

/** Any number of recipes. Only the last can be removed, so that each keeps its path. */
function recipeList(recipe) {
  const list = el("div", { class: "stack" });
  let suggestions = [];

  function add() {
    const place = list.childElementCount;
    const at = `analyses.${place}.`;
    const title = el("h3", {}, place ? `Analysis ${place + 1}` : "Analysis");
    const section = el("section", { class: "stack" }, title, recipe.all(at));
    fill(
      section,
      suggestions[place] ?? { ...(suggestions[0] ?? FIRST_RECIPE), channel: place },
      at,
    );
    list.append(section);
    changed();
  }

  function removeLast() {
    list.lastChild.remove();
    changed();
  }

  const remove = button("Remove", removeLast, { class: "quiet" });
  const another = button("", add);

  function changed() {
    list.lastChild?.firstChild.append(remove);
    another.textContent = list.lastChild ? "Add another analysis" : "Add an analysis";
  }

  return {
    node: el("div", { class: "stack" }, list, el("div", {}, another)),
    suggest(recipes) {
      suggestions = recipes;
      list.replaceChildren();
      add();
    },
  };
}
