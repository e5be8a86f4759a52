// Calls every operation of one generation of the npm SDK.
// Arguments: the package's name, the server's URL and an admin key.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";

const [name, serverUrl, key] = process.argv.slice(2);
assert.equal(new URL(serverUrl).hostname, "127.0.0.1"); // without a URL, the SDK calls Svix's cloud
const { Svix, Webhook, messageInRaw } = await import(name);
const client = (token) => new Svix(token, { serverUrl, numRetries: 0 });
const svix = client(key);

const old = name === "svix1";
const [types, rate, put, putHeaders] = old
  ? ["filterTypes", "rateLimit", "update", "updateHeaders"]
  : ["eventTypes", "throttleRate", "upsert", "setHeaders"];
const withContent = { withContent: true };

const received = [];
const receiver = createServer(async (request, response) => {
  received.push({ headers: request.headers, body: (await buffer(request)).toString() });
  response.end("thanks");
});
await once(receiver.listen(0, "127.0.0.1"), "listening");
const url = `http://127.0.0.1:${receiver.address().port}/`;

async function until(what, check) {
  for (const start = Date.now(); Date.now() - start < 45_000; await sleep(20)) {
    const found = await check();
    if (found) return found;
  }
  assert.fail(`gave up waiting for ${what}`);
}
const nextRequest = () => until("a request", () => received.shift());
const refused = (call, code, check = () => true) => assert.rejects(call, (e) => e.code === code && check(e.body));

await svix.health.get();

// Event types
const schemas = { 1: { type: "object", examples: [{ sample: "<1>" }] } };
const type = await svix.eventType.create({ name: "user.signup", description: "Joined", schemas, groupName: "users" });
assert.deepEqual([type.schemas, type.groupName, type.archived], [schemas, "users", false]);
await refused(svix.eventType.create({ name: "user.signup", description: "" }), 409);
assert.equal((await svix.eventType[put]("user.left", { description: "Left" })).name, "user.left");
assert.equal((await svix.eventType.patch("user.left", { deprecated: true })).description, "Left");
await svix.eventType.delete("user.left");
assert.equal((await svix.eventType.get("user.left")).archived, true);
assert.deepEqual((await svix.eventType.list()).data.map((t) => t.name), ["user.signup"]);

// Applications
const app = await svix.application.create({ name: "Acme", uid: "acme", metadata: { plan: "pro" } });
assert.ok(Math.abs(app.createdAt - Date.now()) < 600_000);
assert.equal((await svix.application.getOrCreate({ name: "Other", uid: "acme" })).id, app.id);
assert.deepEqual(await svix.application.get("acme"), app);
assert.equal((await svix.application.patch("acme", { name: "Acme Ltd" })).metadata.plan, "pro");
assert.deepEqual((await svix.application[put](app.id, { name: "Acme", uid: "acme" })).metadata, {});
assert.deepEqual((await svix.application.list()).data.map((a) => a.id), [app.id]);

// Endpoints
const endpoint = await svix.endpoint.create("acme", { url, uid: "main", [types]: ["user.signup"], [rate]: 500, channels: ["eu"] });
assert.deepEqual([endpoint[types], endpoint[rate], endpoint.channels], [["user.signup"], 500, ["eu"]]);
assert.deepEqual(await svix.endpoint.get("acme", "main"), endpoint);
assert.deepEqual((await svix.endpoint.patch("acme", "main", { description: "Main", [rate]: null }))[types], ["user.signup"]);
const spare = await svix.endpoint[put]("acme", "spare", { url, uid: "spare", [types]: ["never"] });
assert.deepEqual((await svix.endpoint.list("acme")).data.map((e) => e.id), [spare.id, endpoint.id]);
await svix.endpoint[putHeaders]("acme", "main", { headers: { "X-One": "first", "X-Two": "second" } });
await svix.endpoint.patchHeaders("acme", "main", { headers: { "X-Three": "third" }, deleteHeaders: ["x-two"] });
assert.deepEqual(await svix.endpoint.getHeaders("acme", "main"), { headers: {}, sensitive: ["X-One", "X-Three"] });
await refused(svix.endpoint.create("acme", { url: "nowhere" }), 422, (body) => body.detail[0].loc.join() === "body,url");
const verifier = async () => new Webhook((await svix.endpoint.getSecret("acme", "main")).key);
const firstSecret = await verifier();

// Messages
const payload = { user: "é <&>", n: 1 };
const message = await svix.message.create("acme", { eventType: "user.signup", eventId: "e1", channels: ["eu"], payload }, withContent);
assert.deepEqual(message.payload, payload);
let got = await nextRequest();
assert.deepEqual([got.body, got.headers["svix-id"], got.headers["x-one"]], [JSON.stringify(payload), message.id, "first"]);
for (const prefix of ["svix-", "webhook-"]) {
  const headers = Object.fromEntries(Object.entries(got.headers).filter(([header]) => header.startsWith(prefix)));
  firstSecret.verify(got.body, headers);
  assert.throws(() => firstSecret.verify(got.body.replace("1", "2"), headers), /No matching signature/);
}
await refused(svix.message.create("acme", { eventType: "user.signup", eventId: "e1", payload }), 409, (body) => body.code === "conflict");
await refused(svix.message.create("acme", { eventType: "a", payload, deliverAt: new Date() }), 422, (body) => body.detail[0].loc[1] === "deliverAt");
assert.deepEqual(await svix.message.get("acme", "e1", withContent), message);
assert.deepEqual((await svix.message.list("acme", { eventTypes: ["user.signup", "x"], channel: "eu", ...withContent })).data, [message]);

