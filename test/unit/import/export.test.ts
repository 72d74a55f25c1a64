import { existsSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { parseCertificates } from "../../../src/x509/certificate.js";
import { createCsr } from "../../../src/x509/csr.js";
import { parsePrivateKey, privateKeyToPem } from "../../../src/x509/keys.js";
import { makeLeaf } from "../../fakes/certificates.js";
import { folderWith, makeSite, pemOf, type Site } from "../../fakes/sources.js";
import { Project } from "./run.js";

let site: Site;
let project: Project;
beforeEach(async () => {
  [site, project] = [await makeSite(), new Project()];
  const { root, intermediate, leaf } = site;
  await project.import(folderWith({ "all.pem": pemOf(root, intermediate, intermediate.key, leaf, leaf.key) }));
});

const text = async (options = {}, resource = "pki-certificate/example.com") =>
  (await project.export(resource, options)).toString();

test("each part comes out as it went in", async () => {
  const { leaf, intermediate } = site;
  expect(await text()).toBe(pemOf(leaf, intermediate));
  expect(await text({ leaf: true })).toBe(pemOf(leaf));
  expect(await text({ chain: true })).toBe(pemOf(intermediate));
  expect(await text({ combined: true }, "file:.certwright#pki-certificate/example.com")).toBe(
    pemOf(leaf.key, leaf, intermediate),
  );
  expect(await project.export("example.com", { format: "der" })).toEqual(leaf.certificate.der);
  expect(await project.export("example.com", { format: "der", key: true })).toEqual(
    leaf.key.export({ type: "pkcs8", format: "der" }),
  );
  expect(await text({ key: true }, "Test-Intermediate")).toBe(pemOf(intermediate.key));
});

test("a key is encrypted on request", async () => {
  const pem = await text({ key: true, passphrase: `file:${join(folderWith({ p: "open sesame\n" }), "p")}` });
  expect(pem).toContain("ENCRYPTED PRIVATE KEY");
  expect(privateKeyToPem(parsePrivateKey(pem, { passphrase: "open sesame" }))).toBe(pemOf(site.leaf.key));
});

test("after a renewal the previous pair is there by --previous and by its keyRef", async () => {
  await expect(text({ previous: true })).rejects.toThrow("has no previous certificate");
  const { keyRef } = (await project.stored("pki-certificate/example.com")).outputs;
  const renewed = await project.renew("example.com");
  const previous = pemOf(site.leaf.key, site.leaf, site.intermediate);
  expect(await text({ previous: true, combined: true })).toBe(previous);
  expect(await text({ combined: true }, String(keyRef))).toBe(previous);
  expect(parseCertificates(await text())[0]!.serial).toBe(renewed.serial);
  expect(renewed.serial).not.toBe(site.leaf.certificate.serial);
});

test("a file is owner-only, and is replaced only by --force", async () => {
  const out = join(project.dir, "tls/site.key");
  await text({ key: true, out: "tls/site.key" });
  await expect(text({ out })).rejects.toThrow(/EXPORT_NOT_WRITTEN.*already exists/);
  expect(readFileSync(out, "utf8")).toBe(pemOf(site.leaf.key));
  await text({ leaf: true, out, force: true });
  expect([readFileSync(out, "utf8"), statSync(out).mode & 0o777]).toEqual([pemOf(site.leaf), 0o600]);
});

test("what cannot be exported is refused, and leaves nothing behind", async () => {
  const other = await makeLeaf(site.intermediate, { names: ["csr.example.com"] });
  const csr = await createCsr({ key: other.key, names: other.certificate.names });
  await project.import(folderWith({ "a.pem": pemOf(other), "a.csr": csr }), { issuer: "Test-Intermediate" });
  await expect(text({ key: true }, "csr.example.com")).rejects.toThrow("KEY_NOT_FOUND");
  await expect(text({ format: "certbot", out: "out" }, "csr.example.com")).rejects.toThrow("KEY_NOT_FOUND");
  expect(existsSync(join(project.dir, "out"))).toBe(false);
  await expect(text({ format: "der", chain: true })).rejects.toThrow("--chain cannot be written as der");
  await expect(text({ passphrase: `file:${__filename}` })).rejects.toThrow("no key for --passphrase to protect");
});
