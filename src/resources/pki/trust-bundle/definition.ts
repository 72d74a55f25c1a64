import { defineResource } from "../../model/definition.js";
import { defaulted, type Infer, list, reference, required, set, string } from "../../model/fields.js";
import { AUTHORITY_KIND } from "../authority/fields.js";
import { reissue } from "../fields.js";

const inputs = {
  authorities: defaulted(
    set(reference(AUTHORITY_KIND)),
    [],
    "The `id` of each CA to trust, usually a root. After a rotation its old and new certificates are both included.",
    reissue,
  ),
  certificates: defaulted(set(string()), [], "Anchors from elsewhere, as PEM. An item may hold several.", reissue),
};

const outputs = {
  pem: required(string(), "Every anchor once, ordered by subject and then by age."),
  fingerprints: required(list(string()), "The SHA-256 of each anchor in hexadecimal, in the same order."),
};

export type BundleSettings = Infer<typeof inputs>;
export type Bundle = Infer<typeof outputs>;

export const trustBundle = defineResource<typeof inputs, typeof outputs, Bundle>({
  type: "TrustBundle",
  doc: "Trust anchors for peers: your CAs and outside ones, with old and new roots overlapping during a rotation. A revoked CA is left out.",
  inputs,
  outputs,
  validate({ known, refuse }) {
    if (known.authorities?.length === 0 && known.certificates?.length === 0) {
      refuse(["authorities"], "the bundle would be empty", "Give authorities or certificates.");
    }
  },
  lifecycle: async () => (await import("./lifecycle.js")).lifecycle,
});
