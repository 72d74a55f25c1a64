import { randomUUID } from "node:crypto";
import { storeContract } from "../../contracts/store.js";
import { type OpenBao, startOpenBao } from "../../rig/openbao.js";

let bao: OpenBao;
beforeAll(async () => void (bao = await startOpenBao()));
afterAll(() => bao.stop());

const locate = () => ({ url: `vault:secret/${randomUUID()}`, env: bao.env });

describe("the vault: store on OpenBao", () => storeContract(locate));
