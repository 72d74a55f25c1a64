import { CertwrightError, isCertwrightError } from "../../errors/index.js";
import { reconciled } from "../../services/hosted/faults.js";
import type { ScaiVaultClient } from "../../services/scaivault/client.js";
import type { Reply } from "../../services/scaivault/session.js";
import { quote } from "../../support/text.js";
import { type Csr, parseCsr } from "../../x509/csr.js";
import type { Approvals, QueuedRequest } from "../backend.js";

/** ScaiVault's queue of requests, in which people can also decide without Certwright. */
export class ScaiVaultApprovals implements Approvals {
  readonly #requests: ScaiVaultClient["requests"];

  constructor({ requests }: ScaiVaultClient) {
    this.#requests = requests;
  }

  async submit(csr: Csr): Promise<QueuedRequest> {
    const search = async (): Promise<Reply<"csr"> | undefined> =>
      (await this.#requests.list()).find(
        ({ status, csr_pem }) => (status === "pending" || status === "approved") && isSame(csr_pem, csr),
      );
    return toQueued((await search()) ?? (await reconciled(() => this.#requests.import(csr.pem), search)));
  }

  async read(id: string): Promise<QueuedRequest> {
    const found = await this.#requests.get(id);
    if (found) return toQueued(found);
    throw new CertwrightError("PKI_REMOTE_MISSING", `ScaiVault has no request ${quote(id)}`, {
      remedy: "Check the id and the tenant.",
    });
  }

  approve(id: string): Promise<void> {
    return this.#requests.approve(id);
  }

  reject(id: string, reason: string): Promise<void> {
    return this.#requests.reject(id, reason);
  }
}

const toQueued = ({ id, status, csr_pem: csrPem }: Reply<"csr">): QueuedRequest => ({ id, status, csrPem });

/** Anyone can fill the queue, and somebody else's broken request must not stop ours. */
function isSame(pem: string, { fingerprint }: Csr): boolean {
  try {
    return parseCsr(pem).fingerprint === fingerprint;
  } catch (error) {
    if (isCertwrightError(error)) return false;
    throw error;
  }
}
