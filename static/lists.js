// This adds clickable rows, keyboard navigation, the pane beside the delivery log, and stable rows during a refresh.
"use strict";

// shownQuery is the query string that the page currently reflects.
let shownQuery = location.search;

const rowLink = (row) => row.querySelector("a.name");

// pane returns the delivery log's detail, if it has room beside the list.
function pane() {
  const detail = document.getElementById("detail");
  return detail && getComputedStyle(detail).position === "sticky" ? detail : null;
}

function markRow(id) {
  for (const row of document.querySelectorAll(".log [data-row]")) row.ariaCurrent = row.id === id ? "true" : null;
}

function showInPane(row) {
  const url = rowLink(row).getAttribute("href");
  markRow(row.id);
  pane().dataset.chosen = row.id;
  pane().scrollTop = 0;
  // Only the first selection adds a history entry.
  history[shownQuery.includes("selected=") ? "replaceState" : "pushState"](null, "", url);
  shownQuery = location.search;
  htmx.ajax("GET", url + "&part=detail", { source: pane(), target: pane(), swap: "innerHTML" });
}

document.addEventListener("click", (event) => {
  const row = event.target.closest("[data-row]");
  const link = row && rowLink(row);
  if (!link) return;
  const control = event.target.closest("a, button, input, label, .tick");
  const modified = event.ctrlKey || event.metaKey || event.shiftKey || event.altKey;
  if (control ? control !== link || modified : !getSelection().isCollapsed) return;
  event.preventDefault();
  if (modified) {
    open(link.href, "_blank", "noopener");
  } else if (row.dataset.page && pane()) {
    link.focus({ preventScroll: true });
    showInPane(row);
  } else {
    location.assign(row.dataset.page ?? link.href);
  }
});

document.addEventListener("keydown", (event) => {
  const typing = event.target.matches("input:not([type=checkbox]), textarea, select");
  if (typing || event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.key === "/") {
    event.preventDefault();
    const search = document.querySelector("main [name=q]") ?? document.getElementById("find");
    search?.focus();
    return search?.select();
  }
  const focused = event.target.closest("[data-row]");
  const move = { j: 1, k: -1, ...(focused && { ArrowDown: 1, ArrowUp: -1 }) }[event.key];
  const rows = [...document.querySelectorAll("main [data-row]")].filter(rowLink);
  const row = move && rows[rows.indexOf(focused ?? document.querySelector(".log [aria-current]")) + move];
  if (!row) return;
  event.preventDefault();
  rowLink(row).focus({ preventScroll: true });
  row.scrollIntoView({ block: "nearest" });
  if (row.dataset.page && pane()) showInPane(row);
});

document.addEventListener("change", (event) => {
  if (!event.target.matches("[data-select-all]")) return;
  for (const box of event.target.form.querySelectorAll("tbody [type=checkbox]")) box.checked = event.target.checked;
});

// Resending, or switching the time zone, leads back to the list as it is now, with its selection.
document.addEventListener("submit", (event) => {
  if (!event.target.closest("#history, .zone-switch")) return;
  const next = event.target.elements.next;
  next.value = next.value.split("?")[0] + location.search;
});

// A live list shows new rows only while the user is not working in it. Otherwise it is pinned to its current first row,
// and only the states change.
document.addEventListener("htmx:config:request", (event) => {
  const { sourceElement: list, request } = event.detail.ctx;
  if (!list.matches("[data-live]")) return;
  const selection = getSelection();
  if (document.hidden || list.gone || (!selection.isCollapsed && list.contains(selection.anchorNode))) return event.preventDefault();
  const inUse = list.getBoundingClientRect().top < 0 || list.matches(":focus-within") || list.querySelector(":checked, tbody:hover");
  if (inUse && list.dataset.pin) request.action += "&pin=" + list.dataset.pin;
});

document.addEventListener("htmx:after:swap", () => {
  const detail = document.getElementById("detail");
  if (detail) markRow(detail.dataset.chosen ?? detail.querySelector("[data-delivery]")?.dataset.delivery);
});

// After a failed request, mark the page as offline and clear the pane, so that stale content does not look current.
document.addEventListener("htmx:before:response", (event) => {
  const { sourceElement, response } = event.detail.ctx;
  document.body.classList.toggle("offline", response.status >= 500);
  sourceElement.gone = response.status === 404;
  if (sourceElement.id === "detail" && response.status >= 400) sourceElement.replaceChildren();
});
document.addEventListener("htmx:error", (event) => {
  const { ctx, error } = event.detail;
  if (!ctx || error?.name === "AbortError") return;
  document.body.classList.add("offline");
  if (ctx.sourceElement.id === "detail") ctx.sourceElement.replaceChildren();
});

// The address bar follows the filters, and the back button undoes them.
let shownResults = document.getElementById("results");
document.addEventListener("htmx:after:swap", () => {
  const results = document.getElementById("results");
  if (results === shownResults) return;
  shownResults = results;
  const url = new URL(results.dataset.url, location);
  if (url.search !== shownQuery) history.pushState(null, "", url);
  shownQuery = url.search;
  if (results.hasAttribute("data-reinterpreted")) {
    for (const name of ["q", "type", "range", "since", "until"]) document.getElementById(name).value = url.searchParams.get(name) ?? "";
  }
  for (const control of document.querySelector(".filters").elements) {
    control.ariaInvalid = results.querySelector(`[data-field="${control.name}"]`) ? "true" : null;
  }
  announce("The list was updated.");
});
addEventListener("popstate", () => location.search !== shownQuery && location.reload());

// After a resend, or when opened from a link, scroll to the selected row.
if (pane()?.matches(":not(.implied)")) document.querySelector(".log [aria-current]")?.scrollIntoView({ block: "nearest" });

// A refresh must not close a <details> that the user has opened.
htmx.config.morphIgnore.push("open");
