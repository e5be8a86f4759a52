// Every page works without a script. This one adds copying, menus, and the user's time zone.
"use strict";

const announce = (text) => (document.getElementById("announce").textContent = text);

// The server formats times in this zone from the next page on. Every time on a page is labelled with its zone.
const page = document.documentElement.dataset;
const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
const cookieScope = "embedded" in page ? "samesite=none; secure; partitioned" : "samesite=lax";
document.cookie = `sealpost_zone=${zone}; path=${page.base || "/"}; max-age=31536000; ${cookieScope}`;

document.addEventListener("click", async (event) => {
  const button = event.target.closest("[data-copy]");
  if (!button) return;
  const text = button.closest(".copyable").querySelector("pre, code").textContent;
  try {
    await navigator.clipboard.writeText(text);
  } catch {
    // The clipboard API needs https or localhost.
    document.addEventListener("copy", (copy) => (copy.clipboardData.setData("text/plain", text), copy.preventDefault()), { once: true });
    if (!document.execCommand("copy")) return announce("It could not be copied. Select it and use the keyboard.");
  }
  button.classList.add("copied");
  announce("Copied");
  setTimeout(() => button.classList.remove("copied"), 1500);
});

// A link to a body's exact bytes shows them in place of the formatted ones, and back.
document.addEventListener("click", async (event) => {
  const link = event.target.closest("[data-exact]");
  if (!link || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  const [shown, label] = [link.closest(".code").querySelector("pre"), link.querySelector("span")];
  if (!link.other) {
    const response = await fetch(link.href).catch(() => null);
    if (!response?.ok || response.redirected) return location.assign(link.href);
    link.other = shown.cloneNode();
    link.other.textContent = await response.text();
  }
  shown.replaceWith(link.other);
  link.other = shown;
  [label.textContent, link.dataset.exact] = [link.dataset.exact, label.textContent];
  link.closest(".code").setAttribute("hx-morph-skip", ""); // a refresh must not undo it
});

// A menu closes on a click elsewhere or on Escape, and its search field takes the focus.
document.addEventListener("click", (event) => {
  for (const menu of document.querySelectorAll("[data-menu][open]")) menu.open = menu.contains(event.target);
});
document.addEventListener("keydown", (event) => {
  const menu = document.querySelector("[data-menu][open]");
  if (event.key !== "Escape" || !menu) return;
  menu.open = false;
  menu.querySelector("summary").focus();
});
document.addEventListener("toggle", (event) => event.target.matches("[data-menu][open]") && event.target.querySelector("input").focus(), true);

// The back button can restore a page as it was left, with a secret that was to be shown once.
addEventListener("pagehide", () => document.getElementById("flash")?.remove());

document.addEventListener("htmx:error", (event) => {
  const { ctx, error } = event.detail;
  if (ctx && error?.name !== "AbortError" && !ctx.sourceElement.matches("[data-live]")) {
    document.getElementById("notice").textContent = `${page.product} could not be reached. Check your connection and try again.`;
  }
});
document.addEventListener("htmx:before:request", (event) => {
  if (!event.detail.ctx.sourceElement.matches("[data-live]")) document.getElementById("notice").replaceChildren();
});
