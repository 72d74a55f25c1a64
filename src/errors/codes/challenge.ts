/** Errors about challenge solvers and DNS services. */
export const challengeCodes = {} as const;
