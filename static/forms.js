// Every form works without a script. This one keeps what is entered from being lost, and helps with some fields.
"use strict";

// A link in a form's list of errors puts the cursor in the field.
document.addEventListener("click", (event) => {
  const link = event.target.closest("#problem a");
  const place = link && document.getElementById(link.hash.slice(1));
  if (!place) return;
  event.preventDefault();
  (place.querySelector("[aria-invalid]") ?? place.querySelector("input") ?? place).focus();
});

// A colour picker and its text field follow each other.
document.addEventListener("input", (event) => {
  const picker = event.target.parentElement.querySelector("[data-picks]");
  const text = picker && document.getElementById(picker.dataset.picks);
  if (event.target === picker) text.value = picker.value;
  if (event.target === text && /^#[0-9a-f]{6}$/i.test(text.value)) picker.value = text.value;
});

// Leaving an editor with unsaved changes asks first, because the back button would bring it back without them.
const editorOf = (element) => element?.closest("form:has([name=original])");
let unsaved = !!editorOf(document.getElementById("problem"));
document.addEventListener("input", (event) => (unsaved ||= !!editorOf(event.target) && event.target.id !== "preview_on"));
document.addEventListener("submit", (event) => (unsaved &&= !editorOf(event.target)));
document.addEventListener("click", (event) => {
  if (event.target.closest("#use-inbox")) unsaved = true;
  if (editorOf(event.target.closest("a.button"))) unsaved = false; // Cancel
});
addEventListener("beforeunload", (event) => unsaved && event.preventDefault());

// On the webhook form, choosing a format or a test inbox makes htmx replace other controls. If the user has typed in those
// since the request began, the response is dropped. The format's request is then repeated.
const replacedBy = { format: "#event_types, #request", "use-inbox": "#url-field" };
document.addEventListener("input", (event) => {
  for (const [id, parts] of Object.entries(replacedBy)) {
    if (event.target.closest(parts)) document.getElementById(id)?.toggleAttribute("data-stale", true);
  }
});
document.addEventListener("htmx:before:request", (event) => event.detail.ctx.sourceElement.removeAttribute("data-stale"));
document.addEventListener("htmx:before:swap", (event) => {
  const { ctx } = event.detail;
  ctx.focused = document.activeElement;
  if (!ctx.sourceElement.hasAttribute("data-stale")) return;
  event.preventDefault();
  setTimeout(() => ctx.sourceElement.dispatchEvent(new Event("change")));
});
// htmx restores the focus only to a control with an id, and checkboxes have none.
document.addEventListener("htmx:after:swap", (event) => {
  const { focused } = event.detail.ctx;
  if (!focused?.matches(".choice input") || focused.isConnected) return;
  [...document.getElementsByName(focused.name)].find((input) => input.value === focused.value)?.focus();
});

// A form that stays on the page, such as "Send test", gets a new id after each response, so that it can be used again.
document.addEventListener("htmx:after:request", (event) => {
  const id = event.detail.ctx.sourceElement.elements?.form_id;
  if (id) id.value = crypto.getRandomValues(new Uint32Array(6)).join("-");
});
