import { newScaiVaultStore, onScaiVault, removeSiteRole } from "../contracts/hosted.js";
import { pkiBackendContract } from "../contracts/pki-backend.js";
import { storeContract } from "../contracts/store.js";
import { liveEnv } from "./settings.js";

const variables = liveEnv("SCAIVAULT_URL");
const env = () => variables;

describe("the scaivault: store", () => storeContract(() => newScaiVaultStore(env)));

describe("the PKI in ScaiVault", () => {
  afterEach(() => removeSiteRole(env));
  pkiBackendContract(onScaiVault(env));
});
