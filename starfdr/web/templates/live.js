// Fetch this page again every `data-every` seconds, and put in the `data-live` parts that changed.
// The rest stays as it is, so a form keeps what was typed.
"use strict";

const main = document.querySelector("main");
const served = new Map([...main.querySelectorAll("[data-live]")].map((p) => [p.id, p.innerHTML]));

function update(part, html) {
  // A dataset that was chosen stays so, whatever the sites do, or the run would be on other data.
  if (part.querySelector("select")?.dataset.isChosen) return;
  const open = [...part.querySelectorAll("details[open]")].map((details) => details.id);
  part.innerHTML = html;
  for (const details of part.querySelectorAll("details")) details.open = open.includes(details.id);
  if (part.id === "dataset") advise();
}

// Recommend the methods that the chosen dataset's sites would answer. A method that was picked stays.
function advise() {
  const advice = document.querySelector("[name=dataset] :checked")?.dataset.advice;
  for (const [question, [method, why, , only]] of Object.entries(JSON.parse(advice ?? "{}"))) {
    const menu = document.querySelector(`[name=method-${question}]`);
    for (const option of menu.options) {
      option.text = option.value === method ? `${method} (recommended)` : option.dataset.plain;
      option.hidden = option.disabled = only !== null && !only.includes(option.value);
    }
    if (method && (!menu.dataset.isChosen || menu.selectedOptions[0].disabled)) menu.value = method;
    // A sealed study offers only what its sum serves.
    const aim = document.querySelector(`[name=question][value=${question}]`);
    aim.disabled = only?.length === 0;
    document.getElementById(`why-${question}`).textContent = why;
  }
  // Go to the question of the dataset's default method, unless one was picked.
  const usual = Object.entries(JSON.parse(advice ?? "{}")).find(([, [, , isDefault]]) => isDefault);
  const asked = document.querySelector("[name=question]:checked");
  if (usual && (!asked.dataset.isChosen || asked.disabled)) {
    document.querySelector(`[name=question][value=${usual[0]}]`).checked = true;
  }
}

async function refresh() {
  const response = await fetch(location.href, { redirect: "manual" });
  if (response.type === "opaqueredirect") return location.replace(location.href.split("#")[0]);
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  const { view, every } = page.querySelector("main").dataset;
  if (view !== main.dataset.view || every !== main.dataset.every) return location.reload();
  for (const part of page.querySelectorAll("[data-live]")) {
    if (served.get(part.id) !== part.innerHTML) update(document.getElementById(part.id), part.innerHTML);
    served.set(part.id, part.innerHTML);
  }
}

async function watch() {
  if (!document.hidden) {
    const isLost = await refresh().then(() => false, () => true);
    document.getElementById("lost").hidden = !isLost;
  }
  setTimeout(watch, 1000 * main.dataset.every);
}

addEventListener("change", (event) => {
  event.target.dataset.isChosen = true;
  if (event.target.name === "dataset") advise();
});

// After Back, the form's one-time id is spent, and would lead to the earlier run.
addEventListener("pageshow", (event) => {
  if (event.persisted) for (const id of document.getElementsByName("once")) id.value = crypto.randomUUID();
});

if (main.dataset.every) setTimeout(watch, 1000 * main.dataset.every);
