import { CertwrightError, invalidInput } from "../../../errors/index.js";
import { type AuthorityState, trustedGenerations } from "../../../pki/generation.js";
import { formatTime } from "../../../support/duration.js";
import {
  type Certificate,
  certificatesToPem,
  distinctCertificates,
  isSelfIssued,
  parseCertificate,
  parseCertificates,
} from "../../../x509/certificate.js";
import { labelOf } from "../../../x509/chain.js";
import type { Lifecycle } from "../../model/lifecycle.js";
import { certificateAuthority } from "../authority/definition.js";
import type { Bundle, BundleSettings } from "./definition.js";

export const lifecycle: Lifecycle<BundleSettings, Bundle, Bundle> = {
  check(settings, scope) {
    for (const anchor of outsideAnchors(settings)) {
      if (!anchor.isCa && !isSelfIssued(anchor)) {
        const problem = `certificates: the one for ${labelOf(anchor)} is neither a CA's nor self-signed`;
        throw invalidInput(problem, "Give the root that it chains to.", ["certificates"]);
      }
      if (anchor.notAfter < scope.now()) {
        scope.report("warning", `the anchor ${labelOf(anchor)} expired at ${formatTime(anchor.notAfter)}`);
      }
    }
    return Promise.resolve();
  },

  async pending({ settings, data }, scope) {
    const changes = { code: "anchors-changed", message: "the certificates of its CAs change" };
    if (settings.authorities.some((id) => scope.willChange(id, "anchorsPem"))) return [changes];
    const found = await Promise.all(settings.authorities.map((id) => scope.find(certificateAuthority, id)));
    const states = found.flatMap((authority) => authority?.data ?? []);
    return bundleOf(settings, states, scope.now()).pem === data.pem ? [] : [changes];
  },

  async apply(work) {
    const { settings, data } = work;
    if (data && !work.mayChange("pem")) return data;
    const found = await Promise.all(settings.authorities.map((id) => work.load(certificateAuthority, id)));
    const bundle = bundleOf(
      settings,
      found.map((authority) => authority.data),
      work.now(),
    );
    if (bundle.pem !== "") return bundle;
    // Given no anchors, many TLS libraries fall back to trusting every public CA.
    throw new CertwrightError("PKI_AUTHORITY_UNUSABLE", "the bundle would be empty: its CAs are revoked or unsigned", {
      remedy: "Add a CA that is in use, or remove the bundle.",
      path: ["authorities"],
    });
  },

  outputs: ({ data }) => data,
};

function outsideAnchors({ certificates }: BundleSettings): Certificate[] {
  // Empty text would pass for an empty chain, but here it is a file that was not read.
  return certificates.flatMap((pem) => parseCertificates(pem || " ", { source: "certificates" }));
}

function bundleOf(settings: BundleSettings, authorities: readonly AuthorityState[], now: Date): Bundle {
  const ours = authorities.flatMap((state) => trustedGenerations(state, now));
  const rank = ({ subject, notBefore, fingerprint }: Certificate): string =>
    [subject, notBefore.toISOString(), fingerprint].join("\0");
  const anchors = distinctCertificates([
    ...ours.map(({ certificatePem }) => parseCertificate(certificatePem)),
    ...outsideAnchors(settings),
  ]).sort((a, b) => (rank(a) < rank(b) ? -1 : 1));
  return { pem: certificatesToPem(anchors), fingerprints: anchors.map(({ fingerprint }) => fingerprint) };
}
