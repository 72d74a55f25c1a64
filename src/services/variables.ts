// Apart from the clients, so that telling which variables matter does not load them.

/** Every variable that `VaultSettings` can be completed from. */
export const VAULT_VARIABLES = /^(VAULT_|BAO_|HOME$|USERPROFILE$)/;

/** Every variable that `awsClientConfig` or an SDK reads. */
export const AWS_VARIABLES = /^AWS_/;

export const SCAIVAULT_VARIABLES = /^SCAI(VAULT|KEY)_/;
