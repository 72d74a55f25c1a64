import { ALL_CAPABILITIES, pkiBackendContract } from "../../contracts/pki-backend.js";
import { type OpenBao, startOpenBao } from "../../rig/index.js";

let bao: OpenBao;
beforeAll(async () => (bao = await startOpenBao()));
afterAll(() => bao.stop());

const vault = {
  env: () => bao.env,
  authority: (mount: string) => ({ backend: "vault", vault: { mount } }),
  capabilities: ALL_CAPABILITIES,
};

describe("the contract", () => pkiBackendContract(vault));
