import type { Context } from "../../../support/context.js";
import { quote } from "../../../support/text.js";
import { parseCertificates } from "../../../x509/certificate.js";
import { selectChain } from "../../../x509/chain-choice.js";
import type { Issued } from "../../certificate/data.js";
import type { AcmeDetail } from "./data.js";
import type { AcmeCertificateSettings } from "./fields.js";

export function chainsOf({ chainPem, detail }: Issued<AcmeDetail>): string[] {
  return [chainPem, ...detail.alternates];
}

export function chainOf(issued: Issued<AcmeDetail>, settings: AcmeCertificateSettings): string {
  return choose(chainsOf(issued), settings) ?? issued.chainPem;
}

/** A CA may withdraw a chain, and that must not stop renewals. But clients may depend on it, so somebody has to know. */
export function warnOfUnmetChoice(
  chains: readonly string[],
  settings: AcmeCertificateSettings,
  { report }: Context,
): void {
  if (choose(chains, settings) !== undefined) return;
  const roots = chains.map((pem) => parseCertificates(pem).at(-1)?.issuer ?? "");
  report("warning", `no chain meets the choice, so the CA's default is used. Its chains lead to ${quote(roots)}.`);
}

function choose(
  chains: readonly string[],
  { preferredChain, chainCriteria = [] }: AcmeCertificateSettings,
): string | undefined {
  if (!preferredChain && chainCriteria.length === 0) return chains[0];
  const parsed = chains.map((pem) => parseCertificates(pem));
  const index = selectChain(parsed, { preferredIssuer: preferredChain, criteria: chainCriteria });
  return index === undefined ? undefined : chains[index];
}
