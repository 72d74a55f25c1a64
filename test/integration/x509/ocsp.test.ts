import { randomBytes } from "node:crypto";
import { isCertwrightError } from "../../../src/errors/index.js";
import { createOcspRequest, privateKeyToPem, verifyOcspResponse } from "../../../src/x509/index.js";
import { daysFromNow, makeCa, makeLeaf } from "../../fakes/certificates.js";
import { openssl } from "./openssl.js";

let ca, leaf, query;
beforeAll(async () => {
  ca = await makeCa("Root");
  leaf = await makeLeaf(ca, { serial: "8a01" });
  query = { certificate: leaf.certificate, issuer: ca.certificate, time: new Date() };
});

const GOOD = "V\t491231000000Z\t\t8A01\tunknown\t/CN=leaf\n";
const REVOKED = "R\t491231000000Z\t250102030405Z,keyCompromise\t8A01\tunknown\t/CN=leaf\n";

async function respond({ index = GOOD, signer = ca, request = createOcspRequest(query), flags = "-ndays 1" } = {}) {
  const files = {
    index,
    request,
    ca: ca.certificate.pem,
    signer: signer.certificate.pem + privateKeyToPem(signer.key),
  };
  const command = `ocsp -index index -CA ca -rsigner signer -reqin request -respout response ${flags}`;
  return (await openssl(command, files)).read("response");
}

async function requestByOpenssl(hash) {
  const files = { ca: ca.certificate.pem, leaf: leaf.certificate.pem };
  return (await openssl(`ocsp -no_nonce -issuer ca -${hash} -cert leaf -reqout request`, files)).read("request");
}

test("our request is the one that OpenSSL makes", async () => {
  expect(createOcspRequest(query)).toEqual(await requestByOpenssl("sha1"));
});

test.each([
  [GOOD, { status: "good" }],
  [REVOKED, { status: "revoked", reason: "keyCompromise", revokedAt: new Date("2025-01-02T03:04:05Z") }],
  ["", { status: "unknown" }],
])("reads each status (%#)", async (index, expected) => {
  expect(verifyOcspResponse(await respond({ index }), query)).toMatchObject(expected);
});

test("accepts an appointed responder that uses SHA-256 and its key id", async () => {
  const signer = await makeLeaf(ca, { subject: { commonName: "OCSP" }, extendedKeyUsages: ["ocspSigning"] });
  const response = await respond({ signer, request: await requestByOpenssl("sha256"), flags: "-resp_key_id" });
  expect(verifyOcspResponse(response, query)).toMatchObject({ status: "good", nextUpdate: undefined });
  expect(() => verifyOcspResponse(response, { ...query, time: daysFromNow(8) })).toThrow("lapsed");
});

test("refuses any other signer", async () => {
  const appointed = { subject: { commonName: "OCSP" }, extendedKeyUsages: ["ocspSigning"] };
  const expired = await makeLeaf(ca, { ...appointed, notAfter: daysFromNow(-0.5) });
  for (const signer of [leaf, expired, await makeLeaf(await makeCa("Root"), appointed)]) {
    const response = await respond({ signer });
    expect(() => verifyOcspResponse(response, query)).toThrow(/OCSP_INVALID.*not signed by the issuer/);
  }
});

test("refuses an answer to another question, at another time, or none", async () => {
  const nonce = randomBytes(16);
  const response = await respond({ request: createOcspRequest({ ...query, nonce }) });
  const verify = (changes) => () => verifyOcspResponse(response, { ...query, ...changes });
  expect(verify({ nonce })().status).toBe("good");
  expect(verify({ nonce: randomBytes(16) })).toThrow("another request");
  expect(verify({ certificate: (await makeLeaf(ca)).certificate })).toThrow("another certificate");
  expect(verify({ time: daysFromNow(2) })).toThrow("lapsed");
  expect(verify({ time: daysFromNow(-0.5) })).toThrow("ahead of us");
  expect(() => verifyOcspResponse(Buffer.from("30030a0103", "hex"), query)).toThrow("refusal: tryLater");
  expect(() => verifyOcspResponse(Buffer.from("<html>"), query)).toThrow("MATERIAL_MALFORMED");
});

test("no change to one byte turns a revocation into anything but a coded error", async () => {
  const response = await respond({ index: REVOKED, flags: "-ndays 1 -resp_no_certs" });
  const outcomes = [...response.keys()].map((at) => {
    try {
      return verifyOcspResponse(response.with(at, response[at]! ^ 0x81), query).status;
    } catch (error) {
      return isCertwrightError(error) ? "refused" : error;
    }
  });
  expect(outcomes.filter((outcome) => outcome !== "refused" && outcome !== "revoked")).toEqual([]);
});
