import { storeContract } from "../../contracts/store.js";
import { tempDir } from "../../rig/temp.js";

const locate = (env = {}) => ({ url: `file:${tempDir("store")}/store`, env });

describe("the file store", () => storeContract(locate));
