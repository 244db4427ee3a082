// Every page works without this. It keeps the parts marked data-live fresh, by
// fetching the page again: there is one renderer, and it is the server's.
"use strict";

const refreshEvery = 2000;
const pauseButton = document.getElementById("pause-live");
const liveParts = () => document.querySelectorAll("[data-live]");
let paused = false;

// Rows must not move under a pointer, nor text vanish while it is being copied.
function inUse(part) {
  const selection = getSelection();
  return part.querySelector("tbody:hover, tbody :focus-visible, :active") ||
    (!selection.isCollapsed && part.contains(selection.anchorNode));
}

function replace(part, fresh) {
  const focusable = (within) => [...within.querySelectorAll("a, button, [tabindex]")];
  const focused = part.contains(document.activeElement) && document.activeElement;
  part.replaceWith(fresh);
  if (focused) focusable(fresh).find((e) => e.isEqualNode(focused))?.focus({ preventScroll: true });
}

async function refresh() {
  const answer = await fetch(location.href, { headers: { "X-Live": "1" }, redirect: "manual", signal: AbortSignal.timeout(10000) });
  // Signed out, or the thing is gone: the page itself says which.
  if (answer.type === "opaqueredirect" || [401, 403, 404].includes(answer.status)) return location.reload();
  if (!answer.ok) throw new Error(answer.statusText);
  const page = new DOMParser().parseFromString(await answer.text(), "text/html");
  for (const part of liveParts()) {
    const fresh = page.getElementById(part.id);
    if (fresh && !fresh.isEqualNode(part) && !inUse(part)) replace(part, fresh);
  }
}

async function keepFresh() {
  pauseButton.hidden = liveParts().length === 0;
  if (pauseButton.hidden) return;
  await new Promise((resolve) => setTimeout(resolve, refreshEvery));
  if (!paused && !document.hidden) {
    document.getElementById("stale").hidden = await refresh().then(() => true, () => false);
  }
  keepFresh();
}

pauseButton.addEventListener("click", () => {
  paused = !paused;
  pauseButton.textContent = paused ? "Resume live updates" : "Pause live updates";
});
keepFresh();

for (const button of document.querySelectorAll("[data-copy]")) {
  button.hidden = !navigator.clipboard;
  button.addEventListener("click", () => {
    navigator.clipboard.writeText(document.getElementById(button.dataset.copy).textContent)
      .then(() => "Copied", () => "Select it to copy").then((text) => { button.textContent = text; });
  });
}

// A secret is the answer to a POST, which a reload must not send again.
const shownOnce = document.querySelector("[data-address]");
if (shownOnce) history.replaceState(null, "", shownOnce.dataset.address);
