/** Errors about the Pulumi, Terraform and CDK adapters. */
export const engineCodes = {} as const;
