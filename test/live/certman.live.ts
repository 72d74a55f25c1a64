import { onCertman } from "../contracts/hosted.js";
import { pkiBackendContract } from "../contracts/pki-backend.js";
import { liveEnv } from "./settings.js";

const variables = liveEnv("CERTMAN_API_URL", "CERTMAN_API_KEY", "CERTMAN_CA_IDS");
const unused = variables.CERTMAN_CA_IDS!.split(",");

function nextCa(): string {
  const id = unused.shift();
  if (id === undefined) throw new Error("CERTWRIGHT_TEST_CERTMAN_CA_IDS needs one new CA for each test.");
  return id.trim();
}

describe("the PKI in Certman", () => pkiBackendContract(onCertman(() => variables, nextCa)));
