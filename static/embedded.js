// This runs in an embedded visit, and tells the parent page the frame's height and when the visit has ended.
"use strict";

// The messages hold nothing private, and only the listed origins can be the parent.
const tellParent = (message) => parent.postMessage(message, "*");

new ResizeObserver(() => {
  tellParent({ type: "sealpost:height", height: Math.ceil(document.body.getBoundingClientRect().height) });
}).observe(document.body);

if (document.getElementById("visit-over")) tellParent({ type: "sealpost:ended" });

// The iframe does not scroll, so after a form at its bottom the next page's top would be out of view. Scroll to it, but
// not on the first load or after the back button, which must not move the parent page.
const fromThePortal = document.referrer.startsWith(location.origin + document.documentElement.dataset.base + "/visit/");
if (fromThePortal && performance.getEntriesByType("navigation")[0]?.type === "navigate") {
  document.querySelector("header, main").scrollIntoView({ block: "nearest" });
  document.getElementById("problem")?.focus();
}
