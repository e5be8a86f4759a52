// This runs in an embedded visit, and tells the page around it what that cannot see.
"use strict";

// The messages hold nothing private, and only the listed origins can be the parent.
const tellParent = (message) => parent.postMessage(message, "*");

new ResizeObserver(() => {
  tellParent({ type: "sealpost:height", height: Math.ceil(document.body.getBoundingClientRect().height) });
}).observe(document.body);

if (document.getElementById("visit-over")) tellParent({ type: "sealpost:ended" });

// A frame as high as its page does not scroll, so a form at the bottom would leave its answer out of sight.
// The first page must not move the page around it, and neither must going back.
const fromThePortal = document.referrer.startsWith(location.origin + document.documentElement.dataset.base + "/visit/");
if (fromThePortal && performance.getEntriesByType("navigation")[0]?.type === "navigate") {
  document.querySelector("header, main").scrollIntoView({ block: "nearest" });
  document.getElementById("problem")?.focus();
}
