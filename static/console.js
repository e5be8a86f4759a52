// Every page works without this file. It adds copying, selecting, and keeping a reader's place.
"use strict";

const announce = (text) => (document.getElementById("announce").textContent = text);

document.addEventListener("click", async (event) => {
  const button = event.target.closest("[data-copy]");
  if (!button) return;
  const source = button.closest(".copyable").querySelector("pre, code");
  try {
    await navigator.clipboard.writeText(source.textContent);
  } catch {
    // The clipboard API needs https or localhost.
    getSelection().selectAllChildren(source);
    if (!document.execCommand("copy")) return announce("Selected. Copy it with the keyboard.");
  }
  button.classList.add("copied");
  announce("Copied");
  setTimeout(() => button.classList.remove("copied"), 1500);
});

document.addEventListener("change", (event) => {
  if (!event.target.matches("[data-select-all]")) return;
  for (const box of event.target.form.querySelectorAll("tbody [type=checkbox]")) box.checked = event.target.checked;
});

// A live list takes in new rows only while nobody is working in it. Otherwise it is pinned to its
// present first row, and only the states change.
document.addEventListener("htmx:config:request", (event) => {
  const { sourceElement: list, request } = event.detail.ctx;
  if (!list.matches("[data-live]")) return;
  const selection = getSelection();
  if (document.hidden || (!selection.isCollapsed && list.contains(selection.anchorNode))) return event.preventDefault();
  const inUse = list.getBoundingClientRect().top < 0 || list.matches(":focus-within") || list.querySelector(":checked, tbody:hover");
  if (inUse && list.dataset.pin) request.action += "&pin=" + list.dataset.pin;
});

// The back button can restore a page as it was left, with a secret that was to be shown once.
addEventListener("pagehide", () => document.getElementById("flash")?.remove());

// A refresh must not fold up what the reader has opened.
document.addEventListener("DOMContentLoaded", () => htmx.config.morphIgnore.push("open"));

document.addEventListener("htmx:error", (event) => {
  if (event.detail.ctx?.request?.method === "POST") {
    document.getElementById("notice").textContent = "Sealpost could not be reached. Check your connection and try again.";
  }
});
