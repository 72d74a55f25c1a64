import { randomUUID } from "node:crypto";
import { storeContract } from "../../contracts/store.js";
import { type Moto, startMoto } from "../../rig/moto.js";

let moto: Moto;
beforeAll(async () => void (moto = await startMoto()));
afterAll(() => moto.stop());

const locate = () => ({ url: `awssm:team/${randomUUID()}`, env: moto.env });

describe("the awssm: store on moto", () => storeContract(locate));
