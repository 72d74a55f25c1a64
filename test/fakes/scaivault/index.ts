import { serveAcme } from "./acme.js";
import { serveAuthorities } from "./authorities.js";
import { ScaiVaultCore } from "./core.js";
import { Inventory } from "./inventory.js";
import { serveIssuing } from "./issuing.js";
import { serveRotation } from "./rotation.js";
import { serveSecrets } from "./secrets.js";

/** ScaiVault as its vendor's pages describe it, with the assumptions in docs/hosted.md where they are silent. */
export class FakeScaiVault extends ScaiVaultCore {
  readonly secrets = serveSecrets(this);
  readonly certificates = new Inventory(this);
  readonly cas = serveAuthorities(this, this.certificates);
  readonly pki = serveIssuing(this, this.certificates, this.cas);
  readonly acme = serveAcme(this, this.certificates);
  readonly rotation = serveRotation(this, this.secrets);
}
