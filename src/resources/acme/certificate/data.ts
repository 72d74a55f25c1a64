import type { OrderProgress } from "../../../acme/issue.js";
import type { CertificateData } from "../../certificate/data.js";
import type { Work } from "../../model/lifecycle.js";
import type { AcmeCertificateSettings, SolverSettings } from "./fields.js";

export interface AcmeDetail {
  readonly url?: string;
  /** The chains besides the default one, as PEM. */
  readonly alternates: readonly string[];
}

export interface AcmeProgress extends OrderProgress {
  /** What published the tasks. The resource's own settings may have changed since. */
  readonly solvers: SolverSettings;
}

export type AcmeCertificateData = CertificateData<AcmeDetail, AcmeProgress>;
export type CertificateWork = Work<AcmeCertificateSettings, AcmeCertificateData>;