// Attempts
const attempts = (n) => until(`attempt ${n}`, async () => {
  const { data } = await svix.messageAttempt.listByMsg("acme", "e1", withContent);
  return data.length === n && data;
});
const [attempt] = await attempts(1);
assert.deepEqual([attempt.status, attempt.response, attempt.endpointId, attempt.triggerType], [0, "thanks", endpoint.id, 0]);
assert.deepEqual(await svix.messageAttempt.get("acme", "e1", attempt.id), attempt);
assert.equal((await svix.messageAttempt.listByEndpoint("acme", "main", { status: 0, withMsg: true })).data[0].msg.eventId, "e1");
assert.equal((await svix.messageAttempt.listAttemptedMessages("acme", "main")).data[0].statusText, "success");
assert.deepEqual((await svix.messageAttempt.listAttemptedDestinations("acme", "e1")).data.map((e) => [e.uid, e.status]), [["main", 0]]);
await svix.messageAttempt.expungeContent("acme", "e1", attempt.id);
assert.equal((await svix.messageAttempt.get("acme", "e1", attempt.id)).response, "EXPUNGED");

await svix.endpoint.rotateSecret("acme", "main", {});
await svix.messageAttempt.resend("acme", "e1", "main");
got = await nextRequest();
for (const secret of [firstSecret, await verifier()]) secret.verify(got.body, got.headers);
assert.equal((await attempts(2))[0].triggerType, 1);

// Recovery, an example and a raw payload
await svix.endpoint.patch("acme", "main", { disabled: true });
await svix.message.create("acme", { ...messageInRaw("user.signup", '{"n":1.10}'), channels: ["eu"] });
assert.deepEqual(await svix.endpoint.getStats("acme", "main"), { success: 2, fail: 0, pending: 0, sending: 0, canceled: 1 });
await svix.endpoint.patch("acme", "main", { disabled: false });
assert.equal((await svix.endpoint.recover("acme", "main", { since: new Date(Date.now() - 600_000) })).task, "endpoint.recover");
assert.equal((await nextRequest()).body, '{"n":1.10}');
const example = await svix.endpoint.sendExample("acme", "main", { eventType: "user.signup" });
got = await nextRequest();
assert.deepEqual([got.body, got.headers["svix-id"]], ['{"sample":"<1>"}', example.id]);
await svix.message.expungeContent("acme", "e1");
assert.deepEqual((await svix.message.get("acme", "e1", withContent)).payload, { expired: true });

// The portal
const access = await svix.authentication.appPortalAccess("acme", { readOnly: true });
assert.match(await (await fetch(access.url)).text(), /Acme/);
const visitor = client(access.token);
assert.equal((await visitor.endpoint.list("acme")).data.length, 2);
await refused(visitor.endpoint.getSecret("acme", "main"), 403);
await visitor.authentication.logout();
await refused(visitor.endpoint.list("acme"), 401);
if (old) assert.ok((await svix.authentication.dashboardAccess("acme")).url);

await svix.endpoint.delete("acme", "spare");
await refused(svix.endpoint.get("acme", "spare"), 404);
await svix.application.delete("acme");
await refused(svix.application.get(app.id), 404, (body) => body.code === "not_found");
receiver.close();

// Now every method of every group, with made-up arguments and no key. One that is served answers 401.
// The others are the cloud service's, and must be refused by name.
const anything = new Proxy(() => "x", {
  get: (_, member) => (member === "toJSON" || member === Symbol.toPrimitive ? () => "x" : anything),
});
const cloudOnly = new Set();
async function callAll(group) {
  for (const member of Object.getOwnPropertyNames(Object.getPrototypeOf(group)).concat(Object.keys(group))) {
    const value = group[member];
    if (member === "constructor" || member === "requestCtx" || value === undefined) continue;
    if (typeof value === "object") {
      await callAll(value);
    } else if (group.constructor.name !== "Health") {
      const args = Array.from({ length: value.length }, (_, i) => (isOptions(value, i) ? undefined : anything));
      await assert.rejects(value.apply(group, args), (e) => {
        if (e.code === 401) return true;
        assert.equal(e.body?.code, "not_implemented", `${group.constructor.name}.${member}: ${e.stack}`);
        assert.match(e.body.detail, /^the operation [A-Z]+ \/\S+ is not supported$/);
        return Boolean(cloudOnly.add(e.body.detail));
      });
    }
  }
}
function isOptions(method, i) {
  return /\(([^)]*)\)/.exec(method.toString())[1].split(",")[i].trim().startsWith("options");
}
await callAll(client("unknown"));
console.log(`refused by name: ${cloudOnly.size}`);
