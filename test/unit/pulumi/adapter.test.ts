// The engine's calls that are too rare, or too slow to stage, for the tests under the real engine.
import { Adapter } from "../../../src/pulumi/adapter.js";
import { createContext } from "../../../src/support/context.js";
import { tempDir } from "../../rig/temp.js";

const UNKNOWN = "04da6b54-80e4-46f7-96ec-b56ff0331ba9";
const policy = (inputs = {}) => ({ __kind: "rotation-policy", name: "policy", ...inputs });

async function created(inputs = {}) {
  const [adapter, context] = [new Adapter(), createContext({ env: {}, projectDir: tempDir() })];
  const { id, outs } = await adapter.create(policy(inputs), context);
  return { adapter, context, id, outs: outs! };
}

test("an unknown value passes check, at any depth, and may be a change", async () => {
  const { adapter, context, id, outs } = await created();
  const news = policy({ renewAtFraction: UNKNOWN, warnBefore: ["7d", UNKNOWN], webhooks: UNKNOWN });
  expect(await adapter.check(policy(), news, context)).toEqual({ inputs: news });
  expect(await adapter.diff(id, outs, news, context)).toEqual({});
});

test.each(["name", "store"])("an unknown %s is a replacement", async (field) => {
  const { adapter, context, id, outs } = await created();
  expect(await adapter.diff(id, outs, policy({ [field]: UNKNOWN }), context)).toEqual({
    changes: true,
    replaces: [field],
  });
});

test("adopt fails in the preview when there is nothing to adopt, and get fails for a wrong id", async () => {
  const { adapter, context } = await created();
  const { failures } = await adapter.check({}, policy({ name: "other", adopt: true }), context);
  expect(failures).toMatchObject([{ reason: expect.stringMatching(/^RESOURCE_NOT_FOUND/) }]);
  const read = (id: string) => adapter.read(id, { __kind: "rotation-policy" }, context);
  await expect(read("file:.certwright#rotation-policy/other")).rejects.toMatchObject({ code: "RESOURCE_NOT_FOUND" });
  await expect(read("file:.certwright#dns-provider/policy")).rejects.toMatchObject({ code: "INVALID_INPUT" });
});

test("a second stack cannot create a resource of the same name with other settings", async () => {
  const { adapter, context } = await created();
  await expect(adapter.create(policy({ paused: true }), context)).rejects.toThrow(/RESOURCE_EXISTS.*adopt/);
});

test("a resource that is gone from its store is dropped by a refresh, and made again by an update", async () => {
  const { adapter, context, id, outs } = await created();
  await adapter.delete(id, outs, context);
  expect(await adapter.read(id, outs, context)).toEqual({});
  expect(await adapter.diff(id, outs, policy(), context)).toEqual({ changes: true });
  const updated = await adapter.update(id, outs, policy(), context);
  expect(await adapter.diff(id, updated.outs!, policy(), context)).toEqual({ changes: false });
});

test("settings that were changed elsewhere are put back without a refresh, and shown by one", async () => {
  const { adapter, context, id, outs } = await created({ renewBefore: "30d" });
  await adapter.update(id, outs, policy({ renewBefore: "10d" }), context);
  expect(await adapter.diff(id, outs, policy({ renewBefore: "30d" }), context)).toEqual({ changes: true });
  expect((await adapter.read(id, outs, context)).inputs).toEqual(policy({ renewBefore: "10d" }));
});

test.each([
  ["STATE_TOO_NEW", { formatVersion: 2 }],
  ["STATE_DAMAGED", { formatVersion: 1 }],
])("%s stops a delete", async (code, __state) => {
  const { adapter, context, id, outs } = await created();
  await expect(async () => adapter.delete(id, { ...outs, __state }, context)).rejects.toMatchObject({ code });
});
